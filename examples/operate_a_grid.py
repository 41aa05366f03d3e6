"""From a snapshot and a list of contingencies to a preventive plan, and to a remedy for what is left."""

import attrs

import ots_framework as ots

# A real snapshot has its dispatch already. This one gets the cheapest, which knows nothing of outages.
snapshot = ots.opf(ots.read_grid("pglib_opf_case118_ieee")).dispatched_grid()
contingencies = [
    *(8, 38, 104, 107, 126, 164),
    ots.Contingency("tower 49-54", branches=[75, 76]),
    ots.Contingency("plant 80", generators=[37]),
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


def in_words(plan: ots.Plan) -> str:
    actions = [f"open branch {branch}" for branch in plan.open_branches] + [f"split {s}" for s in plan.splits]
    return " and ".join(actions) or "do nothing"


result = ots.solve(problem)
before, after = (sum(o.mw for o in overloads) for overloads in (result.base_overloads, result.overloads))
print(f"Now, {in_words(result.plan)}: overloads go from {before:.0f} to {after:.0f} MW ({result.status}).")

switched = attrs.evolve(problem, grid=snapshot.with_plan(result.plan))
for remedy in ots.remedies(switched).remedies:
    left = f"{remedy.left_mw:.0f} of {remedy.overload_mw:.0f} MW are left"
    print(f"After losing {remedy.outage}, {in_words(remedy.plan)}: {left}.")
