"""What a grid could do that its problem does not offer, and that a proof therefore says nothing of."""

from ots_framework.actions.closing import all_closable
from ots_framework.actions.tap import shifters_of
from ots_framework.common.errors import by_name, plural
from ots_framework.problem.problem import Problem


def scope_of_proof(problem: Problem) -> list[str]:
    """A note that names them and their options, or none."""
    grid, closable = problem.grid, set(problem.closable_branches)
    is_moved = {*(problem.move_shifters or ()), *problem.network.ids(problem.network.shifters)}
    shifters = [branch for branch in shifters_of(problem.widest_grid) if branch.id not in is_moved]
    left_open = [grid.branch(label) for label in all_closable(grid) if label not in closable]
    left_out = {
        ("closing", "branch", "--closable"): [b.id for b in left_open if not b.is_coupler],
        ("closing", "coupler", "--closable"): [b.id for b in left_open if b.is_coupler],
        ("moving", "phase shifter", "--move-shifters"): [b.id for b in shifters if b.steps or b.shift_range],
        ("moving", "phase shifter", "--shifter-range"): [
            b.id for b in shifters if not (b.steps or b.shift_range)
        ],
    }
    parts = [
        f"{verb} {by_name(noun, ids, 3)} ({option})" for (verb, noun, option), ids in left_out.items() if ids
    ]
    kinds = ["openings", *(plural(kind.name) for kind in problem.offers.further_kinds)]
    among = " and ".join(", ".join(kinds).rsplit(", ", 1))
    return [f"the proof is among the {among} offered, and leaves out {', '.join(parts)}"] if parts else []
