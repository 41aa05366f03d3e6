"""A folder that holds one grid file for each period."""

import re
from collections import Counter
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from ots_framework.common.errors import InputError
from ots_framework.io.powsybl.files.formats import is_powsybl_file
from ots_framework.io.pypsa.files import is_pypsa_file
from ots_framework.io.tables.demands import natural_order
from ots_framework.io.tables.workbooks import WORKBOOK_SUFFIXES
from ots_framework.problem.day import check_periods

_SUFFIXES = (".m", ".mat", ".json", ".nc", *WORKBOOK_SUFFIXES)
_MOMENT = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)[T_ -]?(\d\d)[:_-]?(\d\d)")


def is_folder_of_periods(path: Path) -> bool:
    """If no table of demands comes with it. A PyPSA network's folder has periods of its own."""
    return path.is_dir() and not is_pypsa_file(path)


def period_files(folder: Path) -> tuple[dict[str, Path], list[str]]:
    """Each period's name and its file or folder, in the order of the names, and notes on the folder."""
    try:
        entries = sorted(
            (e for e in folder.iterdir() if not e.name.startswith((".", "~$"))), key=natural_order
        )
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    grids = [e for e in entries if e.is_dir() or e.suffix.lower() in _SUFFIXES or is_powsybl_file(e)]
    if not grids:
        raise InputError(
            f"{folder}: it holds no grid file for any period; if it is one grid, give it scenarios"
        )
    check_periods(len(grids))
    files: dict[str, Path] = {}
    for entry in grids:
        if (other := files.setdefault(entry.name if entry.is_dir() else entry.stem, entry)) is not entry:
            raise InputError(f"{folder}: {other.name} and {entry.name} are both the period {entry.stem}")
    notes = [f"{entry.name} is no grid file, and was left out" for entry in entries if entry not in grids]
    return files, notes + _gaps(grids)


def _gaps(files: list[Path]) -> list[str]:
    steps = [later - earlier for earlier, later in pairwise(_times([file.name for file in files]))]
    usual = min(Counter(steps).most_common(), key=lambda entry: (-entry[1], entry[0]), default=(0, 0))[0]
    is_dated = all(_MOMENT.search(file.name) for file in files)
    apart = (
        f"warning: the files are {usual / 60:g} minutes apart, and each counts as one hour of costs and ramps"
    )
    return ([apart] if is_dated and usual not in (0, 3600) else []) + [
        f"warning: a period seems to be missing between {earlier.name} and {later.name}, "
        "which count as following each other"
        for (earlier, later), step in zip(pairwise(files), steps, strict=False)
        if step > usual
    ]


def _times(names: list[str]) -> list[float]:
    """From the dates in the names, or else from the one number that differs. Empty if there is neither."""
    moments = [found for name in names if (found := _MOMENT.search(name))]
    if len(moments) == len(names):
        with suppress(ValueError):
            times = [datetime.strptime("".join(own.groups()), "%Y%m%d%H%M") for own in moments]
            return [(time - times[0]).total_seconds() for time in times]
    columns = zip(*(re.findall(r"[0-9]{1,18}", name) for name in names), strict=False)
    if len(varying := [column for column in columns if len(set(column)) > 1]) != 1:
        return []
    is_clock = all(re.fullmatch(r"[0-2][0-9](00|15|30|45)", text) for text in varying[0])
    return [60 * int(text[:2]) + int(text[2:]) if is_clock else int(text) for text in varying[0]]
