"""Check a strategy, oracle or model on random grids: small ones by enumeration, meshed ones by search.

Each check is one line of pytest. It raises `CheckFailed` with the smallest failing grid it can find.

>>> import ots_framework as ots
>>> from ots_framework.testing import check_strategy
>>> check_strategy(ots.SpanningTree(), examples=5).level.name
'KEEPS_ALL'
"""

from ots_framework.common.errors import require

require("hypothesis", "testing")

from ots_framework.checks.reference.truth import GroundTruth  # noqa: E402
from ots_framework.testing.counterexample import CheckFailed, Counterexample  # noqa: E402
from ots_framework.testing.model_check import check_model  # noqa: E402
from ots_framework.testing.oracle_check import check_oracle  # noqa: E402
from ots_framework.testing.random_grids import FEATURES, grids  # noqa: E402
from ots_framework.testing.random_meshes import meshed_grids  # noqa: E402
from ots_framework.testing.random_problems import PROBLEM_FEATURES, problems  # noqa: E402
from ots_framework.testing.strategy_check import StrategyReport, check_strategy  # noqa: E402

__all__ = [
    "FEATURES",
    "PROBLEM_FEATURES",
    "CheckFailed",
    "Counterexample",
    "GroundTruth",
    "StrategyReport",
    "check_model",
    "check_oracle",
    "check_strategy",
    "grids",
    "meshed_grids",
    "problems",
]
