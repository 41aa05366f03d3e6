"""What a user's oracle, model or callback raises reaches the caller, also from inside a solver."""

import pytest

import ots_framework as ots
from tests.support import SOLVERS, needs_compiled_searches

pytestmark = needs_compiled_searches
GRID = ots.read_grid("paper14")


class Mine(Exception):
    pass


class FailsOnAPlan(ots.WarmOracle):
    is_dc_opf = True

    def optimise(self, closed):
        if not closed.all():
            raise Mine
        return super().optimise(closed)


class FailsToBuild(ots.BigMModel):
    def build(self):
        raise Mine


class FailsOnAnIncumbent(ots.BigMModel):
    def plan(self, values):
        raise Mine


def fails_on_a_saving(progress):
    if progress.cost is not None and progress.cost < 8200:
        raise Mine


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "options",
    [
        {"oracle": FailsOnAPlan, "strategy": "lwp-dp"},
        {"oracle": FailsOnAPlan, "strategy": "knn"},
        {"oracle": FailsOnAPlan, "search": ots.CoreRelaxation()},
        {"model": FailsToBuild},
        {"model": FailsOnAnIncumbent},
        {"progress": fails_on_a_saving, "strategy": "lwp-dp"},
        {"progress": fails_on_a_saving},
    ],
)
def test_the_error_itself_is_raised(solver, options, capfd):
    with pytest.raises(Mine):
        ots.solve(ots.Problem(GRID, max_open=2, opening_cost=1), solver=solver, **options)
    assert capfd.readouterr() == ("", "")
