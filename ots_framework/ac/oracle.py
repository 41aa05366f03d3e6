"""The AC optimal power flow as an oracle."""

import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ots_framework.common.errors import InputError, OutOfTime, listing, require
from ots_framework.grid.grid import Grid
from ots_framework.io.ac_data import ac_data
from ots_framework.oracles.base import OPFOracle
from ots_framework.oracles.diagnosis import capacity_fault
from ots_framework.oracles.point import Conflict, OperatingPoint
from ots_framework.physics.ac import ACData, ACProgram, ACSolution, Iterate
from ots_framework.problem.problem import Problem


def can_price_in_ac(grid: Grid) -> bool:
    """Whether the grid has AC data, and nothing that the AC model refuses."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        return _checked_data(grid) is not None
    return False


def _checked_data(grid: Grid) -> ACData:
    data, network = ac_data(grid), grid.network
    if controls := range(network.n_generators, network.n_controls):
        raise InputError(f"the AC model cannot dispatch {listing(map(network.control_name, controls))}")
    return data


class ACOracle(OPFOracle):
    """MATPOWER's AC-OPF, by Ipopt. Needs the `ac` extra, and a MATPOWER case or pandapower network.

    It has taps, shifts, charging, shunts, voltage and reactive limits, angle limits, and ratings at both
    ends: in MVA, or on the current in a pandapower network. A cost is a local optimum. Ipopt starts from the
    last point, then flat, then from the file's voltages; if all fail, no dispatch is found, which does not
    show that there is none. It honours scenarios, and refuses security, priced overloads, a held dispatch,
    links and moving phase shifters.

    Parameters
    ----------
    grid : Grid or Problem
        What is to be priced.

    Raises
    ------
    InputError
        If the grid has no AC data, or the problem has a part that is refused.
    MissingExtraError
        If the `ac` extra is not installed.

    Examples
    --------
    >>> import ots_framework as ots
    >>> opf = ots.ACOracle(ots.read_grid("pglib_opf_case5_pjm")).solve()
    >>> opf.status, round(opf.cost), round(float(opf.voltages.max()), 2)
    ('feasible', 17552, 1.1)
    """

    honours = frozenset({"scenarios"})
    physics = "ac"
    can_be_sent = True

    def __init__(self, grid: Grid | Problem) -> None:
        super().__init__(grid)
        self._data = [_checked_data(scenario) for scenario in self.problem.grids]
        require("casadi", "ac")
        # Whether to try the other starts when the warm one fails.
        self.tries_every_start = True
        self.iterates: dict[int, Iterate] = {}
        self._programs: dict[object, ACProgram] = {}

    def optimise(self, closed: np.ndarray) -> OperatingPoint | None:
        points = []
        for scenario in range(len(self._data)):
            if (point := self._point(scenario, closed)) is None:
                return None
            points.append(point)
        return OperatingPoint.mean(points, self.problem.shares)

    def cost_by_scenario(self, closed: np.ndarray) -> list[float | None]:
        points = (self._point(scenario, closed) for scenario in range(len(self._data)))
        return [point.cost if point else None for point in points]

    def explain(self, closed: np.ndarray) -> str:
        fault = capacity_fault(self.network, closed) if not self.problem.scenarios else None
        return "no AC dispatch found" + (f": {fault}" if fault else " from any start; one may still exist")

    def conflict(self, closed: np.ndarray) -> Conflict:
        """Empty: a local solver's failure blames no branch."""
        return Conflict(np.zeros_like(closed), np.zeros_like(closed))

    def reset(self) -> None:
        self.iterates.clear()

    def _point(self, scenario: int, closed: np.ndarray) -> OperatingPoint | None:
        network = self.problem.networks[scenario]
        if (found := next(filter(None, self._attempts(scenario, closed)), None)) is None:
            return None
        self.iterates[scenario] = found.iterate
        arrays = {
            name: value for name, value in found._asdict().items() if name not in ("dispatch", "iterate")
        }
        return OperatingPoint.of(network, found.dispatch, 0.0, **arrays)

    def _attempts(self, scenario: int, closed: np.ndarray) -> Iterator[ACSolution | None]:
        network, data = self.problem.networks[scenario], self._data[scenario]
        key = tuple(unit.cost for unit in self.problem.grids[scenario].generators), data.equations_key
        if key not in self._programs:
            self._programs[key] = ACProgram(network, data, lambda: self.deadline.expired)
        program = self._programs[key]
        warm = [self.iterates[scenario]] if scenario in self.iterates else []
        cold = [program.start(network, data, flat=flat) for flat in (True, False)]
        for start in warm + cold if self.tries_every_start else (warm or cold)[:1]:
            found = None if self.deadline.expired else program.solve(network, data, closed, start)
            if found is None and self.deadline.expired:
                raise OutOfTime
            yield found
