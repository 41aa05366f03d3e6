"""The package's errors. Each message is one sentence that a user can act on."""

import importlib
import inspect
import re
import traceback
import warnings
from collections.abc import Iterable, Sequence
from importlib import metadata
from itertools import takewhile
from pathlib import Path
from types import ModuleType
from typing import Any


class OTSError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(OTSError, ValueError):
    """A file, grid or option is wrong. The message names the place and the cause."""


class MissingCosts(InputError):
    """A file gives no generation costs."""


class CostsNeeded(MissingCosts):
    """A grid that has a dispatch and no costs is asked for its cheapest dispatch."""

    def __str__(self) -> str:
        return f"{self.fault}: give hold_dispatch or redispatch_cost in a Problem, or read it with costs"

    @property
    def fault(self) -> str:
        return f"{self.args[0]} has no generation costs"


class NoDispatchToHold(InputError):
    """The dispatch is to be held, and the grid has none that meets its demand."""


class SolverError(OTSError, RuntimeError):
    """A solver refused a model or failed on it."""


class OutOfTime(OTSError):
    """A deadline passed in the middle of a solve. Whoever set the deadline catches this."""


class MissingExtraError(OTSError, ImportError):
    """An optional package is not installed. The message gives the install command."""


class InputWarning(UserWarning):
    """How part of the input was read, or what was left out on request."""


def warn(message: str) -> None:
    """An `InputWarning` that points at the first caller outside this package."""
    callers = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    inside = len(list(takewhile(lambda name: name.startswith("ots_framework."), callers)))
    warnings.warn(message, InputWarning, stacklevel=inside + 1)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say in one line how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"the {extra} extra is needed, and {module.partition('.')[0]} is not installed: "
            f"run {install_command(extra)}"
        ) from error


def install_command(extra: str) -> str:
    """Names an extra's own packages, which is right however this package itself was installed."""
    try:
        needs = metadata.requires("ots-framework") or []
    except metadata.PackageNotFoundError:
        needs = []
    packages = [need.partition(";")[0].strip() for need in needs if re.search(f"extra == .{extra}.$", need)]
    return "pip install " + " ".join(f'"{package}"' for package in packages or [f".[{extra}]"])


def listing(items: Iterable[object], most: int = 8) -> str:
    """Name the first few items, and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def plural(noun: str) -> str:
    return noun + ("es" if noun.endswith(("s", "ch")) else "s")


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or plural(one)}"


def by_name(kind: str, items: Iterable[object], most: int = 8) -> str:
    """Such as "bus 3", or "buses 3, 7"."""
    items = list(items)
    return f"{kind if len(items) == 1 else plural(kind)} {listing(items, most)}"


def each_of(kind: str, items: Iterable[object], most: int = 8) -> str:
    """Such as "bus 3", or "each of the buses 3, 7": the subject of a verb in the singular."""
    items = list(items)
    return ("each of the " if len(items) > 1 else "") + by_name(kind, items, most)


def not_modelled(origin: object, unmodelled: Iterable[str]) -> InputError:
    return InputError(
        f"{origin}: this is not modelled, and can change the answer: {'; '.join(unmodelled)}. "
        "To go on without it, give --leave-out-unmodelled (leave_out_unmodelled=True in Python)"
    )


def with_left_out(table: Any, unmodelled: Sequence[str]) -> Any:
    """A table has no place for a remark, so each of its rows says what was left out."""
    return table.assign(left_out="; ".join(unmodelled)) if unmodelled else table


def left_out(unmodelled: Iterable[str]) -> list[str]:
    return [f"left out, though it can change the answer: {what}" for what in unmodelled]


def note_line(note: str) -> str:
    """A note with the word that says what it is, unless it says so itself."""
    return note if note.startswith("warning: ") else f"note: {note}"


def printable(text: str) -> str:
    """Without the control characters that could drive a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def describe(error: BaseException) -> str:
    """An error in one line, with the last place where it passed through the user's own code."""
    if isinstance(error, OTSError):
        return str(error)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not {"ots_framework", "site-packages"} & set(Path(frame.filename).parent.parts[-4:])
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
