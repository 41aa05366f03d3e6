"""From a folder with a case for each hour to a schedule, its page, and the switched cases."""

from pathlib import Path

import numpy as np

import ots_framework as ots

# An operator has these files. Here each is a PGLib case at its cheapest dispatch for that hour's demand.
grid = ots.read_grid("pglib_opf_case118_ieee")
Path("day").mkdir(exist_ok=True)
for hour in range(8):
    wave = 0.8 + 0.2 * np.cos(np.pi * (hour - 4) / 4 + np.linspace(0, 6, len(grid.buses)))
    demand = {bus.id: bus.demand * share for bus, share in zip(grid.buses, wave, strict=True)}
    ots.write_grid(ots.opf(grid.with_demand(demand)).dispatched_grid(), f"day/h{hour:02}.m")

found = ots.schedule("day", max_open=1, max_changes=2, secure=True, hold_dispatch=True, overload_price=1000)
print(found)
print(found.table()[["plan", "base_worst_mw", "worst_mw"]].round(1))
ots.write_report(found, "day.html")
for period in found.periods:
    ots.write_grid(found.grid_in(period.name), f"switched/{period.name}.m")
