"""The steps of one solve, from the base case to the finishing touches."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import attrs

from ots_framework.actions.plan import Plan
from ots_framework.common.errors import InputError, OutOfTime
from ots_framework.common.runtime import Progress
from ots_framework.models.additions import Departure
from ots_framework.results.result import Result
from ots_framework.search.each_scenario import find_own_plans
from ots_framework.search.enumeration import settle_by_enumeration
from ots_framework.search.milp import OneMILP
from ots_framework.search.phases import Phases
from ots_framework.search.runner import run_searches
from ots_framework.search.solving.approach import Approach
from ots_framework.search.solving.base_case import BaseCase
from ots_framework.search.solving.conclusion import Findings, conclude, examine_plan
from ots_framework.search.solving.default_searches import default_searches
from ots_framework.search.solving.feeding import solve_with_searches
from ots_framework.search.solving.idle_actions import remove_idle_actions
from ots_framework.search.state.search_state import SearchState, finite
from ots_framework.strategies.context import Context


@attrs.define(eq=False)
class SolveSteps:
    """`run` does the work. At any moment of it, another thread can ask for the `result` so far.

    `new_state(problem, oracle=, rules=)` makes the state anew, as where a user's model changes the problem.
    """

    state: SearchState
    new_state: Callable[..., SearchState]
    approach: Approach
    context: Context
    phases: Phases
    start: Plan | None
    base_case: BaseCase = attrs.field(default=BaseCase(None, known=False), init=False)
    findings: Findings = attrs.field(factory=Findings, init=False)

    def run(self) -> None:
        self.find_plan()
        if not self.state.is_part:
            examine_plan(self.state, self.base_case, self.phases.for_finishing(), self.findings)

    def find_plan(self) -> None:
        self.state.progress(Progress("base case"))
        base_case = self._price_base_case()
        milp = None
        may_have_plan = base_case.bound < math.inf or not self.approach.keeps_the_problem
        if self.approach.is_milp and base_case.known and may_have_plan:
            milp, base_case = self._formulate(base_case)
        self.base_case = base_case
        if milp is None:
            self._search()
        elif milp.built.added.rules and not (self.approach.names_strategy or self.approach.searches):
            self.findings.record(method="default")
            self._search()
            self.findings.record(milp_bound=self.state.figures()[1])
        else:
            self._solve_milp(milp)

    def result(self, *, cut_short: bool, **facts: Any) -> Result:
        """Asks nothing of an oracle or a solver, so it takes no time to speak of."""
        base_case, state = self.base_case, self.state
        if cut_short:
            self.phases.ran_out = True
            state.notes.append("the solve was stopped during a long step, so some details may be missing")
            if base_case.known:
                base_case.enter(state)
                state.offer(Plan())
        with state.unchanged():
            result = conclude(
                state, base_case, self.phases, self.findings, method=self.approach.name, **facts
            )
        not_reached = ("setup", "big_m", "build", "milp") if cut_short and self.approach.is_milp else ()
        return attrs.evolve(result, seconds={**dict.fromkeys(not_reached, 0.0), **result.seconds})

    def _price_base_case(self) -> BaseCase:
        problem, oracle = self.state.problem, self.state.oracle
        with self.phases.timing("setup"):
            base_case = BaseCase.priced(oracle, self.phases.for_base_case())
            # A user's model may forbid the grid as given, or price it otherwise.
            if self.approach.keeps_the_problem:
                self.base_case = base_case
            # The larger search has a bound for each scenario already.
            if base_case.known and oracle.is_dc_opf and not (self.state.is_part and problem.scenarios):
                base_case = base_case.with_bound(problem, self.phases.for_transport_bound())
            if self.approach.keeps_the_problem:
                self.base_case = base_case
        return base_case

    def _formulate(self, base_case: BaseCase) -> tuple[OneMILP, BaseCase]:
        """The MILP, and the baseline as its model sees it."""
        approach, state, phases = self.approach, self.state, self.phases
        base_cost = base_case.point.cost if base_case.point and state.oracle.is_dc_opf else math.inf
        milp = OneMILP.formulate(
            state.problem, approach.strategy, approach.model, self.context, phases, base_cost
        )
        milp.start = self.start
        self.findings.record(big_m=milp.model.big_m)
        if not milp.built.added.departure:
            return milp, base_case
        oracle = state.oracle
        if milp.built.prices_its_plans:
            if state.problem.is_relaxed_for_bounds:
                raise InputError(
                    f"the model {type(milp.model).__name__} has costs of its own, and can price no taps, "
                    "and no closing that changes what an outage cuts off"
                )
            if not oracle.is_dc_opf:
                raise InputError(
                    f"the model {type(milp.model).__name__} and the oracle {oracle.name} each have costs of "
                    "their own, and only one can price the plans: leave one out, or set is_dc_opf = True in "
                    "the oracle if its costs are those of the DC-OPF"
                )
            oracle = milp.built.oracle(state.solver)
            self.findings.record(priced_by_model=True)
            with phases.timing("setup"):
                own = BaseCase.priced(oracle, phases.for_base_case(0.3))
            # The transport bound still holds for a model in which no plan can be cheaper.
            keeps_bound = milp.built.added.departure is Departure.RESTRICTS
            base_case = attrs.evolve(own, bound=base_case.bound) if keeps_bound else own
        self.findings.record(model_name=type(milp.model).__name__)
        self.state = self.new_state(state.problem, oracle=oracle, rules=milp.built.added.rules)
        self.state.notes += state.notes
        return milp, base_case

    def _solve_milp(self, milp: OneMILP) -> None:
        state, phases = self.state, self.phases
        # The MILP decides when to stop, so that a comparison times the strategy alone.
        state.stop_at_gap = False
        self.base_case.enter(state)
        if milp.built.prices_its_plans:
            state.deadline = phases.for_searching(0.15)
            state.oracle.deadline = phases.for_finishing()
        with phases.timing("milp"), suppress(OutOfTime):
            if self.approach.searches:
                state.offer(self.start or Plan())
                solve_with_searches(milp, self.approach.searches, state)
            else:
                milp.solve(state)
        if milp.leaves_proof_to_enumeration and not state.settled:
            with phases.timing("search"):
                settle_by_enumeration(state)
        solution = milp.solution
        # A limit among the solver's options is not the time limit.
        is_own_limit = bool(state.solver_options) and not state.deadline.expired
        phases.ran_out = solution is None or (solution.status == "stopped" and not is_own_limit)
        if solution and solution.status == "stopped" and is_own_limit and not state.settled:
            state.notes.append("a limit among the solver's options stopped the MILP")
        if solution:
            self.findings.record(milp_bound=finite(solution.bound), nodes=solution.nodes)
        if state.shortlist:
            remove_idle_actions(state, phases.for_finishing())

    def _search(self) -> None:
        state, phases, searches = self.state, self.phases, self.approach.searches
        if not self.base_case.known:
            phases.ran_out = True
            return
        state.stop_at_gap = state.shortlist is None
        # A warm start saves little in AC, or where the outages that bind have to be found again.
        state.deadline = phases.for_searching(
            setups=12 if state.oracle.physics == "ac" or state.problem.security else 2
        )
        state.oracle.deadline = phases.for_finishing()
        self.base_case.enter(state)
        with suppress(OutOfTime):
            for plan in (Plan(), self.start or Plan()):
                state.offer(plan)
            if not state.settled or (state.shortlist and state.plan is not None):
                with phases.timing("search"):
                    run_searches(default_searches(state) if searches is None else searches, state)
        phases.ran_out = state.deadline.expired and not state.deadline.cancelled
        if phases.ran_out and state.is_compiling:
            state.notes.append(
                "a search was still being compiled, which takes some seconds once: "
                "give one run more time, or run `ots compile` ahead"
            )
        with phases.timing("tidy"):
            remove_idle_actions(state, phases.for_finishing())
        has_shared_plan = (
            state.problem.scenarios and state.plan is not None and not state.problem.move_shifters
        )
        if searches is None and has_shared_plan and state.oracle.is_dc_opf and not state.is_part:
            with phases.timing("own_plans"):
                find_own_plans(state, phases.for_extras())
