"""The frozen `Problem`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, reduce
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from ots_framework.actions.base import Offer
from ots_framework.actions.closing import (
    Closing,
    Closings,
    all_closable,
    as_closable,
    notes_on_closable,
    with_closed,
)
from ots_framework.actions.offers import Offers, most_actions
from ots_framework.actions.opening import Opening, Openings
from ots_framework.actions.plan import Plan, PlanLike
from ots_framework.actions.rules import AtMost
from ots_framework.actions.split.choice import as_split_buses, with_several_loads
from ots_framework.actions.split.offer import Splits
from ots_framework.actions.tap import Steering, angle_ranges, with_ranges
from ots_framework.common.errors import CostsNeeded, InputError, NoDispatchToHold, each_of, listing
from ots_framework.common.notebook import as_html, headline_of
from ots_framework.common.runtime import Deadline
from ots_framework.common.validation import check_whole
from ots_framework.grid.arrays import Range
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.limits import BranchLimits
from ots_framework.grid.network import Network
from ots_framework.grid.substation.partitions import LEAST_PER_BAR
from ots_framework.physics.factors.outages import Outages
from ots_framework.physics.overloads import Penalty
from ots_framework.physics.takeover import output_range
from ots_framework.problem.baseline import AsGiven, Baseline
from ots_framework.problem.faults import Faults, with_switches_set
from ots_framework.problem.features import CONTINGENCIES, FEATURES, FURTHER_ACTIONS
from ots_framework.problem.fields import (
    check_dispatch_fields,
    checked_fee,
    checked_opening_cost,
    checked_rules,
    is_set,
)
from ots_framework.problem.fingerprints import fingerprint, flow_fingerprint
from ots_framework.problem.harm import NoHarm
from ots_framework.problem.lost_supply import unbalanced_warning
from ots_framework.problem.scenarios import Scenario, as_scenarios, with_demand_row
from ots_framework.problem.security import Security, SettledSecurity
from ots_framework.problem.states import States


@attrs.frozen(repr=False)
class Problem:
    """Which actions should be taken on a grid? Oracles, models and searches all read this one statement.

    The cost per hour is the weighted mean over the scenarios of generation, overloads and shedding, plus that
    of the actions. A plan keeps the budget and the rules, and disconnects nothing.

    Parameters
    ----------
    grid : Grid
        The grid as it is before any action.
    max_open : int, optional
        The most actions in a plan: openings, closings and splits together. By default there is no limit.
    opening_cost : float or mapping of branch id to float, default 0
        Per hour, for each opening and each closing.
    rules : list of AtMost, optional
        Limits on how many of some branches may open.
    security : Security, optional
        The outages after which the limits must hold too. By default there are none.
    overload_price : float, optional
        Per MW and hour. With it no rating is hard: each branch's worst overload, intact or after any outage,
        is paid for. Angle limits stay hard. By default no overload is allowed.
    scenarios : int, RandomDemand, str, path or mapping, optional
        Demands that share the plan and nothing else: a count of random ones, a folder or wide table, or a
        mapping of names to demands or to whole grids with the same branches.
    weights : mapping or list of float, optional
        The scenarios' weights, by name or in order. They are moved into `scenarios`. By default they are
        equal, or those of the scenarios' file.
    hold_dispatch : bool, default False
        Whether each generator stays at its `output`.
    split_buses : "all" or list of bus ids, optional
        The buses that may each be split into two bars. A bar keeps at least two closed branches.
    split_cost : float, optional
        Per split and hour. By default it is the `opening_cost`.
    max_actions : int, optional
        Another name for `max_open`, into which it is moved.
    overload_measure : {"sum", "worst"}, default "sum"
        Whether the `overload_price` is on the sum of the branches' overloads, or only on the largest.
    no_worse : bool, default False
        Whether to forbid any branch a larger overload than it has with no action.
    allow_worse : bool, default False
        With a held dispatch, whether a plan may add to an overload of the intact grid, on any branch whether
        it is monitored or not, and whether it may raise the worst overload.
    slack : {"reference", "distributed"}, optional
        Who takes the mismatch of the file's dispatch. It is a slack generator or else the reference bus, or
        all units by their `participation`. The default is the latter where the grid states that, as an
        operator's file does.
    redispatch_cost : float, optional
        Per MW and hour. With it, a generator costs only what it moves from its `output`, once the slack has
        taken the mismatch.
    bill_losses : bool, default False
        Whether that mismatch counts as re-dispatch too.
    shed_price : float, optional
        Per MWh. With it, any part of a bus's demand may go unserved. By default all of it is met.
    closable : "all" or list of branch ids, optional
        The branches out of service, and the open couplers, that may close.
    move_shifters : "all" or list of branch ids, optional
        The phase shifters that may take any of their taps, or any angle of their range. That uses none of the
        budget, and among equal plans the least movement wins.
    shifter_range : float, optional
        A shifter with no taps and no range may take any angle within so many degrees of 0. Unless
        `move_shifters` names some, they all may.

    Attributes
    ----------
    features : frozenset of str
        The names of the fields that are set, beyond the grid and the budget.

    Raises
    ------
    InputError
        If a field is wrong, or would have no effect. The message names the field and the cause.

    Examples
    --------
    >>> import ots_framework as ots
    >>> problem = ots.Problem(ots.read_grid("paper14"), max_open=2, opening_cost=100.0)
    >>> {part: round(cost) for part, cost in ots.solve(problem).cost_parts.items()}
    {'generation': 7895, 'openings': 100, 'overloads': 0}
    """

    grid: Grid
    max_open: int | None = attrs.field(default=None, kw_only=True)
    opening_cost: float | Mapping[Id, float] = attrs.field(default=0.0, kw_only=True, hash=False)
    rules: Iterable[AtMost] = attrs.field(default=(), kw_only=True)
    security: Security | None = attrs.field(default=None, kw_only=True)
    overload_price: float | None = attrs.field(default=None, kw_only=True)
    scenarios: Any = attrs.field(default=None, kw_only=True)
    weights: Any = attrs.field(default=None, kw_only=True)
    hold_dispatch: bool = attrs.field(default=False, kw_only=True)
    split_buses: Any = attrs.field(default=None, kw_only=True)
    split_cost: float | None = attrs.field(default=None, kw_only=True)
    max_actions: int | None = attrs.field(default=None, kw_only=True)
    overload_measure: str = attrs.field(default="sum", kw_only=True)
    no_worse: bool | Baseline = attrs.field(default=False, kw_only=True)
    allow_worse: bool = attrs.field(default=False, kw_only=True)
    slack: str | None = attrs.field(default=None, kw_only=True)
    redispatch_cost: float | None = attrs.field(default=None, kw_only=True)
    bill_losses: bool = attrs.field(default=False, kw_only=True)
    shed_price: float | None = attrs.field(default=None, kw_only=True)
    closable: Any = attrs.field(default=None, kw_only=True)
    move_shifters: Any = attrs.field(default=None, kw_only=True)
    shifter_range: float | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.grid, Grid):
            raise InputError(f"a Problem takes a Grid, not a {type(self.grid).__name__}: use read_grid first")
        budgets = {"max_open": self.max_open, "max_actions": self.max_actions}
        for name, budget in budgets.items():
            if budget is not None:
                check_whole(name, budget)
        if len({*budgets.values()} - {None}) > 1:
            raise InputError("max_open and max_actions are two names for one budget: give one")
        if not isinstance(self.security, Security | None):
            raise InputError(f"security must be a Security or None, not {self.security!r}")
        check_dispatch_fields(self)
        object.__setattr__(self, "closable", as_closable(self.grid, self.closable))
        checked = {
            "opening_cost": checked_opening_cost(self.grid, self.opening_cost),
            "rules": checked_rules(self.grid, self.rules),
            "scenarios": as_scenarios(self.grid, self.scenarios, self.weights),
            "weights": None,
            "split_buses": as_split_buses(self.widest_grid, self.split_buses),
            "move_shifters": self._checked_shifters(),
            "split_cost": None if self.split_cost is None else checked_fee(self.split_cost, "split_cost"),
            "max_open": self.max_open if self.max_actions is None else self.max_actions,
            "max_actions": None,
        }
        for field, value in checked.items():
            object.__setattr__(self, field, value)
        if self.split_cost is not None and not self.split_buses:
            raise InputError("split_cost applies to splits: give split_buses too")
        if self.split_buses and self.split_cost is None and isinstance(self.opening_cost, Mapping):
            raise InputError("the opening_cost differs by branch, so give a split_cost too")
        _ = self.grids, self.outages  # Each refuses what it cannot make sense of.

    def _checked_shifters(self) -> Any:
        given = "all" if self.move_shifters is None and self.shifter_range else self.move_shifters
        if given is None or isinstance(given, Steering):
            return given
        return tuple(angle_ranges(self.widest_grid, given, self.shifter_range)) or None

    @cached_property
    def features(self) -> frozenset[str]:
        """The names of the fields that are set, beyond the grid and the budget."""
        fields = frozenset(name for name in FEATURES - {CONTINGENCIES} if is_set(self, name))
        return fields | {CONTINGENCIES} if self.outages.compound else fields

    @cached_property
    def grids(self) -> States:
        """What is dispatched: a grid for each scenario, or just one, held if the dispatch is."""
        states_shares = any(unit.participation is not None for unit in self.grid.generators)
        slack = self.slack or ("distributed" if states_shares else "reference")
        return States(
            self.scenarios or [Scenario("", self.grid)],
            self.shares,
            slack if self.hold_dispatch else None,
            self.redispatch_cost,
            None if self.bill_losses else slack,
            self.split_buses,
            self.shed_price,
            self.closable_branches,
            self._with_shifters,
        )

    @cached_property
    def closable_branches(self) -> tuple[Id, ...]:
        return all_closable(self.grid) if self.closable == "all" else self.closable or ()

    @cached_property
    def widest_grid(self) -> Grid:
        """With every closable branch in service, as the arrays have it."""
        return with_closed(self.grid, self.closable_branches, switchable=True)

    def _with_shifters(self, grid: Grid) -> Grid:
        """Those that a plan moves are not the dispatch's to move."""
        if isinstance(self.move_shifters, Steering):
            return self.move_shifters.applied_to(grid)
        return with_ranges(grid, dict.fromkeys(self.move_shifters or ()))

    @property
    def has_taps_to_choose(self) -> bool:
        """Whether its arrays have some shifters fixed that a plan may move."""
        return isinstance(self.move_shifters, tuple)

    @cached_property
    def shifter_ranges(self) -> dict[Id, tuple[float, float]]:
        """For each of those, the least and the most shift in degrees."""
        return (
            angle_ranges(self.widest_grid, self.move_shifters, self.shifter_range)
            if self.has_taps_to_choose
            else {}
        )

    def steered(self, cost: float = 0.0, **changes: Any) -> Problem:
        """The relaxation in which the dispatch moves those, at so much per degree and hour."""
        steering = Steering(self.shifter_ranges, cost)
        return attrs.evolve(self, move_shifters=steering, no_worse=self.baseline or False, **changes)

    @property
    def notes(self) -> tuple[str, ...]:
        notes = self.grids.notes[:3]
        if (more := len(self.grids.notes) - 3) > 0:
            notes.append(f"{more} more mismatches are taken in the same way")
        notes += notes_on_closable(self.grid, self.closable_branches, self.closable == "all")
        if self.split_buses and not self.network.splittable.any():
            notes.append(f"no bus has the {2 * LEAST_PER_BAR} branches and the switches that a split needs")
        if self.security and self.security.outages is not None and (skipped := self.outages.islanding):
            count, names = len(skipped), listing(skipped, 20)
            none_left = "; warning: no outage is left to screen" if not len(self.outages) else ""
            notes.append(
                f"{count} of the outages listed ({names}) would island the grid as given, "
                f"and went unscreened{none_left}"
            )
        if self.hold_dispatch:
            notes += unbalanced_warning(self.outages, self.networks)
        if several := with_several_loads(self.grids[0]):
            notes.append(
                f"the loads of {each_of('bus', several)} move as one: no split that parts them is tried"
            )
        if self.no_worse and not self.hold_dispatch:
            notes.append(
                "no_worse compares with one cheapest dispatch of the grid as given; "
                "another that costs the same may overload other branches"
            )
        return tuple(notes)

    def require_costs(self) -> None:
        """For whatever prices a dispatch."""
        if not self.grids.has_costs:
            raise CostsNeeded(self.grid.name or "the grid")

    @cached_property
    def names(self) -> tuple[str | None, ...]:
        """The name that goes with each of `grids`; None without scenarios."""
        return tuple(scenario.name for scenario in self.scenarios) or (None,)

    @cached_property
    def shares(self) -> np.ndarray:
        """The weights of `grids`, adding up to 1."""
        weights = np.array([scenario.weight for scenario in self.scenarios] or [1.0])
        return weights / weights.sum()

    @cached_property
    def fixed_cost(self) -> float:
        """The part of the cost per hour that no plan can change, such as that of a held dispatch."""
        return float(self.shares @ [network.fixed_cost for network in self.networks])

    @property
    def has_prices(self) -> bool:
        """Whether a bus's price says what more demand there would cost to generate."""
        return not self.hold_dispatch and not all(network.costs.is_constant for network in self.networks)

    @property
    def emergency_factor(self) -> float | None:
        return self.security.emergency_factor if self.security else None

    @cached_property
    def networks(self) -> tuple[Network, ...]:
        """`grids` as arrays, with the limits that this problem keeps hard."""
        if self.no_harm is None:
            return self._stated_networks
        return tuple(map(Network.within, self._stated_networks, self.no_harm.most_flows))

    @cached_property
    def _stated_networks(self) -> tuple[Network, ...]:
        return self.grids.networks(0.0 if self.overload_price is None else math.inf, self.emergency_factor)

    @cached_property
    def no_harm(self) -> NoHarm | None:
        """What a plan may not make worse, unless `allow_worse`. Hard ratings see to that by themselves."""
        if not self.hold_dispatch or self.allow_worse:
            return None
        with suppress(InputError):  # The grid as given has no flows to compare with.
            if self.overload_price is not None or self._stated_networks[0].has_unmonitored:
                return NoHarm(self._stated_networks, self.outages)
        return None

    @cached_property
    def allowing_worse(self) -> Problem:
        """For pricing a plan that has been chosen already, or a step on the way to one."""
        return self if self.no_harm is None else self._sharing("outages", allow_worse=True)

    def _sharing(self, *derived: str, **changes: Any) -> Problem:
        """A copy that shares what takes long to work out: the grids and their arrays, and these `derived`."""
        other = object.__new__(Problem)
        shared = (
            *attrs.fields_dict(Problem),
            "grids",
            "widest_grid",
            "_stated_networks",
            "baseline",
            *derived,
        )
        for name, value in ({name: getattr(self, name) for name in shared} | changes).items():
            object.__setattr__(other, name, value)
        return other

    def harm(self, plan: Plan, deadline: Deadline | None = None) -> str | None:
        """What a plan makes worse that it may not, in words."""
        if self.no_harm is None or not plan or plan.disconnects(self.network):
            return None
        changed = self.rewired(self.rewiring(plan))
        return self.no_harm.done_in(changed.networks, changed.outages, self.network.closed(plan), deadline)

    @cached_property
    def snapshot(self) -> Problem | None:
        """With a `redispatch_cost`, the grid before any unit moves, if its dispatch can be held."""
        if self.redispatch_cost is None or self.hold_dispatch:
            return None
        security = self.security and attrs.evolve(
            self.security, islanding="screen" if self.security.screens_islanding(False) else "skip"
        )
        held: Any = {
            "hold_dispatch": True,
            "redispatch_cost": None,
            "bill_losses": False,
            "shed_price": None,
            "allow_worse": True,
        }
        with suppress(NoDispatchToHold):
            return attrs.evolve(
                self, security=security, overload_price=self.overload_price or 1.0, no_worse=False, **held
            )
        return None

    @property
    def network(self) -> Network:
        """The first of `networks`. They all have the same buses, branches and controls."""
        return self.networks[0]

    @cached_property
    def limits(self) -> BranchLimits:
        """Limits on closed branches that hold in every scenario."""
        return reduce(BranchLimits.covering, (network.limits for network in self._stated_networks))

    @cached_property
    def emergency_limits(self) -> BranchLimits:
        """The same after any outage."""
        each = [network.emergency_limits for network in self._stated_networks]
        for network in self._stated_networks if self.outages.moving else ():
            ranges = np.array(
                [output_range(own, network, network.control_reach) for own in self.outages.moving]
            )
            change = self.outages.takeovers(network).change()
            other_mw = (np.abs(change.demand) + np.abs(change.fed)).sum(axis=1).max()
            each.append(
                network.limits_after_outages((ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)), other_mw)
            )
        return reduce(BranchLimits.covering, each)

    @cached_property
    def stated_flows(self) -> Range:
        """The least and most MW that the limits of some scenario allow a closed branch, however supplied."""
        networks = self._stated_networks
        return np.min([n.flow_min for n in networks], 0), np.max([n.flow_max for n in networks], 0)

    @cached_property
    def stated_emergency_flows(self) -> Range:
        """The same after any outage."""
        most = np.max([network.emergency_rating + network.overload for network in self.networks], axis=0)
        return -most, most

    @cached_property
    def outages(self) -> Outages:
        return self._outages_while_open(self.closable_branches)

    def _outages_while_open(self, closable: Sequence[Id], states: list[Grid] | None = None) -> Outages:
        return (self.security or Security(())).outages_of(
            self.widest_grid, states or self._states_for_outages, self.hold_dispatch, closable
        )

    def _feeding(self, plan: Plan) -> Plan:
        """Those of a plan's closings that may keep supplied what an outage would cut off."""
        feeders = self.outages.feeders.values()
        return Plan(own for own in plan.of_kind(Closing) if any(own.branch in some for some in feeders))

    def fed(self, plan: Plan) -> Problem:
        """For pricing a plan: with the outages as they are once its closings are made."""
        if not (feeding := self._feeding(plan)):
            return self
        network = self.outages.network
        outages = self._outages_while_open(network.ids(~network.closed(feeding)))
        return self._sharing("no_harm", "networks", outages=outages).fed(plan)

    @property
    def is_relaxed_for_bounds(self) -> bool:
        """Whether no one MILP states it."""
        return bool(self.move_shifters or self.outages.feeders)

    @cached_property
    def for_bounds(self) -> Problem:
        """What sweeps and MILPs are given. No plan costs more in it, so its bounds hold.

        It is `steered`, and has only the outages that are the same whatever is closed.
        """
        if self.has_taps_to_choose:
            return self.steered().for_bounds
        if not (outages := self.outages).feeders:
            return self
        rest = outages.without(
            np.array([own in outages.feeders for own in outages.labels], bool), outages.islanding
        )
        return self._sharing("no_harm", "networks", outages=rest, security=self.security_against(rest.labels))

    @property
    def _states_for_outages(self) -> list[Grid]:
        if self.shed_price:
            return list(self.grids)
        if not self.scenarios:
            stated = [self.widest_grid]
        elif (demands := self.grids.demands) is None:
            stated = [self.grids.widest(scenario.grid) for scenario in self.scenarios]
        else:  # All that an outage asks of the demand is where there ever is any.
            first = self.scenarios[0]
            most = with_demand_row(first.records, np.abs(demands).max(axis=0))
            stated = [self.grids.widest(first.grid), self.grids.widest(most)]
        return list(map(self._with_shifters, stated))

    @cached_property
    def faults(self) -> Faults:
        return Faults(self.widest_grid, self.outages.each, self.closable_branches)

    def with_faults_under(self, plan: Plan) -> Problem:
        """For pricing one plan, whose switching may alter what a fault trips.

        That is refused with a split.
        """
        if self.security is None or (altered := self.faults.altered_by(plan)) is None:
            return self
        if plan.splits:
            raise InputError(
                f"the plan changes what the fault of {altered} trips, which is not modelled with a split"
            )
        states = [with_switches_set(state, plan, self.widest_grid) for state in self._states_for_outages]
        outages = self._outages_while_open(
            self.network.ids(~self.network.closed(Plan(plan.of_kind(Closing)))), states
        )
        return attrs.evolve(
            self, security=SettledSecurity(outages.labels, self.emergency_factor, given=outages)
        )

    @cached_property
    def baseline(self) -> Baseline | None:
        """What `no_worse` compares with."""
        if isinstance(self.no_worse, Baseline) or not self.no_worse:
            return self.no_worse or None
        return Baseline(
            AsGiven(attrs.evolve(self, no_worse=False, allow_worse=True)),
            sparse.eye_array(len(self.grids), format="csr"),
        )

    def penalty(self, caps: np.ndarray | None = None) -> Penalty | None:
        """None where ratings are hard. Without the `caps` that the oracles find, it relaxes `no_worse`."""
        if self.overload_price is None:
            return None
        return Penalty(self.overload_price, self.overload_measure == "worst", caps)

    @cached_property
    def offers(self) -> Offers:
        """The actions that a plan may take."""
        networks, most = self.networks, most_actions(self.network, self.max_open)
        openings = Openings(networks, self.outages, self.opening_cost, tuple(self.rules))
        each: list[Offer[Any]] = [
            Closings(self.network, openings.costs),
            openings,
            Splits(
                self.grids[0],
                networks,
                self.outages,
                most + len(self.closable_branches),
                self.cost_per_split,
            ),
        ]
        return Offers(self.network, each, self.max_open, self.shifter_ranges)

    @property
    def openings(self) -> Openings:
        return self.offers.of(Opening)

    @property
    def budget(self) -> int:
        """The most actions that a plan can hold: `max_open`, or fewer if the grid has not so many loops."""
        return self.offers.budget

    @property
    def most_splits(self) -> int:
        return min(self.budget, int(self.network.splittable.sum()))

    @property
    def cost_per_split(self) -> float:
        """Per hour."""
        if self.split_cost is not None:
            return self.split_cost
        return 0.0 if isinstance(self.opening_cost, Mapping) else self.opening_cost

    def checked_plan(self, given: PlanLike) -> Plan:
        """`Plan.checked`. A split may also move a generator that only the scenarios have."""
        if isinstance(given, str | int):
            raise InputError(f"give branch ids as a list, such as [{given!r}]")
        plan = Plan(given)
        closings = Plan(plan.of_kind(Closing)).checked(self.grid)
        if closings and (unoffered := self.offers.unoffered(closings)):
            raise InputError(f"the plan {unoffered}")
        for branch in (self.grid.branch(tap.branch) for tap in plan.taps):
            if branch.id not in self.network.branch_position:
                raise InputError(f"the phase shifter {branch.id} is out of service")
        return (
            closings
            | (plan - plan.of_kind(Closing)).checked(self.grids[0] if self.split_buses else self.grid)
        ).consistent()

    def offering(self, plan: Plan) -> Problem:
        """One whose arrays have every branch that a plan closes."""
        closed = Plan(plan.of_kind(Closing)).checked(self.grid).close_branches
        others = [branch for branch in closed if branch not in self.closable_branches]
        return attrs.evolve(self, closable=[*self.closable_branches, *others]) if others else self

    def rewiring(self, plan: Plan) -> Plan:
        """Those of a plan's actions for which it takes another problem to price it."""
        return self._feeding(plan) | plan.rewiring

    def rewired(self, rewiring: Plan) -> Problem:
        """That problem, with this dispatch and these branches. A plan's topology is the same mask in both."""
        fed, rewiring = self.fed(rewiring), rewiring - rewiring.of_kind(Closing)
        if not rewiring:
            return fed
        scenarios = self.grids.rewired(rewiring)
        return Problem(
            rewiring.applied_to(self.widest_grid) if self.scenarios else scenarios[0].grid,
            security=fed.security_against(fed.outages.labels),
            move_shifters=self.move_shifters,
            shifter_range=self.shifter_range,
            overload_price=self.overload_price,
            scenarios=scenarios if self.scenarios else None,
            hold_dispatch=self.hold_dispatch,
            overload_measure=self.overload_measure,
            no_worse=self.baseline or False,
            shed_price=self.shed_price,
            allow_worse=True,
        )

    def security_against(self, labels: Iterable[Id]) -> Security | None:
        """For a problem derived from this one: some of its outages, whatever they do there."""
        return self.security and SettledSecurity(labels, self.security.emergency_factor, given=self.outages)

    def alone(self, scenario: int) -> Problem:
        """The same question for one scenario, by its position."""
        no_worse = (
            self.baseline.mixed(1.0 * (np.arange(len(self.grids)) == scenario)) if self.baseline else False
        )
        return attrs.evolve(self, grid=self.scenarios[scenario].grid, scenarios=None, no_worse=no_worse)

    @cached_property
    def pooled(self) -> Problem:
        """A problem with no scenarios in which no plan costs more than it does here."""
        if not self.scenarios:
            return self
        # Its generators are others. The outages that are left keep their numbers.
        security = self.security_against(o.label for o in self.outages.each if not o.moves_power)
        no_worse = self.baseline.mixed(self.shares) if self.baseline else False
        in_grid: Any = {
            "scenarios": None,
            "hold_dispatch": False,
            "slack": None,
            "redispatch_cost": None,
            "bill_losses": False,
            "shed_price": None,
            "closable": None,
            "move_shifters": None,
            "shifter_range": None,
        }
        return attrs.evolve(self, grid=self.grids.pooled(), security=security, no_worse=no_worse, **in_grid)

    @cached_property
    def intact(self) -> Problem:
        """`pooled`, relaxed further by leaving out the outages."""
        if not self.security:
            return self.pooled
        return attrs.evolve(
            self.pooled, security=None, no_worse=self.pooled.baseline or False, allow_worse=True
        )

    @cached_property
    def flow_fingerprint(self) -> str:
        return flow_fingerprint(self)

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self)

    def __repr__(self) -> str:
        budget = [] if self.max_open is None else [f"max_open={self.max_open}"]
        return f"<Problem on {', '.join([self.grid.name or 'a grid', *budget, *sorted(self.features)])}>"

    def _repr_html_(self) -> str:
        facts: dict[str, Any] = {
            name: getattr(self, name) for name in sorted(self.features - {CONTINGENCIES})
        }
        facts |= {"security": self.outages.scope} if self.security else {}
        facts |= {"scenarios": listing(self.names)} if self.scenarios else {}
        facts |= {"rules": listing(self.rules)} if self.rules else {}
        budget = {"max_actions" if self.features & FURTHER_ACTIONS else "max_open": self.max_open}
        return as_html(f"Problem on {headline_of(self.grid)}", budget | facts, notes=self.notes)


def as_problem(given: Grid | Problem, max_open: int | None = None) -> Problem:
    """What a call that takes a grid or a problem was asked. `max_open` may fill in a problem's budget."""
    if not isinstance(given, Problem):
        return Problem(given, max_open=max_open)
    if max_open is None or max_open == given.max_open:
        return given
    if given.max_open is not None:
        raise InputError(f"max_open is {max_open}, but the problem's own is {given.max_open}")
    return attrs.evolve(given, max_open=max_open)
