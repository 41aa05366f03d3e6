"""A result or a schedule in a notebook."""

import pandas as pd

from ots_framework.common.notebook import as_html
from ots_framework.common.runtime import Deadline
from ots_framework.report import schedule
from ots_framework.report.assessment.relief import relief_in_time
from ots_framework.report.view import ResultView, Sheet
from ots_framework.results.result import Result
from ots_framework.results.schedule import Schedule

# What a cell may wait for the figures that take a screening of the outages.
_SECONDS = 2.0


def result_html(result: Result) -> str:
    view = ResultView.of(result, relief_in_time(result, Deadline(_SECONDS)))
    actions = {
        "branches to close": _frame(view.closings),
        "branches to open": _frame(view.openings),
        "phase shifters to move": _frame(view.taps),
        "buses to split": pd.DataFrame(view.splits, dtype=object),
    }
    findings = {title: _frame(sheet) for title, sheet in view.findings.items()}
    notes, unfolded = [*result.grid.notes, *view.notes], max(len(result.plan.by_kind()), 1)
    return as_html(
        view.headline, {**view.overload_facts, **view.facts}, actions | findings, notes, unfolded=unfolded
    )


def schedule_html(found: Schedule) -> str:
    tables = {title: _frame(sheet) for title, sheet in schedule.sheets(found).items()}
    return as_html(schedule.headline(found), schedule.figures(found), tables, found.notes)


def _frame(sheet: Sheet) -> pd.DataFrame:
    return pd.DataFrame(sheet.rows, columns=sheet.columns, dtype=object)
