"""Operators' files: the time to read each, our own share of it, and how far our flows are from PowSyBl's."""

import time
import warnings
from pathlib import Path
from typing import Any

from common import header, in_fresh_process, parser, row, runnable

import ots_framework as ots


def measured(path: Path) -> tuple[Any, ...]:
    """Our share is all but PowSyBl's import of the file. It includes its tables and its DC load flow."""
    import pypowsybl

    load, loading = pypowsybl.network.load_from_binary_buffers, []

    def timed(*arguments: Any) -> Any:
        started, network = time.perf_counter(), load(*arguments)
        loading.append(time.perf_counter() - started)
        return network

    pypowsybl.network.load_from_binary_buffers = timed
    read = ots.read_grid
    with warnings.catch_warnings(action="ignore"):
        started, grid = time.perf_counter(), read(path)
    ours = time.perf_counter() - started - sum(loading)

    flow, network = pypowsybl.loadflow, grid.source.network
    flow.run_dc(
        network, flow.Parameters(distributed_slack=False, component_mode=flow.ComponentMode.ALL_CONNECTED)
    )
    theirs = network.get_branches()["p1"].dropna()
    flows = ots.opf(ots.Problem(grid, hold_dispatch=True, slack="reference", overload_price=1)).summary()[
        "flows_mw"
    ]
    apart = max(abs(mw - theirs[label]) for label, mw in flows.items() if label in theirs)
    return grid.network.n_buses, grid.network.n_branches, f"{sum(loading):.1f}", f"{ours:.1f}", f"{apart:.0e}"


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--containing", default="", help="only the files with this in their names")
    arguments = options.parse_args()
    header(
        "file", "buses", "branches", "PowSyBl's import (s)", "our share (s)", "largest difference (MW)", "MB"
    )
    has_files = runnable(arguments.data, ["operators' files"])
    for file in sorted((arguments.data / "operators").iterdir()) if has_files else ():
        if file.suffix not in (".csv", ".json") and arguments.containing in file.name:
            figures, megabytes = in_fresh_process(measured, file)
            row(file.name, *figures, megabytes)
