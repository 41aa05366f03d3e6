"""Price many plans by the AC-OPF at once. Ipopt's linear solver runs one at a time in a process."""

from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import attrs
import cloudpickle
import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import SolverError
from ots_framework.common.worker import Submit, Worker, worker_pool
from ots_framework.oracles.base import OPFOracle, OracleFactory, make_oracle
from ots_framework.oracles.point import OperatingPoint
from ots_framework.physics.ac import Iterate
from ots_framework.problem.problem import Problem
from ots_framework.search.state.search_state import SearchState

# On a smaller grid the whole search takes less time than starting a process.
_BUSES_WORTH_PROCESSES = 50
_MOST_PROCESSES = 16

Iterates = dict[int, Iterate]


class Trial(NamedTuple):
    """A plan's point, if one was found, and what to start its neighbours from."""

    plan: Plan
    point: OperatingPoint | None
    iterates: Iterates


class Trials:
    """On `width` child processes if there is a way to `submit` to them, and otherwise in this thread."""

    def __init__(self, state: SearchState, width: int = 1, submit: Submit | None = None) -> None:
        self._state, self.width, self._submit = state, width, submit
        self._oracle = None if submit else state.new_oracle()
        self._have_the_problem: set[Worker] = set()

    def run(self, plans: list[Plan], start: Iterates) -> Iterator[Trial]:
        """In order, until the solve ends. Each is tried from `start` alone."""
        if self._submit is None:
            yield from (_tried(self._oracle, plan, start) for plan in plans if self._state.running())
            return
        futures = {plan: self._submit(partial(self._payload, plan, start)) for plan in plans}
        for plan, future in futures.items():
            while not wait([future], 0.05).done:
                self._state.deadline.check()
            if "error" in (record := future.result()):
                raise SolverError(record["error"])
            iterates = {scenario: Iterate(*map(np.array, parts)) for scenario, parts in record["iterates"]}
            yield Trial(plan, record["point"] and OperatingPoint.from_lists(record["point"]), iterates)

    def _payload(self, plan: Plan, start: Iterates, worker: Worker) -> bytes:
        self._state.deadline.check()
        setup = (
            None if worker in self._have_the_problem else (self._state.oracle.factory, self._state.problem)
        )
        self._have_the_problem.add(worker)
        return cloudpickle.dumps(partial(_serve, setup, plan, start))


@contextmanager
def trials_for(state: SearchState) -> Iterator[Trials]:
    width = min(state.threads, _MOST_PROCESSES)
    if width > 1 and state.network.n_buses >= _BUSES_WORTH_PROCESSES and state.oracle.can_be_sent:
        with worker_pool(width) as submit:
            yield Trials(state, width, submit)
    else:
        yield Trials(state)


def _tried(oracle: Any, plan: Plan, start: Iterates) -> Trial:
    oracle.tries_every_start, oracle.iterates = False, dict(start)
    return Trial(plan, oracle.optimise_plan(plan), oracle.iterates)


_this_process: list[OPFOracle] = []


def _serve(setup: tuple[OracleFactory, Problem] | None, plan: Plan, start: Iterates) -> dict[str, Any]:
    if setup:
        _this_process[:] = [make_oracle(*setup)]
    _, point, iterates = _tried(_this_process[0], plan, start)
    return {
        "point": point and attrs.asdict(point, value_serializer=_listed),
        "iterates": [(scenario, [part.tolist() for part in parts]) for scenario, parts in iterates.items()],  # type: ignore[union-attr]
    }


def _listed(_: object, __: object, value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
