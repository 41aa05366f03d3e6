"""Commands that the CLI suggests. Each is whole, so that it runs as printed."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import attrs

from ots_framework.cli.options import GridOptions, ScenarioOptions, given_options
from ots_framework.cli.output import arguments
from ots_framework.common.errors import InputError, NoDispatchToHold


def after_solve(result: Any, opf_command: Sequence[str], *, with_checks: bool) -> Iterator[str]:
    """What to try next. `opf_command` is the start of an `ots opf` on the same grid and demands."""
    from ots_framework.ac.oracle import can_price_in_ac
    from ots_framework.search.solving.conclusion import suggested_overload_price

    if any("add --overload-price" in note for note in result.notes):
        yield f"try: {_with_options('--overload-price', f'{suggested_overload_price(result.problem):g}')}"
    # The AC optimal power flow would move a held dispatch, and so answer another question.
    is_free_dc_plan = result.physics == "dc" and result.plan and not result.problem.hold_dispatch
    if with_checks and is_free_dc_plan and can_price_in_ac(result.grid):
        plan = ["--open", ",".join(map(str, result.open_branches))] if result.open_branches else []
        plan += [action.option for action in result.plan - result.open_branches]
        yield f"to check the plan in AC, try: {shlex.join([*opf_command, '--ac', *plan])}"


def _with_options(*options: str) -> str:
    """The command that is running, with more options."""
    command, *rest = arguments.get()
    # Whatever follows a bare -- is not read as an option.
    at = rest.index("--") if "--" in rest else len(rest)
    return shlex.join(["ots", command, *rest[:at], *options, *rest[at:]])


def without_costs() -> str:
    """What to do where a command needs costs, and the grid has a dispatch in their place."""
    command, *rest = arguments.get()
    if command not in ("solve", "opf", "compare", "tune"):
        return f"give --costs a table, or one price for all; try: {_with_options('--costs', '1')}"
    has_price = any(word.partition("=")[0] == "--overload-price" for word in rest)
    holding = _with_options("--hold-dispatch", *([] if has_price else ["--overload-price", "1"]))
    return f"give --hold-dispatch, --redispatch-cost, or --costs with a table; try: {holding}"


def opf_command(case: str, grid: GridOptions, demands: ScenarioOptions, seed: int) -> list[str]:
    """The start of an `ots opf` command that reads the same grid and demands."""
    options = {
        "demand": grid.demand,
        "costs": grid.costs,
        "snapshot": grid.snapshot,
        **{flag[2:]: value for flag, value in given_options(grid).items() if flag.startswith("--monitored")},
        "scenarios": demands.scenarios,
        "level": None if demands.level == 1 else demands.level,
        "snapshots": demands.snapshots,
        "seed": seed if seed and demands.scenarios else None,
    }
    given = [f"--{name}={value}" for name, value in options.items() if value is not None]
    if grid.leave_out_unmodelled:
        given.append("--leave-out-unmodelled")
    return ["ots", "opf", f"./{case}" if case.startswith("-") else case, *given]


def naming_the_check(result: Any, name: str | None, case: str, grid: GridOptions) -> Any:
    """The result, with the command that tests its big-Ms in its notes, if its proof rests on their claim."""
    if not (name and result.rests_on_claim and result.big_m) or result.problem.offers.further_kinds:
        return result
    words = ["ots", "check", f"./{name}" if name.startswith("-") else name, f"--case={case}"]
    words += [] if result.max_open is None else [f"--max-open={result.max_open}"]
    words += [flag if value is True else f"{flag}={value}" for flag, value in given_options(grid).items()]
    general = result.big_m.claim_note
    exact = f"{general.rpartition('; ')[0]}; the check to run is `{shlex.join(words)}`"
    return attrs.evolve(result, notes=tuple(exact if note == general else note for note in result.notes))


@contextmanager
def suggesting_a_dispatch(case: str, grid: GridOptions, demands: ScenarioOptions) -> Iterator[None]:
    """Where the file has no dispatch to hold, say how to write one that has."""
    try:
        yield
    except NoDispatchToHold as error:
        if demands.scenarios or demands.snapshots:
            raise
        names = (f"dispatched{number or ''}.m" for number in count())
        unused = next(name for name in names if not Path(name).exists())
        command = shlex.join([*opf_command(case, grid, demands, 0), "--write-case", unused])
        raise InputError(
            f"{case}: {error}; to write a case with its least-cost dispatch, try: {command}"
        ) from None
