"""A failed check: the grid, what went wrong on it, and how to see it again."""

import math
import textwrap
from pathlib import Path

import attrs

from ots_framework.common.errors import InputError
from ots_framework.common.files import PathLike, write_text
from ots_framework.grid.components import Branch, Bus, Generator, Id
from ots_framework.grid.costs import PolynomialCost
from ots_framework.grid.grid import Grid
from ots_framework.io.matpower.write import case_fields, case_text
from ots_framework.problem.problem import Problem


@attrs.frozen
class Counterexample:
    """A small case on which a check fails.

    Attributes
    ----------
    grid : Grid
        The grid.
    problem : str
        What goes wrong, in words.
    open_branches : tuple of ids
        The plan under which it does.
    max_open : int or None
        The budget.
    branch : id or None
        The branch whose big-M is too small, if that is the fault.
    given, needed : float or None
        That big-M, and the one that the plan needs, in MW.
    asked : Problem or None
        The whole problem, if it had more to it than the grid and the budget.
    """

    grid: Grid
    problem: str
    open_branches: tuple[Id, ...] = ()
    max_open: int | None = None
    branch: Id | None = None
    given: float | None = None
    needed: float | None = None
    asked: Problem | None = None

    def save(self, path: PathLike) -> None:
        """Write the grid as a MATPOWER case that `ots solve` reads, with this report as a comment.

        Parameters
        ----------
        path : str or path
            It ends in .m.

        Raises
        ------
        InputError
            If it does not.
        """
        if Path(path).suffix != ".m":
            raise InputError(f"{path}: a counterexample is saved as .m")
        header, body = case_text(case_fields(self.grid), Path(path).stem).split("\n", 1)
        write_text(path, "\n".join([header, textwrap.indent(str(self), "% ", lambda _: True), body]))

    def __str__(self) -> str:
        lines = [self.problem]
        if self.branch is not None:
            lines.append(
                f"  branch {self.branch}: M given {self.given:.6g} MW, M needed {self.needed:.6g} MW"
            )
        budget = "" if self.max_open is None else f" (at most {self.max_open})"
        lines.append(f"  open branches: {', '.join(map(str, self.open_branches)) or 'none'}{budget}")
        lines += _asked(self.asked) if self.asked else []
        lines.append(f"  grid, on {self.grid.base_mva:g} MVA:")
        lines += [f"    {_bus(bus)}" for bus in self.grid.buses]
        lines += [f"    {_branch(branch)}" for branch in self.grid.branches]
        lines += [f"    {_generator(unit)}" for unit in self.grid.generators]
        lines += [f"    {link!r}" for link in self.grid.links]
        return "\n".join(lines)


class CheckFailed(AssertionError):
    """A claim does not hold.

    Parameters
    ----------
    counterexample : Counterexample
        The smallest case that was found. It is kept under the same name.
    """

    def __init__(self, counterexample: Counterexample) -> None:
        super().__init__(counterexample)
        self.counterexample = counterexample


def _asked(problem: Problem) -> list[str]:
    lines = [f"  {name}: {getattr(problem, name)}" for name in sorted(problem.features - {"scenarios"})]
    for scenario in problem.scenarios:
        changed = [
            write(new)
            for table, write in (("buses", _bus), ("branches", _branch), ("generators", _generator))
            for new, old in zip(getattr(scenario.grid, table), getattr(problem.grid, table), strict=False)
            if new != old
        ]
        lines.append(
            f"  scenario {scenario.name}, weight {scenario.weight:g}: {'; '.join(changed) or 'as the grid'}"
        )
    return lines


def _bus(bus: Bus) -> str:
    return f"bus {bus.id}: demand {bus.demand:g} MW" + (f", shunt {bus.shunt:g} MW" if bus.shunt else "")


def _branch(branch: Branch) -> str:
    details = {
        f"x {branch.reactance:g}": True,
        f"rating {branch.rating:g} MW": branch.rating < math.inf,
        "unrated": branch.rating == math.inf,
        f"tap {branch.tap:g}": branch.tap != 1,
        f"shift {branch.shift:g} deg": branch.shift != 0,
        f"angle {branch.angle_min:g} to {branch.angle_max:g} deg": branch.angle_max < math.inf
        or branch.angle_min > -math.inf,
        f"shift range {branch.shift_range} deg": branch.shift_range is not None,
        f"{branch.circuits} circuits": branch.circuits > 1,
        "fixed": not branch.switchable,
        "out of service": not branch.in_service,
    }
    shown = ", ".join(text for text, applies in details.items() if applies)
    return f"branch {branch.id}: {branch.from_bus} -> {branch.to_bus}, {shown}"


def _generator(unit: Generator) -> str:
    cost = unit.cost
    price = (
        f"{cost.linear:g} per MWh" if isinstance(cost, PolynomialCost) and not cost.quadratic else repr(cost)
    )
    state = "" if unit.in_service else ", out of service"
    state += "" if unit.output is None else f", output {unit.output:g} MW"
    return f"generator {unit.id}: bus {unit.bus}, {unit.p_min:g} to {unit.p_max:g} MW, {price}{state}"
