"""A solve that moves shifters.

It solves the *steered* problem, in which the dispatch moves them and a `TapOracle` prices each topology. It
then takes over that solve's plan, priced anew with its taps' own steps, and its bound. Last, it looks for
less movement in a *sparing* problem, which is the steered one with a small cost on each degree.
"""

import math
from contextlib import suppress
from functools import partial

import attrs

from ots_framework.actions.plan import Plan
from ots_framework.actions.tap import changes_reactance
from ots_framework.common.errors import InputError, OutOfTime, by_name
from ots_framework.common.runtime import Progress
from ots_framework.common.supervision import finishes_in_time
from ots_framework.grid.components import Id
from ots_framework.problem.problem import Problem
from ots_framework.results.result import HistoryEntry
from ots_framework.search.enumeration import Enumeration
from ots_framework.search.local.local_search import LocalSearch, by_own_oracle
from ots_framework.search.lower_bounds.transport import transport_bound
from ots_framework.search.solving.base_case import TRANSPORT_LP, BaseCase
from ots_framework.search.solving.steps import SolveSteps
from ots_framework.search.state.alternatives import NEGLIGIBLE
from ots_framework.search.state.search_state import SearchState
from ots_framework.search.sweep.forecast import expected_seconds
from ots_framework.search.taps.oracle import TapOracle

# The last steps get so many times as long as the base case took, within these shares of the time.
_SETUPS_KEPT_BACK, _LEAST_SHARE, _MOST_SHARE = 4, 0.1, 0.3
# Each degree of movement costs these shares of a typical bus's MW at a typical price, in turn.
_MOVEMENT_COSTS = (1e-4, 1e-6)
# Other topologies are searched for less movement if that should take less than this.
_QUICK_SECONDS = 2.0
_SLIGHT_DEGREES = 0.01


@attrs.define(eq=False)
class TapSteps(SolveSteps):
    """The `approach` is that of the solve of the steered problem."""

    def find_plan(self) -> None:
        state, phases = self.state, self.phases
        if not state.oracle.is_dc_opf:
            raise InputError(
                f"taps are chosen in the DC-OPF, so {state.oracle.name} does not serve move_shifters"
            )
        state.progress(Progress("base case"))
        shortlist, state.shortlist, state.stop_at_gap = state.shortlist, None, False
        with phases.timing("setup"):
            self.base_case = BaseCase.priced(state.oracle, phases.for_base_case())
        if not self.base_case.known:
            phases.ran_out = True
            return
        self.base_case.enter(state)
        state.oracle.deadline = phases.for_finishing()
        state.offer(Plan())
        started, steered = phases.whole.elapsed, self._solved_steered()
        is_exact = not (_oracle(steered).floors or self._inexact)
        if steered.rules.limits.size > state.rules.limits.size:  # A user's model has added some.
            self.state = state = self.new_state(
                state.problem, oracle=state.oracle, rules=steered.rules, alternatives=None
            )
            state.offer(Plan())
        with phases.timing("taps"):
            self._take_plan(steered)
            self._take_proof(steered)
            if is_exact and state.cost <= steered.cost + state.plan_costs.margin(state.cost, NEGLIGIBLE):
                self._take_history(steered, started)
            try:
                self._move_least(steered, is_free_to_switch=state.settled and not shortlist)
            except OutOfTime:
                state.note("time ran out before the least movement of the shifters was found")
            if shortlist and (found := steered.shortlist):
                state.shortlist = shortlist
                with suppress(OutOfTime):
                    self._list_alternatives(steered)
                    shortlist.proven = found.proven and is_exact

    @property
    def _inexact(self) -> list[Id]:
        """The shifters that the steered problem does not have as they are."""
        problem = self.state.problem
        return [label for label in problem.move_shifters if changes_reactance(problem.grid.branch(label))]

    def _state_for(self, problem: Problem, gap: float, **more: object) -> SearchState:
        return self.new_state(problem, oracle=TapOracle(problem, gap / 2), gap=gap, **more)

    def _solved_steered(self) -> SearchState:
        left, problem = self.phases.whole.remaining, self.state.problem.steered()
        kept_back = min(
            max(_SETUPS_KEPT_BACK * self.base_case.seconds, _LEAST_SHARE * left), _MOST_SHARE * left
        )
        phases = self.phases.part(left if left == math.inf else left - kept_back)
        steps = SolveSteps(
            self._state_for(problem, self.state.gap, deadline=phases.whole),
            partial(self.new_state, deadline=phases.whole),
            self.approach,
            self.context,
            phases,
            self.start and self.start.switching,
        )
        # A step that cannot be stopped must not take the time in which its plan is to be priced.
        is_finished = finishes_in_time(steps.find_plan, phases.whole, min(kept_back / 4, phases.patience / 4))
        steps.state.forget_shared()
        self.phases.ran_out = phases.ran_out or not is_finished
        self.findings.record(**steps.findings.fields)
        self.state.notes += steps.state.notes
        return steps.state

    def _take_plan(self, steered: SearchState) -> None:
        """Price it with its taps. Where the steps differ in reactance, go on to any that are better."""
        state = self.state
        with suppress(OutOfTime):
            state.offer(self.start or Plan())
            if steered.plan is None:
                return
            plan = _with_taps(steered, steered.plan)
            if state.offer(plan) == math.inf:
                state.offer(plan.switching)
            if self._inexact:
                search, shifters = (
                    LocalSearch(state, by_own_oracle(state, soft=True)),
                    _oracle(steered).shifters,
                )
                search.start_at(plan)
                search.descend(lambda current: ([own] for own in shifters.neighbours(current.plan)))

    def _take_proof(self, found: SearchState) -> None:
        state = self.state
        if inexact := self._inexact:
            # The transport bound knows the reactance only of a branch that cannot open.
            grid = state.problem.grid
            grid = grid.with_switchable([*(own.id for own in grid.branches if own.switchable), *inexact])
            state.set_bound_source(TRANSPORT_LP)
            state.prove(transport_bound(state.problem.steered(grid=grid), None, self.phases.whole))
            if not state.settled:
                state.note(
                    f"the taps of {by_name('branch', inexact)} change the reactance too, which the bounds do "
                    "not cover, so the plan is priced with its own steps and not proven best"
                )
            return
        state.set_bound_source(" and ".join(found.provers))
        state.assume_dc_opf()
        for claim in found.claims_relied_on():
            state.take_on_trust(claim)
        state.prove(min([found.lower_bound, *_oracle(found).floors]))

    def _take_history(self, steered: SearchState, started: float) -> None:
        """Its clock `started` so many seconds into this solve."""
        history, first = self.state.history, self.base_case.point.cost if self.base_case.point else None
        on_the_way = (
            HistoryEntry(started + own.seconds, first if own.cost is None else own.cost, own.lower_bound)
            for own in list(steered.history)
        )
        before, since = (
            [own for own in history if (own.seconds > started) == side] for side in (False, True)
        )
        self.state.history = [*before, *on_the_way, *since[-1:]]

    def _move_least(self, steered: SearchState, *, is_free_to_switch: bool) -> None:
        """Among the plans that cost as little, with no more actions."""
        state, shifters = self.state, _oracle(steered).shifters
        if state.plan is None or not state.plan.taps:
            return
        least, was_settled, switching = state.cost, state.settled, state.plan.switching

        def costs_as_little(plan: Plan) -> bool:
            """Up to a millionth, unless the gap asked for hangs on that."""
            cost = state.plan_costs.cost(plan)
            is_near = cost <= least + state.plan_costs.margin(least, NEGLIGIBLE) + state.network.noise / 1000
            return is_near and not (was_settled and state.bound_for(cost) > state.lower_bound)

        for share in _MOVEMENT_COSTS:
            sparing = self._sparing(share, len(switching))
            sparing.offer(switching)
            if is_free_to_switch and expected_seconds(sparing) <= _QUICK_SECONDS:
                with suppress(OutOfTime):
                    Enumeration().run(sparing)
            plan = state.plan if sparing.plan is None else _with_taps(sparing, sparing.plan)
            if shifters.movement(plan) >= shifters.movement(state.plan) - 1e-6:
                break
            if costs_as_little(plan):
                state.replace_plan(plan)
                break
        # An angle may have moved only to use up the rounding that a limit allows.
        slight = [tap for tap in state.plan.taps if shifters.movement(Plan([tap])) < _SLIGHT_DEGREES]
        if slight and costs_as_little(state.plan - slight):
            state.replace_plan(state.plan - slight)

    def _sparing(self, share: float, budget: int | None) -> SearchState:
        """The state of a sparing problem, with this `share` of the typical cost on each degree."""
        problem, network = self.state.problem, self.state.network
        cost = share * network.typical_mw * (problem.overload_price or network.costs.typical_price)
        whole = self.phases.whole
        deadline = whole.within(min(0.9 * whole.remaining, _QUICK_SECONDS + 2 * whole.elapsed))
        sparing = self._state_for(
            problem.steered(cost, max_open=budget),
            0.0,
            deadline=deadline,
            rules=self.state.rules,
            alternatives=None,
            progress=lambda _: None,
        )
        sparing.oracle.deadline, sparing.stop_at_gap = deadline, False
        return sparing

    def _list_alternatives(self, steered: SearchState) -> None:
        """They differ in their switching. Each has its own best taps."""
        state, sparing = self.state, self._sparing(_MOVEMENT_COSTS[1], self.state.max_open)
        assert state.shortlist and steered.shortlist
        price = state.plan_costs.cost
        for _, switching in steered.shortlist.plans:
            if state.plan is not None and switching == state.plan.switching:
                plan = state.plan
            else:
                plan, spared = (_with_taps(own, switching) for own in (steered, sparing))
                plan = (
                    spared
                    if price(spared) <= price(plan) + state.plan_costs.margin(price(plan), NEGLIGIBLE)
                    else plan
                )
            if price(plan) < math.inf:
                state.shortlist.plans = sorted(
                    [*state.shortlist.plans, (price(plan), plan)], key=lambda entry: entry[0]
                )


def _oracle(steered: SearchState) -> TapOracle:
    assert isinstance(steered.oracle, TapOracle)
    return steered.oracle


def _with_taps(steered: SearchState, switching: Plan) -> Plan:
    """Its best ones, less those of shifters that it leaves open."""
    with steered.unchanged():
        point = steered.point if switching == steered.plan else None
    if (point := point or steered.plan_costs.point(switching)) is None:
        return switching
    closed = steered.network.ids(steered.network.closed(switching))
    return switching | (tap for tap in _oracle(steered).taps(point).taps if tap.branch in closed)
