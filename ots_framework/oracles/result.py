"""What an oracle answers: bare arrays for inner loops, and a labelled view for users."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid
from ots_framework.grid.network import Network
from ots_framework.oracles.diagnosis import why_infeasible

if TYPE_CHECKING:
    import xarray as xr


@attrs.frozen(eq=False)
class OperatingPoint:
    """A least-cost dispatch as arrays in the order of `grid.network`.

    `cost` is per hour, `dispatch` and `flows` in MW, `angles` in radians, `prices` per MWh.
    """

    cost: float
    dispatch: np.ndarray
    flows: np.ndarray
    angles: np.ndarray
    prices: np.ndarray
    controls: np.ndarray = attrs.field(factory=lambda: np.empty(0), kw_only=True)

    @property
    def settings(self) -> np.ndarray:
        """Every control: `dispatch`, then the links and phase shifters in `controls`."""
        return np.concatenate([self.dispatch, self.controls])

    def alpha(self, network: Network) -> np.ndarray:
        """(π_to − π_from)·f per branch: the rate at which cost changes as the branch fades out."""
        return (self.prices[network.to_bus] - self.prices[network.from_bus]) * self.flows

    def mismatch(self, network: Network) -> np.ndarray:
        """(θ_from − θ_to − shift)/|x| per branch, in MW: what an open branch's big-M must cover."""
        drop = self.angles[network.from_bus] - self.angles[network.to_bus]
        return (drop - network.shift) * network.mw_per_radian


@attrs.frozen(eq=False)
class Conflict:
    """The branches in a minimal infeasible subsystem, as masks.

    `kirchhoff` marks those whose Kirchhoff equation takes part: feasibility needs one of them
    opened. `limits` marks those whose rating or angle limit takes part.
    """

    kirchhoff: np.ndarray
    limits: np.ndarray


class OPFResult:
    """The DC-OPF of one topology. Arrays are labelled with the grid's ids, in service only.

    >>> import ots_framework as ots
    >>> opf = ots.opf(ots.read_grid("paper7"))
    >>> opf.status, round(opf.cost, 2), round(float(opf.dispatch.sel(generator=1)), 2)
    ('optimal', 3.5, 1.5)
    """

    def __init__(
        self,
        grid: Grid,
        closed: np.ndarray,
        point: OperatingPoint | None,
        find_conflict: Callable[[np.ndarray], Conflict],
    ) -> None:
        self.grid = grid
        self.closed = closed
        self._point = point
        self._find_conflict = find_conflict

    @property
    def feasible(self) -> bool:
        return self._point is not None

    @property
    def status(self) -> str:
        """Either "optimal" or "infeasible"."""
        return "optimal" if self.feasible else "infeasible"

    @property
    def cost(self) -> float | None:
        """Per hour; None if infeasible."""
        return self._point.cost if self._point else None

    @property
    def open_branches(self) -> tuple[Id, ...]:
        return self.grid.network.ids(~self.closed)

    @property
    def point(self) -> OperatingPoint:
        """The same figures as bare arrays."""
        if self._point is None:
            raise InputError("this topology is infeasible, so it has no dispatch, flows or prices")
        return self._point

    @cached_property
    def dispatch(self) -> xr.DataArray:
        """Each generator's output in MW."""
        return self._labelled("dispatch", "generator", self.point.dispatch, "MW")

    @cached_property
    def flows(self) -> xr.DataArray:
        """Each branch's flow in MW, positive from its from bus."""
        return self._labelled("flow", "branch", self.point.flows, "MW")

    @cached_property
    def loading(self) -> xr.DataArray:
        """Each branch's flow as a share of its rating; 0 if unrated."""
        share = np.abs(self.point.flows) / self.grid.network.rating
        return self._labelled("loading", "branch", share, "1")

    @cached_property
    def angles(self) -> xr.DataArray:
        """Each bus's angle in degrees, 0 at one bus of each island."""
        network, angles = self.grid.network, self.point.angles
        islands = network.islands(self.closed)
        relative = angles - angles[network.references(islands)][islands]
        return self._labelled("angle", "bus", np.degrees(relative), "degree")

    @cached_property
    def prices(self) -> xr.DataArray:
        """The cost of one more MWh at each bus."""
        return self._labelled("price", "bus", self.point.prices, "per MWh")

    @cached_property
    def alpha(self) -> xr.DataArray:
        """Fuller's α = (π_to − π_from)·f, per hour. Negative suggests that opening saves."""
        return self._labelled("alpha", "branch", self.point.alpha(self.grid.network), "per hour")

    @property
    def congested_branches(self) -> tuple[Id, ...]:
        """The closed branches that are at their rating or an angle limit."""
        network, flows = self.grid.network, self.point.flows
        slack = np.minimum(network.flow_max - flows, flows - network.flow_min)
        return network.ids(self.closed & (slack < 1e-5))

    @property
    def infeasible_branches(self) -> tuple[Id, ...]:
        """The branches of a minimal infeasible subsystem; empty if feasible."""
        if self.feasible:
            return ()
        return self.grid.network.ids(self._conflict.kirchhoff | self._conflict.limits)

    @property
    def limiting_branches(self) -> tuple[Id, ...]:
        """Those of `infeasible_branches` whose own limit cannot be kept."""
        return () if self.feasible else self.grid.network.ids(self._conflict.limits)

    def summary(self) -> dict[str, Any]:
        """The figures as plain data: what `ots opf --json` prints."""
        network = self.grid.network
        facts = {
            "status": self.status,
            "cost": self.cost,
            "total_demand_mw": self.grid.total_demand,
            "open_branches": self.open_branches,
        }
        if self._point is None:
            return facts | {"reason": why_infeasible(self), "infeasible_branches": self.infeasible_branches}
        return facts | {
            "congested_branches": self.congested_branches,
            "dispatch_mw": dict(zip(network.generator_ids, self._point.dispatch.tolist(), strict=True)),
            "flows_mw": dict(zip(network.branch_ids, self._point.flows.tolist(), strict=True)),
            "prices": dict(zip(network.bus_ids, self._point.prices.tolist(), strict=True)),
        }

    @cached_property
    def _conflict(self) -> Conflict:
        return self._find_conflict(self.closed)

    def _labelled(self, name: str, dim: str, values: np.ndarray, units: str) -> xr.DataArray:
        import xarray as xr

        ids = list(getattr(self.grid.network, f"{dim}_ids"))
        return xr.DataArray(values + 0.0, {dim: ids}, dim, name, {"units": units})

    def __repr__(self) -> str:
        cost = "" if self.cost is None else f", cost {self.cost:,.2f}"
        return f"<OPFResult: {self.status}{cost}, {len(self.open_branches)} open>"
