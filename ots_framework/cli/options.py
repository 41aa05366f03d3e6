"""Options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import ots_framework as ots
from ots_framework.common.errors import InputError

Case = Annotated[str, Parameter(help="A grid file or folder, or a name from `ots cases`.")]
Json = Annotated[bool, Parameter(name="--json", help="Print one JSON object and nothing else on stdout.")]
Solver = Literal["highs", "gurobi", "cplex", "scip"]
STRATEGY_HELP = (
    "lwp, ksp, knn, lwp-dp, obbt, spanning-tree, fixed-path, constant, a preset such as ksp-118N, "
    "file.py:Class or package.module:Class. Parameters follow commas: ksp,k_max=14,l=1"
)


def id_list(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def chosen_branches(grid: Any, listed: str | None, file: Path | None) -> list[Any] | None:
    """The ids of an option and of its file together; None if neither is given."""
    if listed is None and file is None:
        return None
    return [*id_list(listed or ""), *(ots.read_branch_ids(file, grid) if file else ())]


@Parameter(name="*", group="Grid")
@dataclass(frozen=True, kw_only=True)
class GridOptions:
    demand: Path | None = None
    "A table of bus and demand (MW) that replaces the case's."
    costs: str | None = None
    "A table of generator and cost, or one price per MWh for all."
    snapshot: str | None = None
    "Which snapshot of a PyPSA network to read."
    switchable: str | None = None
    "Only these branches may open: ids with commas between."
    switchable_file: Path | None = None
    "Only the branches listed in this file may open."
    lines_only: bool = False
    "No transformer may open."

    def read(self, case: str) -> Any:
        grid = ots.read_grid(case, demand=self.demand, costs=self._costs(), snapshot=self.snapshot)
        chosen = chosen_branches(grid, self.switchable, self.switchable_file)
        if chosen is None and not self.lines_only:
            return grid
        return grid.with_switchable(chosen, lines_only=self.lines_only)

    def inputs(self, case: str) -> tuple[Any, ...]:
        return case, self.demand, self.costs, self.switchable_file

    def _costs(self) -> float | str | None:
        try:
            return None if self.costs is None else float(self.costs)
        except ValueError:
            return self.costs


@Parameter(name="*", group="Solving")
@dataclass(frozen=True, kw_only=True)
class RunOptions:
    time_limit: float = 60.0
    "Seconds of wall time for a whole solve, big-Ms included."
    gap: float = 1e-3
    "Stop when the cost is within this fraction of the bound."
    seed: int = 0
    "The seed of everything random."
    threads: int | None = None
    "Cores for one solve. Default: all, or 1 in a study."


def model_class(name: str | None) -> Any:
    from ots_framework.common import plugins

    if name is None:
        return None
    model = plugins.find(
        name, {"big-m": ots.BigMModel, "cycle": ots.CycleModel, "indicator": ots.IndicatorModel}, "model"
    )
    if not (isinstance(model, type) and issubclass(model, ots.OTSModel)):
        raise InputError(f"{name} is not a subclass of OTSModel")
    return model
