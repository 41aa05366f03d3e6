"""What an oracle answers, as bare arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ots_framework.common.errors import InputError, each_of
from ots_framework.grid.components import BACKWARDS
from ots_framework.grid.network import Network
from ots_framework.physics.objective import exact_cost

_IDLE_MW = 1e-4


@attrs.frozen(eq=False)
class OperatingPoint:
    """A least-cost dispatch, as arrays in the order of `grid.network`. An oracle's `optimise` returns one.

    Parameters
    ----------
    cost : float
        Per hour. It includes the `overload_cost`, and not the cost of the actions.
    dispatch, flows : numpy.ndarray
        Each generator's and each branch's MW.
    angles : numpy.ndarray
        Each bus's, in radians.
    prices : numpy.ndarray
        Each bus's, per MWh.
    controls : numpy.ndarray, optional
        The settings of the links and the phase shifters.
    overload_cost : float, default 0
        What the overloads cost per hour.
    voltages : numpy.ndarray, optional
        In AC, each bus's in per unit.
    reactive : numpy.ndarray, optional
        In AC, each generator's MVAr.
    apparent : numpy.ndarray, optional
        In AC, each branch's MVA at its more loaded end. Where the limit is on the current, it is taken at 1
        pu.
    fade : numpy.ndarray, optional
        In AC, each branch's α, which ranks it for opening.
    scenarios : tuple of OperatingPoint, optional
        With several scenarios, the point of each. This one is then their weighted mean.
    model_cost : float, optional
        The part of the `cost` that a user's model has added, if such a model priced the point.
    solution : xarray.Dataset, optional
        The values of that model's variables.

    Examples
    --------
    >>> import ots_framework as ots
    >>> grid = ots.read_grid("paper7")
    >>> round(ots.WarmOracle(grid).optimise(grid.network.closed([7])).cost, 2)
    2.5
    """

    cost: float
    dispatch: np.ndarray
    flows: np.ndarray
    angles: np.ndarray
    prices: np.ndarray
    controls: np.ndarray = attrs.field(factory=lambda: np.empty(0), kw_only=True)
    overload_cost: float = attrs.field(default=0.0, kw_only=True)
    voltages: np.ndarray | None = attrs.field(default=None, kw_only=True)
    reactive: np.ndarray | None = attrs.field(default=None, kw_only=True)
    apparent: np.ndarray | None = attrs.field(default=None, kw_only=True)
    fade: np.ndarray | None = attrs.field(default=None, kw_only=True)
    scenarios: tuple[OperatingPoint, ...] = attrs.field(default=(), kw_only=True)
    model_cost: float | None = attrs.field(default=None, kw_only=True)
    solution: Any = attrs.field(default=None, kw_only=True, repr=False)

    @classmethod
    def of(
        cls, network: Network, settings: np.ndarray, overload_cost: float, **arrays: Any
    ) -> OperatingPoint:
        """From the `settings` of all controls, at their exact cost."""
        dispatch, controls = np.split(settings, [network.n_generators])
        cost = exact_cost(network, settings, overload_cost)
        return cls(cost, dispatch, controls=controls, overload_cost=overload_cost, **arrays)

    @classmethod
    def from_lists(cls, fields: dict[str, Any]) -> OperatingPoint:
        """From the fields as JSON holds them."""
        plain = {name: value for name, value in fields.items() if name != "scenarios"}
        arrays: Any = {
            name: np.array(v, dtype=float) if isinstance(v, list) else v for name, v in plain.items()
        }
        return cls(**arrays, scenarios=tuple(map(cls.from_lists, fields["scenarios"])))

    @classmethod
    def mean(cls, points: Sequence[OperatingPoint], shares: np.ndarray) -> OperatingPoint:
        if len(points) == 1:
            return points[0]
        given = attrs.asdict(points[0], recurse=False)
        names = [
            name
            for name, value in given.items()
            if value is not None and name not in ("scenarios", "solution")
        ]
        means = {name: shares @ np.array([getattr(point, name) for point in points]) for name in names}
        return cls(**means, scenarios=tuple(points))

    @property
    def each(self) -> tuple[OperatingPoint, ...]:
        """One point for each scenario, or this one alone."""
        return self.scenarios or (self,)

    def in_scenario(self, scenario: int, shared: Network, alone: Network) -> OperatingPoint:
        """One of `each`, for its own network, which sheds nothing where only the others have demand."""
        own, lacking = self.each[scenario], shared.shedding[~np.isin(shared.shed_buses, alone.shed_buses)]
        return attrs.evolve(own, controls=np.delete(own.controls, lacking - shared.n_generators))

    @property
    def settings(self) -> np.ndarray:
        """Every control: `dispatch`, then `controls`."""
        return np.concatenate([self.dispatch, self.controls])

    @property
    def carried(self) -> np.ndarray:
        """What counts against each branch's rating."""
        return np.abs(self.flows) if self.apparent is None else self.apparent

    def alpha(self, network: Network) -> np.ndarray:
        """(π_to − π_from)·f per branch: the rate at which cost changes as the branch fades out."""
        if self.fade is not None:
            return self.fade
        rates = [(p.prices[network.to_bus] - p.prices[network.from_bus]) * p.flows for p in self.each]
        return np.mean(rates, axis=0)

    def mismatch(self, network: Network) -> np.ndarray:
        """(θ_from − θ_to − shift)/|x| per branch, in MW: what an open branch's big-M must cover."""
        drop = self.angles[network.from_bus] - self.angles[network.to_bus]
        return (drop - network.shift) * network.mw_per_radian

    def check_one_way(self, network: Network) -> None:
        """Refuse a dispatch in which a line runs both ways at once, which burns power that nobody wants."""
        place = {str(label): at for at, label in enumerate(network.link_ids)}
        pairs = {
            line: [at, place[line + BACKWARDS]] for line, at in place.items() if line + BACKWARDS in place
        }
        for own in self.each if pairs else ():
            if both := [line for line, ways in pairs.items() if own.controls[ways].min() > _IDLE_MW]:
                raise InputError(
                    f"{each_of('DC line', both)} would run both ways at once, to burn surplus power in its "
                    "losses, and a choice of direction is not modelled: let it run one way only"
                )


@attrs.frozen(eq=False)
class Conflict:
    """The branches in a minimal infeasible subsystem, as masks.

    `kirchhoff` marks those whose Kirchhoff equation takes part: feasibility needs one of them
    opened. `limits` marks those whose rating or angle limit takes part.
    """

    kirchhoff: np.ndarray
    limits: np.ndarray
