"""The switching MILP in linopy."""
