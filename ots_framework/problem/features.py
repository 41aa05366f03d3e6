"""The fields of a `Problem` that an oracle, a model or a search may be unable to honour."""

PLAN_FEATURES = frozenset({"opening_cost", "rules"})
# This one is no field: it stands for outages of several branches, or of generators, in the `security`.
CONTINGENCIES = "contingencies"
PENALTY_FEATURES = frozenset({"overload_measure", "no_worse"})
DISPATCH_FEATURES = PENALTY_FEATURES | {
    "security", CONTINGENCIES, "overload_price", "scenarios", "hold_dispatch", "slack", "redispatch_cost",
}  # fmt: skip
SPLITS = "split_buses"
FEATURES = PLAN_FEATURES | DISPATCH_FEATURES | {SPLITS}
