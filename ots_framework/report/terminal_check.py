"""A check of big-Ms or of a model on one grid, for the terminal."""

from rich.console import Group, RenderableType

from ots_framework.common.errors import counted, left_out, note_line
from ots_framework.models.big_m_values import Validity
from ots_framework.report.terminal import facts, plain, table
from ots_framework.results.big_m_check import BigMCheck, BranchVerdict
from ots_framework.results.claim_check import ClaimCheck


def check_view(check: BigMCheck) -> RenderableType:
    """The branches with the worst last, so that they stay on the screen with the conclusions."""
    rows = [
        (r.branch, r.verdict.replace("_", " "), *map(_mw, (r.big_m, r.needed, r.ceiling)), r.reason)
        for r in sorted(check.branches, key=_severity)
    ]
    columns = ["branch", "verdict", "big-M (MW)", "need found (MW)", "ceiling (MW)", "reason"]
    counts = ", ".join(f"{count} {verdict.replace('_', ' ')}" for verdict, count in check.counts.items())
    found = {
        "strategy": check.big_m.strategy or None,
        "branches": counts,
        "valid": _validity(check),
        "worst witness": _worst_witness(check),
        "best plan": _best_plan(check),
        "within the big-Ms": check.harm,
        "time": f"{check.seconds['total']:.1f} s",
    }
    notes = [plain(note_line(note)) for note in (*left_out(check.best.grid.unmodelled), *check.notes)]
    return Group(table(columns, rows, left=["verdict", "reason"]), "", facts(found), *notes)


def claim_view(check: ClaimCheck) -> RenderableType:
    return Group(
        facts(check.facts), *(plain(note_line(note)) for note in left_out(check.best.grid.unmodelled))
    )


def _severity(row: BranchVerdict) -> tuple[bool, float]:
    return row.verdict != "safe", row.witness.factor if row.witness else 0.0


def _mw(value: float | None) -> str:
    return "–" if value is None else f"{value:,.1f}" if value >= 10 else f"{value:.3g}"


def _validity(check: BigMCheck) -> str:
    budget = check.best.max_open
    plans = "any connected plan" if budget is None else f"any plan of up to {counted(budget, 'opening')}"
    if check.witnesses and check.big_m.validity is Validity.KEEPS_OPTIMUM:
        return "They cut off feasible solutions, but claim only to keep an optimum. No witness refutes that."
    if check.witnesses:
        return "No. They cut off feasible solutions."
    if check.counts["unknown"]:
        return "Not known. No witness was found, which is no proof."
    return f"Yes, on this grid and demand. They cut off no dispatch of {plans}."


def _worst_witness(check: BigMCheck) -> str | None:
    if not check.witnesses:
        return None
    worst = check.witnesses[0]
    return (
        f"Branch {worst.branch} needs {_mw(worst.needed)} MW and has {_mw(worst.big_m)} MW, "
        f"with these open: {','.join(map(str, worst.open_branches))}"
    )


def _best_plan(check: BigMCheck) -> str:
    best = check.best
    if check.best_plan is None:
        return "Not known. None was found in its share of the time."
    gap = "" if best.gap is None else f", and within {best.gap:.2%} of the optimum"
    standing = "It is optimal" if best.status == "optimal" else f"It is the best found{gap}"
    opened = ",".join(map(str, best.open_branches)) or "nothing"
    return f"It costs {best.cost:,.2f} and opens {opened}. {standing}."
