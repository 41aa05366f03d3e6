"""The `ots` command: argument parsing and printing, and no logic."""

import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import NoReturn

from cyclopts import App, CycloptsError, Parameter

from ots_framework import __version__
from ots_framework.cli import (
    checking,
    curative,
    installation,
    output,
    scheduling,
    solving,
    studying,
    suggestions,
)
from ots_framework.cli.output import BAD_INPUT, INTERRUPTED, NO_ANSWER, say
from ots_framework.common.errors import CostsNeeded, InputWarning, OTSError
from ots_framework.common.names import command_names
from ots_framework.common.supervision import has_work_left_behind

app = App(
    name="ots",
    help="DC optimal transmission switching: which lines to open, what that saves, and how sure it is.",
    help_format="plaintext",
    version=__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
_COMMANDS: tuple[Callable[..., object], ...] = (
    solving.solve, curative.remedies, scheduling.schedule, solving.opf, solving.bigm, solving.report,
    checking.check, studying.compare, studying.tune, installation.cases, installation.solvers,
)  # fmt: skip
for order, command in enumerate(_COMMANDS):
    app.command(command, sort_key=order)
app.command(installation.compile_searches, name="compile", sort_key=len(_COMMANDS))


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 with an answer, 1 with none, 2 for bad input or usage."""
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")
    output.arguments.set(sys.argv[1:] if arguments is None else arguments)
    command_names.set({})
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            return app(arguments, exit_on_error=False, print_error=False) or 0
        except CostsNeeded as error:
            say(f"error: {error.fault}; {suggestions.without_costs()}")
            return BAD_INPUT
        except (OTSError, CycloptsError) as error:
            say(f"error: {error}")
            return BAD_INPUT
        except MemoryError:
            say("error: out of memory; fewer outages or scenarios need less")
            return NO_ANSWER
        except KeyboardInterrupt:
            say("interrupted")
            return INTERRUPTED
        except BrokenPipeError:  # As in `ots cases | head`.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return NO_ANSWER


def run() -> NoReturn:
    """The `ots` program. It does not wait for a solver's step that outlasted the time limit."""
    status = main()
    if has_work_left_behind():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)
