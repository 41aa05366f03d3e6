"""Showing and writing the answer of `ots solve`, `report` and `opf`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cyclopts import Parameter

import ots_framework as ots
from ots_framework.cli.output import TABLE_SUFFIXES, check_output, say, show, show_json
from ots_framework.cli.paths import check_distinct


@Parameter(name="*", group="Output")
@dataclass(frozen=True, kw_only=True)
class Outputs:
    save: Path | None = None
    "Save the whole result as .json, for `ots report` or load_result."
    report: Path | None = None
    "Write a self-contained .html page on the plan."
    write_case: Path | None = None
    "Write your case with the plan and its dispatch, as MATPOWER .m, or an operator's file in its own format."
    table: Path | None = None
    "Write the openings and their worth as .csv, .md or .tex."
    verify_ac: bool = False
    "Also run an AC power flow, without the plan and with it."

    def check(self, inputs: tuple[Any, ...]) -> None:
        check_output(self.save, ".json", keep=inputs)
        check_output(self.report, ".html", ".htm", keep=inputs)
        check_output(self.write_case, keep=inputs)
        check_output(self.table, *TABLE_SUFFIXES, keep=inputs)
        check_distinct(self.save, self.report, self.write_case, self.table)

    def check_grid(self, grid: Any) -> None:
        check_can_give(grid, self.write_case, self.verify_ac)

    def show(self, result: Any, as_json: bool) -> None:
        from ots_framework.report.terminal_result import result_view

        checked = ots.check_ac(result) if self.verify_ac and result.cost is not None else None
        states = {"before": checked.before, "after": checked.after} if checked else {}
        show_with_ac(
            result.summary() if as_json else result_view(result, is_checked_in_ac=bool(states)), states
        )

    def write(self, result: Any) -> None:
        if self.save:
            ots.save(result, self.save)
        if result.cost is None and (self.write_case or self.table):
            say("there is no plan, so no case or table is written")
        if result.cost is not None and self.table:
            ots.write_table(ots.opening_worth(result), self.table)
        if self.report:
            ots.write_report(result, self.report)
            say(f"wrote {self.report}")
        if result.cost is not None and self.write_case:
            write_case_of(result.problem, result.after, self.write_case)


def check_can_give(grid: Any, write_case: Path | None, verify_ac: bool) -> None:
    """Refuse what this grid cannot give before the work, not after."""
    if write_case:
        from ots_framework.io.write import check_writable

        check_writable(grid, write_case)
    if verify_ac:
        from ots_framework.assessment.ac import require_ac_check

        require_ac_check(grid)


def show_with_ac(answer: Any, ac_states: dict[str, Any]) -> None:
    """`answer` is a view, or the data for JSON."""
    if not ac_states:
        return show_json(answer) if isinstance(answer, dict) else show(answer)
    from rich.console import Group

    from ots_framework.report.terminal_ac import ac_summary, ac_view

    if isinstance(answer, dict):
        return show_json(answer | {"ac_check": ac_summary(ac_states)})
    return show(Group(answer, "", ac_view(ac_states)))


def write_case_of(problem: Any, opf_result: Any, path: Path) -> None:
    from ots_framework.io.write import is_own_format
    from ots_framework.storage.apply import has_own_dispatch

    # Another format may not say who takes a held dispatch's mismatch, so it gets the balanced outputs.
    if has_own_dispatch(problem) or not (problem.scenarios or is_own_format(problem.grid, path)):
        ots.write_grid(opf_result.dispatched_grid(), path)
        say(f"wrote {path}, with the plan and its dispatch")
    else:
        ots.write_grid(problem.grid.with_plan(opf_result.plan), path)
        why = "each scenario has a dispatch of its own" if problem.scenarios else "that is held"
        say(f"wrote {path}, with the plan and the file's own dispatch, since {why}")
