"""Write a table as CSV, Markdown or LaTeX, with users' text kept as text."""

from __future__ import annotations

import csv
import io
import math
import re
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ots_framework.common.errors import InputError
from ots_framework.common.files import PathLike, write_text

if TYPE_CHECKING:
    import pandas as pd

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
}


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table for a spreadsheet or a paper.

    In a CSV, text that a spreadsheet would run as a formula gets a leading apostrophe.

    Parameters
    ----------
    table : pandas.DataFrame
        Any table.
    path : str or path
        A .csv file has full precision. A .md or .tex file is rounded, and has gaps in percent.

    Raises
    ------
    InputError
        If the name has another ending, or the file cannot be written.

    Examples
    --------
    >>> import ots_framework as ots, pandas as pd
    >>> ots.write_table(pd.DataFrame({"name": ["=1+1"], "mw": [-5.0]}), "names.csv")
    >>> open("names.csv", encoding="utf-8-sig").read().split()
    ['name,mw', "'=1+1,-5.0"]
    """
    formats = {".csv": as_csv, ".md": as_markdown, ".tex": as_latex}
    if (suffix := Path(path).suffix.lower()) not in formats:
        raise InputError(f"{path}: a table is written as .csv, .md or .tex")
    text = formats[suffix](table)
    # Without the byte-order mark, Excel reads UTF-8 as a legacy code page.
    write_text(path, text, "utf-8-sig" if suffix == ".csv" and not text.isascii() else "utf-8")


def _flat(table: pd.DataFrame) -> tuple[list[str], list[tuple[Any, ...]]]:
    table = table.reset_index(drop=not any(table.index.names))
    return [str(column) for column in table.columns], list(table.itertuples(index=False, name=None))


def readable(column: str, value: Any) -> str:
    """A cell for people: a column of gaps, ratios or shares is in percent."""
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return "–"
    if isinstance(value, bool) or type(value).__name__ == "bool":
        return "yes" if value else "no"
    if not isinstance(value, Real) or isinstance(value, Integral):
        return str(value)
    number = float(value)
    if column == "max_open":
        return "any" if math.isinf(number) else f"{number:.0f}"
    if re.search("gap|ratio|share|loading", column):
        return f"{round(100 * number, 2) + 0.0:.2f}%"
    return f"{number:,.1f}" if re.search("seconds|speed_up", column) else f"{round(number, 2) + 0.0:,.2f}"


def readable_rows(table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    columns, rows = _flat(table)
    return columns, [[readable(*cell) for cell in zip(columns, row, strict=True)] for row in rows]


def as_csv(table: pd.DataFrame) -> str:
    def safe(value: Any) -> Any:
        if value is None or isinstance(value, Real):
            return "" if value is None or math.isnan(value) else value
        text = str(value)
        is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
        return f"'{text}" if is_formula else text

    columns, rows = _flat(table)
    text = io.StringIO()
    csv.writer(text).writerows([map(safe, row) for row in [columns, *rows]])
    return text.getvalue()


def markdown_text(text: str) -> str:
    return re.sub(r"([\\|*`<>\[\]&~]|\b_|_\b)", r"\\\1", " ".join(text.split()))


def latex_text(text: str) -> str:
    escaped = re.sub(r"[\\~^<>|\[&%$#_{}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), " ".join(text.split()))
    return escaped.replace("–", "--")


def as_markdown(table: pd.DataFrame) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(markdown_text, cells))} |\n"

    columns, rows = readable_rows(table)
    return line(columns) + "|---" * len(columns) + "|\n" + "".join(map(line, rows))


def as_latex(table: pd.DataFrame) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(map(latex_text, cells)) + " \\\\\n"

    columns, rows = readable_rows(table)
    body = "".join(map(line, rows))
    opening = f"\\begin{{tabular}}{{{'r' * len(columns)}}}\n"
    return "\\hline\n".join([opening, line(columns), body, "\\end{tabular}\n"])
