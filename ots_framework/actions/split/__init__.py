"""Splitting a bus into two bars: the action, which splits are offered, and their block of the MILP."""
