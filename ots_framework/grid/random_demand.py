"""The paper's demand scenarios."""

import attrs
import numpy as np

from ots_framework.common.limits import SCENARIOS, check_scenarios
from ots_framework.common.validation import fraction, positive, whole
from ots_framework.grid.components import Id
from ots_framework.grid.grid import Grid


@attrs.frozen
class RandomDemand:
    """Random demands, as in the paper: each bus's demand is scaled by a uniform number of its own.

    Call it with a grid to get the MW by scenario and bus. Asking for more scenarios with the same seed leaves
    the earlier ones as they were.

    Parameters
    ----------
    count : int
        How many scenarios, at most 100,000.
    level : float, default 1
        A factor on every bus's demand.
    spread : float, default 0.05
        Each bus's own factor is from 1 − `spread` to 1 + `spread`.
    seed : int, default 0
        The seed of everything random.

    Examples
    --------
    >>> import ots_framework as ots
    >>> scenarios = ots.RandomDemand(3, level=1.05)(ots.read_grid("paper14"))
    >>> list(scenarios), 0.95 < scenarios["1"][3] / (1.05 * 94.2) < 1.05
    (['1', '2', '3'], True)
    """

    count: int = attrs.field(validator=whole(1, SCENARIOS.most))
    level: float = attrs.field(default=1.0, validator=positive)
    spread: float = attrs.field(default=0.05, validator=fraction)
    seed: int = attrs.field(default=0, validator=whole(0))

    def __call__(self, grid: Grid) -> dict[str, dict[Id, float]]:
        check_scenarios(
            self.count, len(grid.buses), f"{self.count:,} random demands on {grid.name or 'a grid'}"
        )
        rng = np.random.default_rng(self.seed)
        factors = self.level * rng.uniform(1 - self.spread, 1 + self.spread, (self.count, len(grid.buses)))
        ids, demands = [bus.id for bus in grid.buses], factors * [bus.demand for bus in grid.buses]
        return {
            str(number): dict(zip(ids, row.tolist(), strict=True)) for number, row in enumerate(demands, 1)
        }
