"""The AC model of a grid, which needs its file: an oracle, and the checks of a plan and of remedies."""
