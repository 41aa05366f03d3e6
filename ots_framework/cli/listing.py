"""`ots cases` and `ots solvers`."""

import ots_framework as ots
from ots_framework.cli.options import Json
from ots_framework.cli.output import say, show, show_json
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
        show_json(
            {
                "solvers": {
                    name: {"version": info.version, "free_size": info.free_size}
                    for name, info in SOLVERS.items()
                }
            }
        )
        return
    columns = ["solver", "version", "largest model without a licence"]
    rows = [
        (name, info.version or f"missing: {install_command(name)}", info.free_size)
        for name, info in SOLVERS.items()
    ]
    show(table(columns, rows, left=columns))
