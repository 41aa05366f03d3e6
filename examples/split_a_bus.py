"""One bus split beside one opening, on PGLib's 57-bus case under heavy load."""

import ots_framework as ots

grid = ots.read_grid("pglib_opf_case57_ieee__api")
opening = ots.solve(grid, max_open=1)
split = ots.solve(ots.Problem(grid, split_buses="all", max_actions=1))
print(f"The best opening saves {opening.saving_share:.1%}, and the best split {split.saving_share:.1%}.")

for action in split.splits:
    demand = "and the demand" if action.demand else "but not the demand"
    print(
        f"At bus {action.bus}, move branches {action.branches} and generators {action.generators}, {demand}."
    )

# This writes into the current folder.
ots.write_matpower(grid.with_plan(split.plan), "split.m")
print(f"Read again, the split grid costs {ots.opf(ots.read_grid('split.m')).cost:,.2f} per hour.")
