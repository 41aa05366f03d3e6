"""How a list names a branch: by its id, or by its two ends and a circuit."""

from collections.abc import Iterable

from ots_framework.grid.components import Branch, Id
from ots_framework.grid.grid import Grid


class BranchNames:
    """The ways in which a list can name a grid's branches."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._between: dict[frozenset[str], list[Branch]] = {}
        stands_for = {label: bus.id for bus in grid.buses for label in bus.demand_parts}
        self._stands_for = {str(label): str(bus) for label, bus in stands_for.items()}
        for branch in grid.branches:
            key = frozenset(str(stands_for[bus]) for bus in branch.ends)
            self._between.setdefault(key, []).append(branch)

    def label(self, text: str) -> Id:
        """An id, one circuit, or a whole transformer, as the grid spells it."""
        if branch := self.grid.circuit_of(text):
            return circuit_labels(branch)[int(text.rpartition("#")[2]) - 1]
        first, *others = self.grid.branches_of(text)
        return text if others else first.id

    def between(self, start: str, end: str) -> list[Branch]:
        """Those with these ends in the user's file, or else at buses that closed switches join to them."""
        found = self._between.get(frozenset(self._stands_for.get(bus, "") for bus in (start, end)), [])
        return [branch for branch in found if set(map(str, branch.ends)) == {start, end}] or found

    def one_at_a_time(self, labels: Iterable[Id]) -> list[Id]:
        """Each circuit as the first of its branch, since it does not matter which one is lost alone."""
        circuits = ((label, self.grid.circuit_of(label)) for label in labels)
        return [circuit_labels(branch)[0] if branch else label for label, branch in circuits]


def circuit_labels(branch: Branch) -> list[Id]:
    if branch.circuits == 1:
        return [branch.id]
    return [f"{branch.id}#{number}" for number in range(1, branch.circuits + 1)]
