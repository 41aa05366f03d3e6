"""The same big-Ms and the same MILP on each solver that is installed."""

import ots_framework as ots

grid = ots.read_grid("paper14")
big_m = ots.ExactLongestPath().compute(grid)

for solver in ["highs", "gurobi", "cplex", "scip"]:
    try:
        result = ots.solve(grid, strategy=big_m, solver=solver, max_open=2, gap=0, time_limit=30)
    except ots.MissingExtraError as error:
        print(error)
    else:
        print(f"{solver:7} {result.status}, cost {result.cost:.2f}, open {result.open_branches}")
