"""Set-up shared by the tests and the docstring examples."""

import os

import pytest
from hypothesis import HealthCheck, Phase, settings

from ots_framework.search.compilation.kernels import compile_all

# OTS_PROFILE=long runs the property tests on thousands of new grids.
_UNTIMED = settings(deadline=None, database=None, suppress_health_check=list(HealthCheck))
# Shrinking a failure takes minutes, so only the long run does it.
_UNSHRUNK = Phase.explicit, Phase.generate
settings.register_profile("quick", _UNTIMED, max_examples=30, derandomize=True, phases=_UNSHRUNK)
settings.register_profile("long", _UNTIMED, max_examples=1000, derandomize=False)
settings.load_profile(os.environ.get("OTS_PROFILE", "quick"))


@pytest.fixture(autouse=True)
def _own_folder_and_cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OTS_CACHE_DIR", str(tmp_path / "cache"))


@pytest.fixture(autouse=True)
def _no_bound_is_withdrawn(request, caplog):
    """A withdrawn bound is a false proof that was caught, so it fails any test that has not planted one."""
    yield
    withdrawn = [r.getMessage() for r in caplog.get_records("call") if "withdrawn" in r.getMessage()]
    assert bool(withdrawn) == bool(request.node.get_closest_marker("plants_a_false_bound")), withdrawn


@pytest.fixture(scope="session")
def compiled_searches():
    """In a new checkout the compiler takes minutes, which a solve that must end in a proof cannot spare."""
    compile_all()


@pytest.fixture(autouse=True)
def _less_waiting(monkeypatch):
    """A study's worker takes seconds to start, and the tests fill the cores already."""
    monkeypatch.setattr("ots_framework.studies.compare.available_cores", lambda: 1)
    monkeypatch.setattr("ots_framework.testing.exploration._SHRINK_SECONDS", 0.5)
