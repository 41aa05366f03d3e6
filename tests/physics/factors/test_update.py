"""Each form of the update against the shift factors of the switched grid, from a plain inverse."""

import numpy as np
import pytest
from numba import njit

import ots_framework as ots
from ots_framework.physics.factors import compiled_update, power_flow, shift_factors
from ots_framework.physics.factors.changes import ChangeTable, Sites
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.factors.outages import Outages
from ots_framework.physics.factors.shift_factors import ShiftFactors
from ots_framework.physics.factors.update import UpdateStack, block_update
from ots_framework.physics.factors.updated_flows import UpdatedFlows
from ots_framework.physics.outage import Outage
from ots_framework.physics.topology import Topology
from ots_framework.search.sweep.multipliers.tables import SweepTables
from ots_framework.search.sweep.sweep import action_table

PROBLEM = ots.Problem(ots.read_grid("pglib_opf_case30_ieee"))
NETWORK = PROBLEM.network
OPENED = np.array([2, 9, 20, 30, 40])
CLOSED = ~np.isin(np.arange(NETWORK.n_branches), OPENED)


def by_inverse(closed):
    """B − B A (AᵀB A)⁺ AᵀB, with B the closed branches' susceptances."""
    b, a = np.diag(closed / NETWORK.reactance), NETWORK.incidence.toarray()
    return b - b @ a @ np.linalg.pinv(a.T @ b @ a) @ a.T @ b


def test_several_branches_at_once():
    given = ShiftFactors.of(NETWORK)
    left, right = block_update(given.rows, OPENED)
    assert given.rows(np.arange(NETWORK.n_branches)) - left.T @ right == pytest.approx(
        by_inverse(CLOSED), abs=1e-7
    )


def test_a_set_that_splits_the_grid_is_left_to_a_factorisation():
    given = ShiftFactors.of(NETWORK)
    assert NETWORK.is_disconnected(NETWORK.closed([1, 2]))
    assert block_update(given.rows, np.array([0, 1])) is None


def test_an_outage_moves_the_flow_as_an_opening_does():
    lost, source = np.array([5]), np.eye(NETWORK.n_branches)[0]
    flows, after = by_inverse(CLOSED) @ source, by_inverse(CLOSED & (np.arange(len(CLOSED)) != 5)) @ source
    factors = OutageFactors(
        Outages(NETWORK, [Outage(at, (at,), (0.0,)) for at in range(6)]), Topology(CLOSED)
    )
    for shares in (factors.of(lost)[0], factors.flow.outage_factors(lost)[0]):
        assert flows + shares * flows[5] == pytest.approx(after, abs=1e-7)


def test_one_branch_at_a_time():
    order = np.flatnonzero(NETWORK.openable)
    flows = SweepTables.of(PROBLEM, action_table(PROBLEM, PROBLEM.openings.rules, order)).arrays.flows
    stack = UpdateStack.empty(flows, len(OPENED), len(order), 1)
    push = njit(lambda flows, stack, depth, place: compiled_update.push(flows, None, stack, depth, place, 0))
    for depth, place in enumerate(np.searchsorted(order, OPENED).tolist()):
        push(flows, stack, depth, place)
    assert stack.pivot[-1] == pytest.approx(by_inverse(CLOSED).diagonal()[order], abs=1e-7)
    assert (stack.label[-1] == 0).tolist() == (NETWORK.bridges(CLOSED) | ~CLOSED)[order].tolist()


def test_one_branch_at_a_time_by_arrays():
    source, every = np.eye(NETWORK.n_branches)[0], np.arange(NETWORK.n_branches)
    given = ShiftFactors.of(NETWORK)
    # Three are actions and two are outages, which are rows of the same table.
    outages = Outages(NETWORK, [Outage("tower", tuple(OPENED[3:]), (0.0, 0.0))])
    table = ChangeTable(NETWORK, given, Sites.in_branches(given, OPENED[:3]), outages)
    topology = UpdatedFlows.as_given(given, (by_inverse(every >= 0) @ source)[None])
    for row in [0, 1, 2, *table.losses(0)]:
        topology = topology.after(table, row)
    assert topology.shift_factors(every) == pytest.approx(by_inverse(CLOSED), abs=1e-7)
    assert topology.flows[0] == pytest.approx(by_inverse(CLOSED) @ source, abs=1e-7)
    assert ((topology.labels == 0) == NETWORK.bridges(CLOSED) | ~CLOSED).all()


def test_rows_that_do_not_fit_are_made_again(monkeypatch):
    """Also many at once, as on a large grid."""
    for name in ("_KEPT_ENTRIES", "_SAMPLE_ENTRIES", "_LEAST_SAMPLE"):
        monkeypatch.setattr(shift_factors, name, 5)
    for name in ("MANY_SOURCES", "_WORTH_LEVELS"):
        monkeypatch.setattr(power_flow, name, 2)
    given, every = ShiftFactors(NETWORK), np.arange(NETWORK.n_branches)
    expected = by_inverse(every >= 0)
    assert not given.fits and given.rows(every[::-1], OPENED) == pytest.approx(
        expected[::-1, OPENED], abs=1e-7
    )
    assert given.pivot == pytest.approx(expected.diagonal(), abs=1e-7) and given.is_accurate


def test_flows_that_are_not_kept_are_made_once_in_a_walk_through_the_outages(monkeypatch):
    def overloads():
        grid = ots.opf(ots.read_grid("pglib_opf_case300_ieee")).dispatched_grid()
        problem = ots.Problem(grid, hold_dispatch=True, security=ots.Security(), overload_price=1)
        network, factors = problem.network, OutageFactors(problem.outages, Topology.of(problem.network))
        flows = factors.flow.state(network.control_min, network)[0]
        made.clear()
        return len(problem.outages.moving), factors.overloads(flows, network.control_min, network).excess

    made, solve = [], power_flow.PowerFlow.injection_factors
    monkeypatch.setattr(power_flow.PowerFlow, "injection_factors", lambda *own: made.append(1) or solve(*own))
    count, expected = overloads()
    monkeypatch.setattr("ots_framework.physics.factors.outages._KEPT_ENTRIES", 0)
    monkeypatch.setattr("ots_framework.physics.factors.outage_factors._BLOCK_ENTRIES", 1)
    assert overloads()[1] == pytest.approx(expected)
    assert 50 < count <= power_flow.MANY_SOURCES and len(made) == 1


@pytest.mark.parametrize(("capacitor", "may_resonate"), [(-0.04, False), (-0.2, True)])
def test_only_a_capacitor_that_outweighs_some_loop_may_resonate(capacitor, may_resonate):
    """With branch 3 open the loop has 0.2 per unit beside the capacitor, and with it closed 0.15."""
    ends = [(1, 2, capacitor), (2, 3, 0.1), (3, 1, 0.1), (3, 1, 0.1)]
    grid = ots.Grid(
        map(ots.Bus, (1, 2, 3)),
        [ots.Branch(n, *end) for n, end in enumerate(ends, 1)],
        [ots.Generator(1, 1, 1, 1)],
    )
    assert ShiftFactors.of(grid.network).may_resonate == may_resonate
