"""From a new strategy, to its counterexample, to the fix. Needs the testing extra.

The command line does the same: ots check examples/write_a_strategy.py:ShortestDetour
"""

import attrs

import ots_framework as ots


@attrs.frozen
class ShortestDetour(ots.BigMStrategy):
    """A closed path bounds the angle difference, so take the shortest. But it may open too."""

    validity = ots.Validity.KEEPS_ALL

    def big_m(self, branch: ots.Branch, context: ots.Context) -> float:
        paths = context.shortest_paths(branch, 2)
        return next(path.big_m for path in paths if path.branches != (branch.id,))


@attrs.frozen
class SafeDetour(ots.BigMStrategy):
    """The shortest detour that cannot open. Without one, any detour may be the last one left."""

    validity = ots.Validity.KEEPS_ALL

    def big_m(self, branch: ots.Branch, context: ots.Context) -> float:
        if path := context.fixed_path(branch):
            return path.big_m
        return context.longest_path(branch) or context.spanning_tree_bound(branch)


if __name__ == "__main__":
    from ots_framework.testing import CheckFailed, check_strategy

    try:
        check_strategy(ShortestDetour())
    except CheckFailed as failure:
        print(failure)
        failure.counterexample.save("counterexample.m")

    print(check_strategy(SafeDetour(), examples=50))
    print(ots.solve(ots.read_grid("paper14"), strategy=SafeDetour()))
