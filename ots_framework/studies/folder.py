"""The results, tables and plots in a study's folder. It replaces only what it wrote and can write again."""

import hashlib
import json
import os
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import xarray as xr

from ots_framework.common.errors import InputError, by_name, warn
from ots_framework.common.files import PathLike, replacing, write_text
from ots_framework.studies.dataset import DIMS, RESULTS, load_study, stored_version

_LIST = "written.json"
_FORMAT, _VERSION = "ots-study-files", 1
# Up to this version of the results, a study kept no list of its files. Its commands wrote these.
_LAST_UNLISTED_VERSION = 3
_UNLISTED_FILES = (
    *("runs.csv", "summary.csv", "summary.md", "summary.tex", "best_per_class.csv", "best_per_instance.csv"),
    *(f"{plot}.{suffix}" for plot in ("tradeoff", "profile", "big_m_ratios") for suffix in ("png", "pdf")),
)


class StudyFolder:
    def __init__(self, path: PathLike) -> None:
        self._path = Path(path)

    def check_free(self, names: Iterable[str]) -> None:
        """Refuse to write these files where there is something other than what a study wrote."""
        own = self._own_files()
        for name in names:
            if name not in own and os.path.lexists(self._path / name):
                raise self._in_the_way(name)

    def check_study(self, grids: Collection[str], fingerprints: Collection[str]) -> None:
        """Refuse results on other grids only. A grid counts as the same by its label or by its content."""
        self.check_free([RESULTS])
        if (self._path / RESULTS).exists():
            earlier = load_study(self._path)
            labels, contents = earlier["grid"].values.tolist(), earlier["grid_fingerprint"].values.ravel()
            if set(labels).isdisjoint(grids) and set(contents).isdisjoint(fingerprints):
                raise InputError(
                    f"{self._path / RESULTS}: these are the results of a different study, on "
                    f"{by_name('grid', labels)}; choose another folder, or list the grids of both"
                )

    def save(self, results: xr.Dataset) -> None:
        """Earlier results are moved aside with their tables and plots, unless these have all their runs."""
        self.check_free([RESULTS])
        own = self._own_files()
        is_listed = RESULTS in own and not self._unlisted_files()
        if own and not (is_listed and _runs(load_study(self._path)) <= _runs(results)):
            self._move_aside(own)
        with self.writing() as scratch:
            results.to_netcdf(scratch / RESULTS, engine="scipy")

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A scratch folder, whose files then become the study's own."""
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch)
            files = sorted(Path(scratch).iterdir())
            self.check_free(file.name for file in files)  # The study may have taken hours.
            listed = self._listed()
            for file in files:
                listed[file.name] = list(filter(None, [_digest(file), _digest(self._path / file.name)]))
            # Listed first, and beside what they replace, so that a study killed here still knows its files.
            stored = {"format": _FORMAT, "version": _VERSION, "sha256": listed}
            write_text(self._path / _LIST, json.dumps(stored, indent=1))
            for file in files:
                with replacing(self._path / file.name) as target:
                    target.write_bytes(file.read_bytes())

    def _own_files(self) -> list[str]:
        unchanged = [name for name, known in self._listed().items() if _digest(self._path / name) in known]
        return list(dict.fromkeys([*unchanged, *self._unlisted_files()]))

    def _listed(self) -> dict[str, list[str]]:
        if not os.path.lexists(self._path / _LIST):
            return {}
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            stored = json.loads((self._path / _LIST).read_bytes())
            if (stored["format"], stored["version"]) == (_FORMAT, _VERSION):
                return {Path(name).name: list(known) for name, known in stored["sha256"].items()}
        raise self._in_the_way(_LIST)

    def _unlisted_files(self) -> list[str]:
        """Those of an earlier release. They may have been edited, so `save` never replaces them."""
        version = stored_version(self._path / RESULTS) if (self._path / "runs").is_dir() else None
        if version is None or version > _LAST_UNLISTED_VERSION:
            return []
        if not (self._path / "runs.csv").is_file():  # No command was run here, so any table is the user's.
            return [RESULTS]
        # The results are last, so that a move that was interrupted is taken up again.
        return [name for name in (*_UNLISTED_FILES, RESULTS) if (self._path / name).is_file()]

    def _move_aside(self, names: Iterable[str]) -> None:
        folders = (self._path / f"earlier-{number}" for number in count(1))
        aside = next(folder for folder in folders if not os.path.lexists(folder))
        try:
            aside.mkdir()
            for name in names:
                (self._path / name).rename(aside / name)
        except OSError as error:
            raise InputError(f"{aside}: cannot be written: {error.strerror}") from None
        warn(f"the earlier results in {self._path} are now in {aside}")

    def _in_the_way(self, name: str) -> InputError:
        return InputError(
            f"{self._path / name}: the study did not write this file, or it was changed since, and it would "
            "be replaced; move it, or choose another folder"
        )


def _digest(file: Path) -> str | None:
    with suppress(OSError):
        return hashlib.sha256(file.read_bytes()).hexdigest()
    return None


def _runs(results: xr.Dataset) -> set[tuple[object, ...]]:
    """Those that did not fail. A run's seconds tell it from another with the same labels."""
    runs = results["seconds"].to_series().dropna().reset_index()
    return set(runs[[*DIMS, "seconds"]].itertuples(index=False, name=None))
