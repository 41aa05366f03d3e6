"""The tables and plots that a study leaves in its folder."""

from pathlib import Path

import xarray as xr

from ots_framework.io.table_export import write_table
from ots_framework.report.study_plots import plot_big_m_ratios, plot_profile, plot_tradeoff
from ots_framework.report.style import save_figure
from ots_framework.report.summary import runs_table, summarise


def write_study(results: xr.Dataset, folder: Path, reference: str | None = None) -> None:
    summary = summarise(results, reference)
    for suffix in ("csv", "md", "tex"):
        write_table(summary, folder / f"summary.{suffix}")
    write_table(runs_table(results, reference), folder / "runs.csv")
    save_figure(plot_tradeoff(results, reference), folder / "tradeoff.png")
    save_figure(plot_profile(results), folder / "profile.png")
    save_figure(plot_big_m_ratios(results), folder / "big_m_ratios.png")
