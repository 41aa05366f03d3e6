"""This checkout beside another, in one run: the same commands, taking turns, each in a fresh process."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from statistics import median
from typing import Any

from common import DISPATCHED_118, dispatched_118, header, parser, percent, row, seconds_of, short

HERE = Path(__file__).resolve().parents[2]
API_118, PRICED = "pglib_opf_case118_ieee__api", "--secure --emergency-factor 1.25 --overload-price 1000"
COMMANDS = [
    f"{API_118} --max-open 3",
    f"{API_118} --max-open 4",
    "pglib_opf_case588_sdet --max-open 3",
    "pglib_opf_case2383wp_k --max-open 2",
    f"{API_118} --max-open 3 --alternatives 5 --opening-cost 3000",
    f"{API_118} --max-open 3 {PRICED}",
    f"pglib_opf_case300_ieee --max-open 2 {PRICED}",
    f"{API_118} --max-open 3 --scenarios 20 --level 0.97",
    "pglib_opf_case57_ieee__api --split-buses all --max-open 3",
    f"{API_118} --split-buses all --max-open 2",
    f"{API_118} --split-buses all --max-open 1 {PRICED}",
    f"{DISPATCHED_118} --split-buses all --max-open 2 --hold-dispatch {PRICED}",
    "pglib_opf_case1354_pegase__api --max-open 10 --strategy greedy",
    "pglib_opf_case30_ieee --max-open 3 --strategy lwp-dp",
    "pglib_opf_case30_ieee --max-open 3 --ac",
    f"{API_118} --max-open 10 --time-limit 15",
    f"{API_118} --max-open 10 {PRICED} --time-limit 15",
    f"{API_118} --max-open 3 --ac --time-limit 15",
]


def ots_in(checkout: Path, words: str) -> str:
    command = [sys.executable, "-P", "-m", "ots_framework", *shlex.split(words)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False).stdout


def figures(answers: list[dict[str, Any]]) -> tuple[float, str, str]:
    """The median time, and the cost and gap of the run with the median cost."""
    middle = sorted(answers, key=lambda answer: answer["cost"])[len(answers) // 2]
    return median(map(seconds_of, answers)), f"{middle['cost']:,.2f}", percent(middle["gap"])


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("other", type=Path, help="a checkout of another commit, with its searches compiled")
    options.add_argument("--containing", default="", help="only the commands with this text")
    options.add_argument("--repeats", type=int, default=3)
    given = options.parse_args()
    header("problem", "cost there", "here", "gap there", "here", "seconds there", "here", "ratio")
    for words in (words for words in COMMANDS if given.containing in words):
        solve = f"solve {words.replace(DISPATCHED_118, shlex.quote(str(dispatched_118())))} --gap 1e-6 --json"
        runs = [[json.loads(ots_in(at, solve)) for at in (given.other, HERE)] for _ in range(given.repeats)]
        (was, old_cost, old_gap), (now, cost, gap) = map(figures, map(list, zip(*runs, strict=True)))
        row(short(words), old_cost, cost, old_gap, gap, f"{was:.2f}", f"{now:.2f}", f"{now / was:.2f}")
