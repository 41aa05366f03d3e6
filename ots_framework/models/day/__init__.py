"""The MILP of a day whose dispatches are tied together."""
