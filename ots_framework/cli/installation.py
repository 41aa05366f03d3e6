"""`ots cases`, `solvers` and `compile`: the commands about the installation."""

import ots_framework as ots
from ots_framework.cli.options import Json
from ots_framework.cli.output import say, show, show_json, showing_progress
from ots_framework.common.errors import install_command


def cases(*, as_json: Json = False) -> None:
    """List the cases that are known by name."""
    names = ots.case_names()
    show_json({"cases": names}) if as_json else print("\n".join(names))
    if not any(name.startswith("pglib") for name in names):
        say(f"for the PGLib cases, run {install_command('cases')}")


def solvers(*, as_json: Json = False) -> None:
    """List the solvers, and which are installed."""
    from ots_framework.report.terminal import table
    from ots_framework.solvers import SOLVERS

    if as_json:
        found = {
            name: {"version": info.version, "free_size": info.free_size} for name, info in SOLVERS.items()
        }
        show_json({"solvers": found})
        return
    columns = ["solver", "version", "largest model without a licence"]
    rows = [
        (name, info.version or f"missing: {install_command(name)}", info.free_size)
        for name, info in SOLVERS.items()
    ]
    show(table(columns, rows, left=columns))


def compile_searches() -> None:
    """Compile the searches now, so that no solve has to. It takes a minute or a few, once."""
    from ots_framework.search.compilation.kernels import compile_all

    with showing_progress() as progress:
        folders = compile_all(progress)
    print("The searches are compiled. They are kept in:", *sorted(folders), sep="\n  ")
