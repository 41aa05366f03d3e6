"""The equations of the DC network and of its switches, for the warm LP, the relaxations and linopy alike.

Each takes the variables that it is about, and gives rows for a model to name and add. Those are by bus or by
branch, after an axis of scenarios and any axis of outages before that. Power is in MW. Angles are held as
θ·base_mva, which keeps the coefficients near 1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ots_framework.grid.arrays import Range
from ots_framework.grid.network import Network
from ots_framework.physics.outage import Outage
from ots_framework.physics.takeover import fixed_change, parted_supply
from ots_framework.solvers.rows import Constraint, Rows


class Axis(NamedTuple):
    """A dimension of some variables or rows. That of a problem's only scenario has no name."""

    name: str | None
    labels: Sequence[Any]


class State(NamedTuple):
    """The variables of the grid in every scenario: intact, or after each of some outages.

    `axes` are those that they have before the last. `added_drop` is what actions add to each branch's
    θ_from − θ_to, as a second bar does to the ends that are on it.
    """

    name: str
    axes: tuple[Axis, ...]
    control: Rows
    angle: Rows
    flow: Rows
    added_drop: Rows | float = 0.0


class Model(Protocol):
    """What a term of the objective, or an action's block, is added to. It has a network for each scenario."""

    networks: Sequence[Network]

    def add_columns(
        self, name: str, axes: Sequence[Axis], lower: Any, upper: Any, *, binary: bool = False
    ) -> Rows: ...

    def add_rows(self, name: str, constraint: Constraint) -> None: ...


def each(networks: Sequence[Network], read: Callable[[Network], Any]) -> np.ndarray:
    """What `read` gives in each scenario, stacked."""
    return np.array([read(network) for network in networks])


def angle_range(network: Network) -> Range:
    """Only each island's reference is bounded. Any other bound would cut off real optima."""
    swing = np.full(network.n_buses, np.inf)
    swing[network.reference_buses] = 0.0
    return -swing, swing


def balance(networks: Sequence[Network], state: State) -> Constraint:
    """Σ p + Σ inflow − Σ outflow = demand, at every bus."""
    supply = state.control.times_each([network.injection for network in networks])
    return supply - _outflow(networks[0], state.flow) == each(networks, lambda network: network.load)


def balance_after(networks: Sequence[Network], intact: State, state: State, outage: Outage) -> Constraint:
    """Stated as a change from the intact grid, so that it keeps whatever a user has added to the balance."""
    network = networks[0]
    change = _outflow(network, state.flow) - _outflow(network, intact.flow)
    if not outage.moves_power:
        return change == 0
    pickup = outage.transfer(network.n_controls) - sparse.eye_array(network.n_controls)
    change -= intact.control.times_each([own.injection @ pickup for own in networks])
    is_supplied = ~np.isin(np.arange(network.n_buses), outage.cut_off)
    return (change == each(networks, lambda own: fixed_change(outage, own).injections(own))).where(
        is_supplied
    )


def parted_ends(network: Network, outage: Outage) -> sparse.csr_array:
    """An outage's partings × branches: the sign of a flow that leaves each."""
    signs = np.zeros((len(outage.partings), network.n_branches))
    for row, (ends, own) in zip(signs, (network.moved_ends(p.bar) for p in outage.partings), strict=True):
        row[ends] = own
    return sparse.csr_array(signs)


def parted_balance(networks: Sequence[Network], state: State, outage: Outage) -> Constraint:
    """Each part of a bus that breakers have parted from the rest balances by itself."""
    supplies = [[parted_supply(parting, outage, own) for parting in outage.partings] for own in networks]
    supply = state.control.times_each([sparse.csr_array([row for row, _ in own]) for own in supplies])
    return parted_ends(networks[0], outage) @ state.flow - supply == np.array(
        [[mw for _, mw in own] for own in supplies]
    )


def _outflow(network: Network, flow: Rows) -> Rows:
    return network.incidence.T @ flow


def mismatch(network: Network, state: State, left: np.ndarray | float = 1.0) -> Rows:
    """θ_from − θ_to − shift − x·f, which Kirchhoff's law makes 0 on a closed branch.

    It is in MW, times the network's `row_scale`. An outage has `left` this share of each branch's circuits.
    """
    drop = (network.incidence @ state.angle + state.added_drop) * (1 / network.base_mva) - network.shift
    if len(network.shifters):
        drop -= network.steering @ state.control
    return (drop - state.flow * (network.reactance / left)) * network.row_rate


def within_big_m(mismatch: Rows, closed: Rows, forward: Any, backward: Any) -> dict[str, Constraint]:
    """−(1 − z)·M ≤ mismatch ≤ (1 − z)·M, for big-Ms in the rows' own unit."""
    return {"forward": mismatch <= (1 - closed) * forward, "backward": mismatch >= (closed - 1) * backward}


def zero_unless(binary: Rows, value: Rows, least: Any, most: Any) -> dict[str, Constraint]:
    """z·least ≤ value ≤ z·most, as for the flow of a branch that may be open."""
    return {"forward": value <= binary * most, "backward": value >= binary * least}


def within_rating(flow: Rows, overload: Rows, rating: np.ndarray) -> dict[str, Constraint]:
    """|f| ≤ rating + overload."""
    is_rated = np.isfinite(rating)
    limit = overload + np.where(is_rated, rating, 0.0)
    return {"above": (flow <= limit).where(is_rated), "below": (-flow <= limit).where(is_rated)}


def soft_rating(network: Network) -> np.ndarray:
    """Where an overload begins; infinite for a rating that stands in for that."""
    return network.reachable(network.rating, network.limits)


def opened_at_most(closed: Rows, weights: np.ndarray, limits: Any) -> Constraint:
    """`weights` @ (1 − z) ≤ `limits`: the budget, or any rule on the openings."""
    return weights @ closed >= weights.sum(axis=1) - limits


def differing(binaries: Rows, states: np.ndarray) -> Constraint:
    """At least one of the binaries is not in its state."""
    return (binaries * np.where(states, -1.0, 1.0)).sum() >= 1 - states.sum()
