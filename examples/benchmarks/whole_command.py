"""How long after its time limit a whole command ends, under a cap on memory, and which files it wrote."""

import os
import resource
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import header, parser, row

import ots_framework as ots

HELD = "--hold-dispatch --secure --overload-price 100 --max-open 1"
FILES = "--save plan.json --write-case switched.m --table actions.csv --report plan.html"
YEAR = "solve --scenarios 8760 --max-open 2"
# A PGLib case, which gets its cheapest dispatch first; the command; and its limit in seconds.
RUNS = [
    ("14_ieee", "solve --save plan.json", 10),
    ("118_ieee", YEAR, 10),
    ("118_ieee__api", f"{YEAR} --level 0.9 --save plan.json", 10),
    ("118_ieee__api", f"{YEAR} --overload-price 1000", 10),
    ("118_ieee__api", "solve --curve 5 --verify-ac --report plan.html", 15),
    ("2869_pegase", f"solve {HELD} {FILES} --verify-ac", 20),
    ("2869_pegase", "remedies --verify-ac --table remedies.csv --report remedies.html", 15),
    ("13659_pegase", f"solve {HELD}", 10),
    ("13659_pegase", f"solve {HELD}", 60),
    ("13659_pegase", f"solve {HELD} {FILES} --verify-ac", 60),
    ("13659_pegase", "remedies --verify-ac --table remedies.csv --report remedies.html", 30),
]


def timed(case: Path, words: str, limit: float, cap_mb: int) -> tuple[float, str, int, int, list[str], str]:
    """The seconds in all and to the first line, the exit status, the peak MB, the files, and the text."""

    def cap_memory() -> None:
        resource.setrlimit(resource.RLIMIT_DATA, (cap_mb * 10**6, cap_mb * 10**6))

    command, *options = shlex.split(words)
    line = [sys.executable, "-m", "ots_framework", command, str(case), *options, f"--time-limit={limit}"]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as shown:
        started = time.monotonic()
        child = subprocess.Popen(line, cwd=folder, stdout=shown, stderr=shown, preexec_fn=cap_memory)
        while not os.fstat(shown.fileno()).st_size and time.monotonic() - started < limit:
            time.sleep(0.02)
        first_progress = f"{time.monotonic() - started:.1f}"
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.monotonic() - started, os.waitstatus_to_exitcode(status)
        shown.seek(0)
        peak = usage.ru_maxrss // (10**6 if sys.platform == "darwin" else 1000)
        return (
            seconds,
            first_progress,
            child.returncode,
            peak,
            sorted(f.name for f in Path(folder).iterdir()),
            shown.read(),
        )


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--containing", default="", help="only the runs whose CASE:COMMAND has this text")
    options.add_argument("--cap", type=int, default=3000, help="the most MB that a command may allocate")
    options.add_argument("--show", action="store_true", help="print each command's own output on stderr")
    chosen = options.parse_args()
    header(
        "case",
        "command",
        "limit, s",
        "first progress, s",
        "late by, s",
        "exit status",
        "MB",
        "files",
        "figures not known",
    )
    with tempfile.TemporaryDirectory() as cases:
        for name, words, limit in (run for run in RUNS if chosen.containing in f"{run[0]}:{run[1]}"):
            if not (case := Path(cases, f"case{name}.m")).exists():
                ots.write_grid(ots.opf(ots.read_grid(f"pglib_opf_case{name}")).dispatched_grid(), case)
            seconds, first_progress, status, peak, files, shown = timed(case, words, limit, chosen.cap)
            if chosen.show:
                print(shown, file=sys.stderr)
            late = f"{max(seconds - limit, 0):.2f}"
            row(name, words, limit, first_progress, late, status, peak, len(files), shown.count("not known"))
