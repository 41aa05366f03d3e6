"""Which sweep each thread of an enumeration gets: the compiled loop, array arithmetic, or none."""

import threading
from functools import cached_property

from ots_framework.search.state.search_state import SearchState
from ots_framework.search.sweep.context import SweepContext, has_array_bound, kernel_for
from ots_framework.search.sweep.forecast import is_tiny, repays_loading
from ots_framework.search.sweep.sweep import Sweep


class SweepSupply:
    """`compiled` is the option of `Enumeration`. Unless sweeps are `wanted`, every plan is to be priced."""

    def __init__(self, state: SearchState, compiled: bool | None) -> None:
        self._state, self._insists = state, compiled is True
        self.wanted = state.oracle.is_dc_opf and (not is_tiny(state) if compiled is None else compiled)
        self._sweeps: list[Sweep] = []
        self._lock = threading.Lock()

    @cached_property
    def never_compiles(self) -> bool:
        return self._may_use_arrays and not repays_loading(self._state)

    @cached_property
    def _may_use_arrays(self) -> bool:
        return not self._insists and has_array_bound(self._state.problem)

    def uses_arrays(self) -> bool:
        """For a small problem, and while the loop is being compiled. Only one thread may then sweep."""
        return self.never_compiles or (self._may_use_arrays and not self._is_loaded())

    def _is_loaded(self) -> bool:
        return self._state.is_ready(kernel_for(self._state.problem))

    def is_at_hand(self) -> bool:
        """Whether there is no compiler to wait for."""
        return self.uses_arrays() or self._is_loaded()

    def can_sweep(self, may_wait: bool) -> bool:
        state = self._state
        if not self.wanted or SweepContext.of(state).actions is None:
            return False
        return self.is_at_hand() or (
            (may_wait or self._insists) and state.wait_for(kernel_for(state.problem))
        )

    def sweep(self, thread: int = 0) -> Sweep:
        """No two threads get the same one, since each has its own LP."""
        if thread == 0 and self.uses_arrays():
            return self._by_arrays
        with self._lock:
            self._sweeps += [
                SweepContext.of(self._state).sweep() for _ in range(len(self._sweeps), thread + 1)
            ]
            return self._sweeps[thread]

    @cached_property
    def _by_arrays(self) -> Sweep:
        return SweepContext.of(self._state).array_sweep()
