"""Which files a command reads, so that none of its outputs takes the place of one."""

import os
import sys
from itertools import combinations
from pathlib import Path
from typing import Any

from ots_framework.common.errors import InputError

# A file with one of these endings is read with its folder, or changes which format the folder is taken for.
_READ_IN_A_FOLDER = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xml", ".zip")


def is_same_file(one: Any, other: Any) -> bool:
    """Also through links, and for a file that does not exist yet."""
    try:
        return Path(one).samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def check_is_no_input(path: Path, given: Any) -> None:
    """`given` is a file or a folder that the command reads."""
    is_folder = os.path.isdir(given)  # noqa: PTH112 - Path.is_dir raises on a name that is too long.
    members = [file for file in Path(given).glob("*") if _is_read_in_a_folder(file)] if is_folder else []
    if any(is_same_file(path, file) for file in (given, *members)):
        raise InputError(f"{path}: this is an input, and would be overwritten")
    for name in (path, Path(os.path.realpath(path))) if is_folder else ():
        if _is_read_in_a_folder(name) and is_same_file(name.parent, given):
            raise InputError(
                f"{path}: {given} is an input, and this file would be read as a part of it; "
                "write it to another folder"
            )


def _is_read_in_a_folder(file: Path) -> bool:
    return file.suffix.lower() in _READ_IN_A_FOLDER


def check_distinct(*outputs: Path | None) -> None:
    for one, other in combinations(filter(None, outputs), 2):
        if is_same_file(one, other):
            raise InputError(
                f"{other}: this is the same file as {one}, and one output would replace the other"
            )


def case_file(case: str) -> Path | None:
    """The file behind the name of a PGLib case."""
    from ots_framework.io.cases import pglib_files

    return pglib_files().get(case.removesuffix(".m")) if case.startswith("pglib_opf_") else None


def plugin_files(spec: str | None) -> list[Any]:
    """Where the code of a strategy or a model may be, and any file that its parameters name."""
    name, *settings = (part.strip() for part in (spec or "").split(","))
    files: list[Any] = [setting.partition("=")[2].strip(' "') for setting in settings]
    place = name.rpartition(":")[0]
    if not place or place.endswith(".py"):
        return [*files, place]
    return [*files, *(Path(folder, place.replace(".", "/") + ".py") for folder in sys.path)]
