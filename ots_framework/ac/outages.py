"""A problem's outages in AC."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial

import attrs
import numpy as np
import pandas as pd

from ots_framework.ac.pandapower_flows import MatpowerFlows, PandapowerFlows
from ots_framework.ac.powsybl_flows import PowsyblFlows
from ots_framework.ac.state import ACFlows, ACState
from ots_framework.common.errors import counted
from ots_framework.common.in_time import in_time
from ots_framework.common.runtime import Deadline, Progress, ProgressCallback
from ots_framework.grid.components import Id
from ots_framework.io.matpower.case import MatpowerCase
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.oracles.result import OPFResult
from ots_framework.physics.factors.harmful import harmful_outages
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.topology import Topology
from ots_framework.problem.problem import Problem


@attrs.frozen(eq=False)
class ACOutages:
    """What AC power flows say of `count` outages, beyond what they say of the intact grid.

    `overloads` has a row for each `outage` and `branch`, with its `loading` of the limit after an outage.
    `voltage_violations` has one for each `outage` and `bus`, with its `voltage_pu`. Some outages overload
    `only_in_ac`, some are `unconverged`, and some are `unchecked`, mostly for lack of time.
    """

    count: int
    overloads: pd.DataFrame
    voltage_violations: pd.DataFrame
    only_in_ac: tuple[Id, ...]
    unconverged: tuple[Id, ...]
    unchecked: tuple[Id, ...]

    @property
    def verdict(self) -> str:
        checked = counted(self.count - len(self.unchecked), "outage")
        return (
            f"Of {checked} checked, {self.overloads['outage'].nunique():,} overload a branch, "
            f"{len(self.only_in_ac):,} of them only in AC. {self.voltage_violations['outage'].nunique():,} "
            f"take a bus outside its voltage limits, and {counted(len(self.unconverged), 'does', 'do')} not "
            "converge."
        )


def ac_flows(opf: OPFResult, asked: Problem, lost: Collection[Id] = ()) -> ACFlows:
    """For a plan that was priced in the `asked` problem, whose grid has AC data."""
    if isinstance(opf.grid.source, PowsyblSource):
        return PowsyblFlows(opf, asked, lost)
    return MatpowerFlows(opf) if isinstance(opf.grid.source, MatpowerCase) else PandapowerFlows(opf)


def outages_in_ac(
    opf: OPFResult, asked: Problem, deadline: Deadline, progress: ProgressCallback
) -> ACOutages | None:
    """None if the problem has no security."""
    if not asked.security:
        return None
    states: dict[int, ACState] = {}
    intact = ACState.unconverged()
    if ready := in_time(
        lambda: (flows := ac_flows(opf, asked), flows.intact(), most_loading_first(opf)), deadline
    ):
        flows, intact, numbers = ready
        states = {number: findings(own) for number, own in states_after(flows, numbers, deadline, progress)}
    return summed_up(opf, intact, states)


def most_loading_first(opf: OPFResult) -> list[int]:
    """The numbers of the outages, by their highest loading in DC."""
    outages, point, network = opf.problem.outages, opf.point, opf.network
    highest = np.zeros(len(outages))
    for numbers, flows in OutageFactors(outages, Topology(opf.closed)).flows_after(
        point.flows, point.settings, network
    ):
        highest[numbers] = (np.abs(flows) / network.own_emergency_rating).max(axis=1, initial=0.0)
    return np.argsort(-highest, kind="stable").tolist()


def states_after(
    flows: ACFlows, numbers: Sequence[int], deadline: Deadline, progress: ProgressCallback
) -> Iterator[tuple[int, ACState]]:
    """For as many of these outages as there is time for."""
    for first in range(0, len(numbers), flows.at_once):
        progress(Progress("AC power flows", first, len(numbers)))
        batch = numbers[first : first + flows.at_once]
        if (states := in_time(partial(flows.after, batch), deadline)) is None or deadline.cancelled:
            return
        yield from ((number, state) for number, state in zip(batch, states, strict=True) if state)


def findings(state: ACState) -> ACState:
    """With only what is beyond its limits, so that thousands take little memory."""
    return attrs.evolve(state, voltages=state.voltage_violations, loadings=state.overloads)


def after_outage_limits(intact: ACState, opf: OPFResult) -> ACState:
    """The intact grid's overloads, as shares of the limits that hold after an outage."""
    network, over = opf.network, intact.overloads
    at = [network.branch_position[label] for label in over.index]
    return attrs.evolve(
        intact, loadings=over.mul(network.own_rating[at] / network.own_emergency_rating[at], axis=0)
    )


def summed_up(opf: OPFResult, intact: ACState, states: dict[int, ACState]) -> ACOutages:
    outages, point, intact = opf.problem.outages, opf.point, after_outage_limits(intact, opf)
    labels, factors = outages.labels, OutageFactors(outages, Topology(opf.closed))
    in_dc = (
        {own[0] for own in harmful_outages(factors, point.flows, point.settings, opf.network)}
        if states
        else ()
    )
    overloads = {number: state.overloads_beyond(intact) for number, state in states.items()}
    voltages = {number: state.voltages_beyond(intact) for number, state in states.items()}

    def table(found: dict[int, pd.Series], *columns: str) -> pd.DataFrame:
        rows = [(labels[number], *row) for number, own in found.items() for row in own.items()]
        return pd.DataFrame(rows, columns=["outage", *columns], dtype=object).astype({columns[-1]: float})

    return ACOutages(
        count=len(outages),
        overloads=table(overloads, "branch", "loading").sort_values(
            "loading", ascending=False, ignore_index=True
        ),
        voltage_violations=table(voltages, "bus", "voltage_pu"),
        only_in_ac=tuple(
            labels[number] for number, own in overloads.items() if len(own) and number not in in_dc
        ),
        unconverged=tuple(labels[number] for number, state in states.items() if not state.converged),
        unchecked=tuple(label for number, label in enumerate(labels) if number not in states),
    )
