"""Solve a real case, see which openings matter, and write a page to share."""

import ots_framework as ots

grid = ots.read_grid("pglib_opf_case30_ieee")
result = ots.solve(grid, max_open=2, time_limit=60)

print(result)
print(f"{result.base_cost:,.2f} before, {result.cost:,.2f} after, proven gap {result.gap:.2%}")
print(ots.opening_worth(result))
ots.write_report(result, "plan.html")
