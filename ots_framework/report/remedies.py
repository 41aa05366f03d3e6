"""Remedies in words, for the terminal and the page."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice
from typing import TYPE_CHECKING

from rich.console import Group, RenderableType

from ots_framework.common.errors import counted, left_out, note_line
from ots_framework.grid.components import Id
from ots_framework.report import wording
from ots_framework.report.terminal import plain, table
from ots_framework.report.view import Sheet, lost_supply
from ots_framework.report.wording import NOT_KNOWN, megawatts
from ots_framework.results.remedies import Remedies, Remedy

if TYPE_CHECKING:
    import pandas as pd

TEXT_COLUMNS = ("after losing", "on branch", "remedy", "left on branch", "proven best", "in AC")
_MOST_ROWS, _MOST_BRANCHES = 60, 2


def headline(found: Remedies) -> str:
    words = _in_dc(found)
    if count := len(found.intact_overloads or ()):
        words += f"; with no outage, {counted(count, 'branch is', 'branches are')} overloaded already"
    if count := len(found.remedies) - harmful_count(found):
        words += f"; {counted(count, 'outage overloads', 'outages overload')} only in AC"
    if count := sum(bool(remedy.plan and remedy.ac and remedy.ac.fault) for remedy in found.remedies):
        words += f"; {counted(count, 'remedy fails', 'remedies fail')} in AC"
    words += wording.shortfall(found.lost_supply)
    return words + wording.unchecked(found.unchecked_in_ac, len(found.problem.outages))


def harmful_count(found: Remedies) -> int:
    """In DC."""
    return sum(bool(remedy.overload_mw) for remedy in found.remedies)


def _in_dc(found: Remedies) -> str:
    count, screened = harmful_count(found), counted(len(found.problem.outages), "outage")
    if found.overload_mw is None or found.left_mw is None:
        so_far = f"; at least {count:,} do" if count > 1 else "; at least one does" if count else ""
        return f"Time ran out, so how many of {screened} overload a branch is {NOT_KNOWN}{so_far}"
    if not count:
        subject = (
            "The one outage overloads no"
            if len(found.problem.outages) == 1
            else f"None of {screened} overloads a"
        )
        return f"{subject} branch" + (" in DC" if found.remedies else "")
    what, was, now = "the sum over the outages", found.overload_mw, found.left_mw
    if found.problem.overload_measure == "worst":
        what, was = "the worst overload", max(remedy.worst_mw for remedy in found.remedies)
        now = max(remedy.worst_left_mw for remedy in found.remedies)
    harmful = f"{count:,} of {screened} overload{'s' if count == 1 else ''} a branch"
    change = f"take {what} from {megawatts(was)} MW to {megawatts(now)} MW"
    return f"{harmful}; remedies clear {found.n_cleared:,}, and {change}"


def remarks(found: Remedies) -> list[str]:
    """What is not proven, what fails in AC, and what was skipped."""
    problem, lines = found.problem, []
    if unproven := sum(not remedy.proven for remedy in found.remedies if remedy.overload_mw):
        lines.append(f"for {counted(unproven, 'outage')}, it is not proven that no remedy is better")
    if checked := [remedy.ac for remedy in found.remedies if remedy.ac and remedy.plan]:
        failing = sum(bool(ac.fault) for ac in checked)
        lines.append(f"{counted(failing, 'remedy fails', 'remedies fail')} in AC, of {len(checked):,}")
    elif found.unchecked_in_ac is None and any(remedy.plan for remedy in found.remedies):
        lines.append("these are DC remedies, unchecked in AC; --verify-ac checks them")
    if problem.security and problem.security.outages is None and (skipped := problem.outages.islanding):
        lines.append(
            f"{counted(len(skipped), 'more outage')} would island the grid as given, and went unscreened"
        )
    return [*lines, *filter(None, [wording.lost_supply(found.lost_supply)]), *found.notes]


def columns(found: Remedies) -> list[str]:
    in_ac = ["in AC"] if any(remedy.ac for remedy in found.remedies) else []
    return [
        "after losing",
        "MW over",
        "on branch",
        "remedy",
        "MW left",
        "left on branch",
        "proven best",
        *in_ac,
    ]


def rows(found: Remedies, most: int | None = None, most_branches: int | None = None) -> list[list[str]]:
    def branches(overloads: Mapping[Id, float]) -> str:
        shown = islice(overloads.items(), most_branches)
        each = [f"{wording.branch(found.problem.grid, label)} by {megawatts(mw)}" for label, mw in shown]
        more = len(overloads) - len(each)
        return ", ".join([*each, f"and {more:,} more"] if more else each)

    def row(remedy: Remedy) -> list[str]:
        if not remedy.overload_mw:  # It overloads only in AC, where no remedy is looked for.
            return [wording.outage(found.problem, remedy.outage), *"––––––", _in_ac(remedy)]
        return [
            wording.outage(found.problem, remedy.outage),
            megawatts(remedy.overload_mw),
            branches(remedy.overloads_before),
            _actions(found, remedy),
            megawatts(remedy.left_mw),
            branches(remedy.overloads_after),
            "yes" if remedy.proven else "no",
            _in_ac(remedy),
        ]

    count = len(columns(found))
    return [row(remedy)[:count] for remedy in found.remedies[:most]]


def _in_ac(remedy: Remedy) -> str:
    if remedy.ac is None:
        return NOT_KNOWN if remedy.plan else ""
    if not remedy.plan:
        return remedy.ac.fault or ""
    return f"fails: {remedy.ac.fault}" if remedy.ac.fault else "holds"


def _actions(found: Remedies, remedy: Remedy) -> str:
    steps = [action.words(found.problem.grid) for action in remedy.plan]
    if remedy.switch_operations:
        steps.append(f"switches: {wording.switching(remedy.switch_operations)}")
    return "; ".join(steps) or ("none helps" if remedy.proven else NOT_KNOWN)


def lost(found: Remedies) -> Sheet:
    return lost_supply(found.problem, found.lost_supply)


def remedies_table(found: Remedies) -> pd.DataFrame:
    """A file has no notes, so a last row says if the list is not whole."""
    listed = found.table()
    if not found.is_screened:
        listed = listed.astype(object)
        listed.loc["outages not screened"] = NOT_KNOWN
    return listed


def remedies_view(found: Remedies) -> RenderableType:
    parts: list[RenderableType] = [plain(headline(found), "bold")]
    if found.remedies:
        parts += ["", table(columns(found), rows(found, _MOST_ROWS, _MOST_BRANCHES), left=TEXT_COLUMNS)]
    if (more := len(found.remedies) - _MOST_ROWS) > 0:
        parts.append(plain(f"and {more:,} more, which --table, --report and --json list", "dim"))
    notes = [*left_out(found.problem.grid.unmodelled), *remarks(found)]
    return Group(*parts, "", *(plain(note_line(note)) for note in notes))
