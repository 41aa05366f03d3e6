"""`ots check`."""

import tempfile
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import ots_framework as ots
from ots_framework.cli.options import STRATEGY_HELP, Solver
from ots_framework.cli.output import ANSWERED, NO_ANSWER, check_output, showing_progress


def check(
    name: Annotated[str, Parameter(help=STRATEGY_HELP)],
    /,
    *,
    seed: int = 0,
    require_valid: bool = False,
    examples: int | None = None,
    solver: Solver = "highs",
    save: Path | None = None,
) -> int:
    """Test a strategy's claim against enumeration on small random grids.

    Exits 0 if the claim holds on all of them, and 1 with a counterexample.

    Parameters
    ----------
    seed
        The seed of the grids and of the strategy.
    require_valid
        Whatever it claims, require it to keep every connected feasible solution.
    examples
        How many grids to try. Default: 200, or 1,000 for more than is claimed.
    solver
        The solver for a strategy's own MILPs.
    save
        Save a counterexample as a MATPOWER .m case.
    """
    from ots_framework.testing import CheckFailed, check_strategy

    check_output(save, ".m")
    level = ots.Validity.KEEPS_ALL if require_valid else None
    try:
        with tempfile.TemporaryDirectory() as scratch, showing_progress() as progress:
            from hypothesis.configuration import set_hypothesis_home_dir

            set_hypothesis_home_dir(scratch)  # Or it leaves a .hypothesis folder wherever it is run.
            try:
                report = check_strategy(
                    name, level=level, examples=examples, seed=seed, solver=solver, progress=progress
                )
            finally:
                set_hypothesis_home_dir(None)
    except CheckFailed as failure:
        print(f"Counterexample: {failure.counterexample}")
        if save:
            failure.counterexample.save(save)
            print(f"Saved as {save}.")
        return NO_ANSWER
    print(report)
    return ANSWERED
