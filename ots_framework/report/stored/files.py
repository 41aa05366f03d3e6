"""Results, remedies, schedules and big-Ms as versioned JSON files."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ots_framework.common.errors import InputError
from ots_framework.common.files import PathLike, write_text
from ots_framework.io.text import read_text
from ots_framework.models.big_m_values import BigM
from ots_framework.report.stored import migrations, records, schedules
from ots_framework.results.remedies import Remedies
from ots_framework.results.result import Result
from ots_framework.results.schedule import Schedule

# More than a result with the most demand values that a problem may have, so that whatever is saved opens.
_LARGEST_BYTES = 8_000_000_000
# A new version needs a migration from each older one, tested on a file that that release wrote.
_VERSIONS = {"ots-result": 4, "ots-big-m": 3, "ots-remedies": 1, "ots-schedule": 1}
_READERS: dict[str, Callable[[records.Data], Any]] = {
    "ots-result": records.result_from_data,
    "ots-big-m": records.big_m_from_data,
    "ots-remedies": records.remedies_from_data,
    "ots-schedule": schedules.schedule_from_data,
}
_MIGRATIONS: dict[tuple[str, int], Callable[[records.Data], records.Data]] = {
    ("ots-result", 1): migrations.result_from_version_1,
    ("ots-result", 2): migrations.result_from_version_2,
    ("ots-result", 3): migrations.result_from_version_3,
    ("ots-big-m", 1): migrations.big_m_from_version_1,
    ("ots-big-m", 2): migrations.big_m_from_version_2,
}


def save(item: Result | Remedies | Schedule | BigM, path: PathLike) -> None:
    """Write a result, remedies or a schedule, with the whole problem, or a set of big-Ms.

    Parameters
    ----------
    item : Result, Remedies, Schedule or BigM
        What to write.
    path : str or path
        The .json file.

    Raises
    ------
    InputError
        If the item is of another kind, or the file cannot be written.

    Examples
    --------
    >>> import ots_framework as ots
    >>> result = ots.solve(ots.read_grid("paper7"))
    >>> ots.save(result, "plan.json")
    >>> ots.load_result("plan.json") == result
    True
    """
    if isinstance(item, Result):
        kind, data = "ots-result", records.result_to_data(item)
    elif isinstance(item, Remedies):
        kind, data = "ots-remedies", records.remedies_to_data(item)
    elif isinstance(item, Schedule):
        kind, data = "ots-schedule", schedules.schedule_to_data(item)
    elif isinstance(item, BigM):
        kind, data = "ots-big-m", records.big_m_to_data(item)
    else:
        raise InputError(f"save takes a Result, Remedies, a Schedule or a BigM, not a {type(item).__name__}")
    write_text(path, json.dumps({"format": kind, "version": _VERSIONS[kind], **data}, allow_nan=False) + "\n")


def load_result(path: PathLike) -> Result:
    """Read a result that `save` wrote.

    Parameters
    ----------
    path : str or path
        The .json file.

    Returns
    -------
    Result
        The result, with its problem and its grid.

    Raises
    ------
    InputError
        If the file is damaged, holds something else, or is from a newer version.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.save(ots.solve(ots.read_grid("paper7")), "plan.json")
    >>> ots.load_result("plan.json").open_branches
    (7,)
    """
    return _load(Path(path), "ots-result")


def load_remedies(path: PathLike) -> Remedies:
    """Read remedies that `save` wrote.

    Parameters
    ----------
    path : str or path
        The .json file.

    Returns
    -------
    Remedies
        The remedies, with their problem and its grid.

    Raises
    ------
    InputError
        If the file is damaged, holds something else, or is from a newer version.

    Examples
    --------
    >>> import ots_framework as ots
    >>> found = ots.remedies(ots.opf(ots.read_grid("paper14")).dispatched_grid())
    >>> ots.save(found, "remedies.json")
    >>> ots.load_remedies("remedies.json") == found
    True
    """
    return _load(Path(path), "ots-remedies")


def load_schedule(path: PathLike) -> Schedule:
    """Read a schedule that `save` wrote.

    Parameters
    ----------
    path : str or path
        The .json file.

    Returns
    -------
    Schedule
        The schedule, with each period's problem and grid.

    Raises
    ------
    InputError
        If the file is damaged, holds something else, or is from a newer version.

    Examples
    --------
    >>> import ots_framework as ots
    >>> found = ots.schedule(ots.read_grid("paper14"), scenarios=2, max_open=1)
    >>> ots.save(found, "day.json")
    >>> ots.load_schedule("day.json") == found
    True
    """
    return _load(Path(path), "ots-schedule")


def load_answer(path: Path) -> Result | Remedies | Schedule:
    return _load(path, "ots-result", "ots-remedies", "ots-schedule")


def load_big_m(path: PathLike) -> BigM:
    """Read big-Ms that `save` wrote.

    Parameters
    ----------
    path : str or path
        The .json file.

    Returns
    -------
    BigM
        They are ready for `solve(grid, strategy=...)`.

    Raises
    ------
    InputError
        If the file is damaged, holds something else, or is from a newer version.

    Examples
    --------
    >>> import ots_framework as ots
    >>> ots.save(ots.SpanningTree().compute(ots.read_grid("paper7")), "m.json")
    >>> ots.load_big_m("m.json")[7]
    6.0
    """
    return _load(Path(path), "ots-big-m")


def _load(path: Path, *kinds: str) -> Any:
    try:
        data = json.loads(read_text(path, _LARGEST_BYTES))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}: line {error.lineno}: not valid JSON ({error.msg}); is the file cut off?"
        ) from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be an {kinds[0]} file") from None
    if not isinstance(data, dict) or (kind := data.get("format")) not in kinds:
        raise InputError(f"{path}: not an {kinds[0]} file")
    if (version := data.get("version", 0)) not in range(1, _VERSIONS[kind] + 1):
        raise InputError(f"{path}: format version {version} needs a newer ots_framework")
    try:
        for older in range(int(version), _VERSIONS[kind]):
            data = _MIGRATIONS[kind, older](data)
        return _READERS[kind](data)
    except KeyError as error:
        raise InputError(f"{path}: the file is damaged: {error} is missing or unknown") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: the file is damaged: {error}") from None
