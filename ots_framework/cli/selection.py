"""How options name branches, buses, splits and taps."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import ots_framework as ots
from ots_framework.common.errors import InputError


def id_list(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def chosen_branches(
    grid: Any,
    listed: str | None,
    file: Path | None,
    read: Callable[[Path, Any], Any],
    selected: Sequence[Any] | None,
) -> list[Any] | None:
    """The ids of an option, of its file and of its levels and areas together; None if none is given."""
    if listed is None and file is None and selected is None:
        return None
    return [*id_list(listed or ""), *(read(file, grid) if file else ()), *(selected or ())]


def selected(select: Callable[..., Any], option: str, kv: str | None, areas: str | None) -> Any:
    """What `select` gives for an option's -kv and -area forms; None if neither is given."""
    if kv is None and areas is None:
        return None
    number = r"\s*([0-9]+\.?[0-9]*)?\s*"
    span = re.fullmatch(f"{number}(-)?{number}", kv or "")
    if kv is not None and not (span and (span[1] or span[3]) and (span[2] or not span[3])):
        raise InputError(
            f"--{option}-kv {kv}: expected a level such as 380, or a range such as 110-220 or 220-"
        )
    assert span
    low, high = (float(end) if end else None for end in (span[1], span[3] if span[2] else span[1]))
    try:
        return select(min_kv=low, max_kv=high, areas=None if areas is None else id_list(areas))
    except InputError as error:
        given = [
            f"--{option}-{name} {text}" for name, text in (("kv", kv), ("area", areas)) if text is not None
        ]
        raise InputError(f"{' '.join(given)}: {error}") from None


def parsed_tap(text: str) -> Any:
    label, _, setting = text.rpartition("=")
    with suppress(ValueError):
        if label and (setting := setting.strip()).endswith("deg"):
            return ots.Tap(label.strip(), angle=float(setting.removesuffix("deg")))
        if label:
            return ots.Tap(label.strip(), int(setting))
    raise InputError(f"--tap {text}: expected an id and a tap or an angle, such as 36=-7 or 36=2.5deg")


def parsed_splits(texts: Sequence[str], grid: Any) -> list[Any]:
    """Each is a bus, a colon, and what moves with + between: branch ids, g before a generator's id, and d."""
    splits = []
    for text in texts:
        # An id may itself hold a colon or a plus.
        colons = [at for at, mark in enumerate(text) if mark == ":"]
        at = next(
            (at for at in reversed(colons) if _has(grid.bus, text[:at])), min(colons, default=len(text))
        )
        if not (parts := list(_moved_parts(text[at + 1 :], grid))):
            raise InputError(f"--split {text}: expected a bus, a colon and what moves, such as 15:19+44+g7+d")
        ends, units, takes_demand = [], [], False
        for part in parts:
            if _has(grid.branch, part) or not (part == "d" or part.startswith("g")):
                ends.append(part)
            elif part == "d":
                takes_demand = True
            else:
                units.append(part[1:])
        splits.append(ots.Split(text[:at].strip(), ends, units, takes_demand))
    return splits


def _moved_parts(text: str, grid: Any) -> Iterator[str]:
    pieces = text.split("+")
    while pieces:
        joined = ("+".join(pieces[:count]) for count in range(len(pieces), 1, -1))
        part = next(
            (own for own in joined if _has(grid.branch, own) or _has(grid.generator, own[1:])), pieces[0]
        )
        del pieces[: part.count("+") + 1]
        yield from filter(None, [part.strip()])


def _has(look_up: Callable[[str], Any], label: str) -> bool:
    with suppress(InputError):
        return look_up(label) is not None
    return False
