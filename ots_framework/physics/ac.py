"""MATPOWER's AC-OPF in polar form, built once in CasADi for every topology and demand."""

from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ots_framework.common.errors import require
from ots_framework.grid.graph import connectivity
from ots_framework.grid.network import Network

# The adaptive barrier stalls from a flat start on some grids of thousands of buses.
_COLD = {"print_level": 0, "sb": "yes", "max_iter": 400, "tol": 1e-7, "mu_strategy": "monotone"}
_WARM = _COLD | {
    "max_iter": 60,
    "mu_init": 1e-3,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-4,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_mult_bound_push": 1e-4,
}
# Ipopt may call a point acceptable that is this far out, in per unit. We do not.
_FEASIBLE = 1e-6


@attrs.frozen(eq=False)
class ACData:
    """Arrays in the order of `grid.network`. Power is in MW and MVAr, the rest per unit and in radians.

    `demand` is complex, and `shunt` and `charging` are admittances. `ratio` is each branch's complex
    tap, on its from side. `voltage` and `angle` are where the file has the buses. If `limits_current`,
    a rating is the MVA at 1 pu of a limit on the current, as in pandapower. `reactive_share` is the MVAr
    for each MW of a dispatchable load that keeps its power factor, and NaN for any other unit.
    """

    demand: np.ndarray
    shunt: np.ndarray
    v_min: np.ndarray
    v_max: np.ndarray
    voltage: np.ndarray
    angle: np.ndarray
    impedance: np.ndarray
    charging: np.ndarray
    ratio: np.ndarray
    angle_min: np.ndarray
    angle_max: np.ndarray
    q_min: np.ndarray
    q_max: np.ndarray
    reactive_share: np.ndarray
    limits_current: bool

    @property
    def equations_key(self) -> bytes:
        """The same for two sets of data that differ only in their demands, shunts and limits."""
        parts = [self.impedance, self.charging, self.ratio, self.reactive_share]
        return np.concatenate([*parts, [self.limits_current]]).tobytes()


class Iterate(NamedTuple):
    """Ipopt's variables and, to start warm from, its multipliers."""

    x: np.ndarray
    lam_x: np.ndarray | None = None
    lam_g: np.ndarray | None = None


class ACSolution(NamedTuple):
    """In MW, MVAr, MVA, per unit and radians. `fade` is the cost's slope as each branch fades out."""

    angles: np.ndarray
    voltages: np.ndarray
    dispatch: np.ndarray
    reactive: np.ndarray
    flows: np.ndarray
    apparent: np.ndarray
    prices: np.ndarray
    fade: np.ndarray
    iterate: Iterate


class ACProgram:
    """Each branch's status is a parameter that multiplies its flows. So are the demands and shunts.

    It serves every network with the same branches and costs. Ipopt ends when `must_stop()` says so.
    """

    def __init__(self, network: Network, data: ACData, must_stop: Callable[[], bool]) -> None:
        casadi = require("casadi", "ac")
        n, m, count, base = network.n_buses, network.n_branches, network.n_generators, network.base_mva
        costs, lines = network.costs, network.costs.segments
        owners, owner_of = np.unique(lines.generator, return_inverse=True)
        self._money = costs.typical_price * base
        self._sizes = [n, n, count, count, len(owners)]
        # MX keeps vectors whole. SX expands each entry, and takes fifteen times as long to build.
        angle, voltage, p, q, piecewise = (casadi.MX.sym("x", size) for size in self._sizes)
        status, p_load, q_load, g_shunt, b_shunt = (casadi.MX.sym("p", size) for size in (m, n, n, n, n))

        def times(matrix: Any, vector: Any) -> Any:
            return casadi.mtimes(casadi.DM(sparse.csc_matrix(matrix)), vector)

        starts, ends = (
            sparse.eye_array(n, format="csr")[buses] for buses in (network.from_bus, network.to_bus)
        )
        series, drop = 1 / data.impedance, times(starts - ends, angle)
        v_from = times(starts, voltage)
        v_to = times(ends, voltage)
        cos = casadi.cos(drop)
        sin = casadi.sin(drop)

        def power(own: np.ndarray, across: np.ndarray, near: Any, sine: Any) -> tuple[Any, Any]:
            """What enters a branch at one end: V·conj(own·V + across·V_far)."""
            g, b, both = casadi.DM(across.real), casadi.DM(across.imag), v_from * v_to
            real = casadi.DM(own.real) * near**2 + both * (g * cos + b * sine)
            return status * real, status * (both * (g * sine - b * cos) - casadi.DM(own.imag) * near**2)

        own = series + data.charging / 2
        p_from, q_from = power(own / np.abs(data.ratio) ** 2, -series / data.ratio.conj(), v_from, sin)
        p_to, q_to = power(own, -series / data.ratio, v_to, -sin)
        feed, square = network.injection, voltage**2
        apparent = [p_from**2 + q_from**2, p_to**2 + q_to**2]
        if data.limits_current:
            apparent = [apparent[0] / v_from**2, apparent[1] / v_to**2]
        slopes = sparse.diags_array(lines.slope * base / self._money)
        on_segment = slopes @ sparse.eye_array(count, format="csr")[lines.generator]
        on_owner = np.eye(len(owners))[owner_of]
        cost_rows = [times(on_owner, piecewise) - times(on_segment, p)] if len(owners) else []
        loads = np.flatnonzero(np.isfinite(data.reactive_share))
        of_loads, shares = sparse.eye_array(count, format="csr")[loads], np.nan_to_num(data.reactive_share)
        power_factors = [times(of_loads, q - casadi.DM(shares) * p)] if len(loads) else []
        self._n_equations = 2 * n + len(loads)
        rows = casadi.vertcat(
            times(feed, p) - p_load - g_shunt * square - times(starts.T, p_from) - times(ends.T, p_to),
            times(feed, q) - q_load + b_shunt * square - times(starts.T, q_from) - times(ends.T, q_to),
            *power_factors,
            *apparent,
            drop,
            *cost_rows,
        )
        self._intercepts = lines.intercept / self._money
        cost = casadi.dot(casadi.DM(costs.linear * base), p)
        cost += casadi.dot(casadi.DM(costs.quadratic * base**2), p**2)
        x = casadi.vertcat(angle, voltage, p, q, piecewise)
        given = casadi.vertcat(status, p_load, q_load, g_shunt, b_shunt)
        # With no costs at all, the objective would be an empty matrix.
        objective = casadi.densify(cost / self._money + casadi.sum1(piecewise))
        nlp = {"x": x, "p": given, "f": objective, "g": rows}
        self._flows = casadi.Function("flows", [x, given], [p_from, casadi.sqrt(casadi.fmax(*apparent))])

        self._watch = _stop_callback(casadi, must_stop)
        quiet = {"print_time": False, "show_eval_warnings": False, "iteration_callback": self._watch}
        self._cold = casadi.nlpsol("cold", "ipopt", nlp, quiet | {"ipopt": _COLD})
        names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
        derivatives = {option: self._cold.get_function(name) for option, name in names.items()}
        self._warm = casadi.nlpsol("warm", "ipopt", nlp, quiet | derivatives | {"ipopt": _WARM})

    def start(self, network: Network, data: ACData, *, flat: bool) -> Iterate:
        """All voltages at 1, or where the file has them; outputs in the middle of their ranges."""
        costs, base = network.costs, network.base_mva
        voltage = np.clip(np.ones(network.n_buses) if flat else data.voltage, data.v_min, data.v_max)
        angle = _vector_group_angles(network) if flat else data.angle
        angle = angle - angle[network.reference_buses][network.island]
        width = costs.highest - costs.lowest
        share = np.clip((network.load.sum() - costs.lowest.sum()) / (width.sum() or 1), 0, 1)
        output = costs.lowest + (0.5 if flat else share) * width
        reactive = np.clip(0, data.q_min, data.q_max)
        return Iterate(
            np.concatenate([angle, voltage, output / base, reactive / base, np.zeros(self._sizes[-1])])
        )

    def solve(self, network: Network, data: ACData, closed: np.ndarray, start: Iterate) -> ACSolution | None:
        """A local optimum; None if Ipopt finds none from this start, which proves nothing."""
        base, n = network.base_mva, network.n_buses
        swing, free = np.full(n, np.inf), np.full(self._sizes[-1], np.inf)
        swing[network.references(network.islands(closed))] = 0.0
        low, high = network.control_bounds
        most = np.tile(np.where(closed, network.rating / base, np.inf) ** 2, 2)
        unbounded = np.full(2 * len(closed), -np.inf)
        given = np.concatenate(
            [closed, data.demand.real / base, data.demand.imag / base, data.shunt.real, data.shunt.imag]
        )
        lower = np.concatenate(
            [
                np.zeros(self._n_equations),
                unbounded,
                np.where(closed, data.angle_min, -np.inf),
                self._intercepts,
            ]
        )
        upper = np.concatenate(
            [
                np.zeros(self._n_equations),
                most,
                np.where(closed, data.angle_max, np.inf),
                self._intercepts + np.inf,
            ]
        )
        is_warm = start.lam_g is not None
        solver = self._warm if is_warm else self._cold
        found = solver(
            x0=start.x,
            p=given,
            lbx=np.concatenate([-swing, data.v_min, low / base, data.q_min / base, -free]),
            ubx=np.concatenate([swing, data.v_max, high / base, data.q_max / base, free]),
            lbg=lower,
            ubg=upper,
            **({"lam_x0": start.lam_x, "lam_g0": start.lam_g} if is_warm else {}),
        )
        x, lam_x, lam_g, lam_p, rows = (
            found[name].full().ravel() for name in ("x", "lam_x", "lam_g", "lam_p", "g")
        )
        breach = np.maximum(lower - rows, rows - upper) / np.maximum(np.abs(rows), 1)
        if not (solver.stats()["success"] and breach.max() < _FEASIBLE):
            return None
        angles, voltages, p, q, _ = np.split(x, np.cumsum(self._sizes)[:-1])
        flows, apparent = (base * part.full().ravel() for part in self._flows(x, given))
        prices, fade = -lam_g[:n] * self._money / base, lam_p[: len(closed)] * self._money
        return ACSolution(
            angles, voltages, base * p, base * q, flows, apparent, prices, fade, Iterate(x, lam_x, lam_g)
        )


def _vector_group_angles(network: Network) -> np.ndarray:
    """Where the buses stand with no flow, given the multiples of 30° by which transformers turn the phase."""
    turns, angles = np.radians(30) * np.round(network.shift / np.radians(30)), np.zeros(network.n_buses)
    if turns.any():
        tree = connectivity.forest(network.from_bus, network.to_bus)
        free = np.setdiff1d(np.arange(network.n_buses), network.reference_buses)
        angles[free] = spsolve(sparse.csc_array(network.incidence[tree][:, free]), turns[tree])
    return angles


def _stop_callback(casadi: Any, must_stop: Callable[[], bool]) -> Any:
    """What Ipopt calls after each iteration. It asks for none of the iterate, which would be copied."""

    class Watcher(casadi.Callback):
        def __init__(self) -> None:
            super().__init__()
            self.construct("watcher", {})

        def get_n_in(self) -> int:
            return casadi.nlpsol_n_out()

        def get_sparsity_in(self, _: int) -> Any:
            return casadi.Sparsity(0, 0)

        def eval(self, _: Any) -> list[int]:
            return [int(must_stop())]

    return Watcher()
