"""The versions of the packages where a job runs, and the refusal of a Dask worker that has others.

This module is sent to Dask's workers by value, since theirs may be of any release, or missing.
"""

import hashlib
import platform
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import cloudpickle

cloudpickle.register_pickle_by_value(sys.modules[__name__])


def installed_versions(packages: Iterable[str]) -> dict[str, str]:
    """What a new process here would load. Ours has a hash of the source, for working copies."""
    versions = {"python": platform.python_version()}
    with suppress(ImportError):
        import ots_framework

        sources = (path.read_bytes() for path in sorted(Path(ots_framework.__file__).parent.rglob("*.py")))
        digest = hashlib.sha256(b"".join(sources).replace(b"\r\n", b"\n")).hexdigest()
        versions["ots_framework"] = f"{ots_framework.__version__}+{digest[:12]}"
    for package in packages:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def differences(wanted: Mapping[str, str]) -> str:
    """In words, which of these versions are not installed here. Empty if all are."""
    found = installed_versions(wanted.keys() - {"ots_framework"})
    return " and ".join(
        f"{package} {found[package]} in place of {version}" if package in found else f"no {package}"
        for package, version in wanted.items()
        if found.get(package) != version
    )
