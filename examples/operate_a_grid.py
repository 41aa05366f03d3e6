"""From a snapshot and a list of contingencies to a preventive plan, and to a remedy for what is left."""

import attrs

import ots_framework as ots

# A real snapshot has its dispatch already. This one gets the cheapest, which knows nothing of outages.
snapshot = ots.opf(ots.read_grid("pglib_opf_case39_epri")).dispatched_grid()
contingencies = [
    *(13, 18, 23, 28, 35, 38),
    ots.Contingency("tower 4", branches=[1, 42]),
    ots.Contingency("plant 2", generators=[2]),
]
problem = ots.Problem(
    snapshot,
    hold_dispatch=True,
    slack="distributed",
    security=ots.Security(contingencies, emergency_factor=1.25),
    overload_price=1000,
    no_worse=True,
    split_buses="all",
    max_actions=1,
)

result = ots.solve(problem)
before, after = (sum(o.mw for o in overloads) for overloads in (result.base_overloads, result.overloads))
print(
    f"Now: {', '.join(map(str, result.plan))} cuts the overloads from {before:.0f} to {after:.0f} MW ({result.status})."
)

switched = attrs.evolve(problem, grid=snapshot.with_plan(result.plan))
for remedy in ots.remedies(switched).remedies:
    actions = ", ".join(map(str, remedy.plan)) or "no action"
    print(
        f"After losing {remedy.outage}: {actions} leaves {remedy.left_mw:.0f} of {remedy.overload_mw:.0f} MW."
    )
