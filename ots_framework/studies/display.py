"""How a study shows itself in a notebook.

A study is a plain xarray Dataset, because xarray's own comparisons tell a subclass from one. So its summary
is registered with IPython, which shows any other Dataset as before.
"""

import sys
from contextlib import suppress

import pandas as pd
import xarray as xr

from ots_framework.common.errors import counted
from ots_framework.common.notebook import as_html
from ots_framework.report.caption import caption
from ots_framework.report.paper_table import COLUMNS, blocks, heading
from ots_framework.report.runs import runs_table


def show_studies_in_notebooks() -> None:
    """Unless the user has a formatter of their own for a Dataset."""
    if shell := "IPython" in sys.modules and sys.modules["IPython"].get_ipython():
        formatter = shell.display_formatter.formatters.get("text/html")
        if formatter is not None and xr.Dataset not in formatter:
            formatter.for_type(xr.Dataset, _dataset_html)


def _dataset_html(data: xr.Dataset) -> str:
    if str(data.attrs.get("format")) == "ots-study":
        with suppress(Exception):  # What was derived from a study may lack anything that a summary needs.
            return (
                f"{_summary_html(data)}<details><summary>the dataset</summary>{data._repr_html_()}</details>"
            )
    return data._repr_html_()


def _summary_html(results: xr.Dataset) -> str:
    tables = {
        block.title: pd.DataFrame(
            [[cell.text + cell.remarks for cell in cells] for cells in block.rows.values()],
            index=list(block.rows),
            columns=[heading(column) for column in COLUMNS],
        )
        for block in blocks(results, None)
    }
    headline = f"A study of {counted(len(runs_table(results)), 'run')}"
    return as_html(headline, tables=tables, notes=[caption(results, None, has_bold=False)])
