"""How a list names a branch: by its id, or by its two ends and a circuit."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from ots_framework.common.errors import InputError, by_name, listing
from ots_framework.grid.components import Branch, Id
from ots_framework.grid.grid import Grid


class BranchNames:
    """The ways in which a list can name a grid's branches."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._between: dict[frozenset[Id], list[Branch]] = {}
        for branch in grid.branches:
            self._between.setdefault(frozenset(grid.bus(bus).id for bus in branch.ends), []).append(branch)

    def label(self, text: str) -> Id:
        """An id, one circuit, or a whole transformer, as the grid spells it."""
        if branch := self.grid.circuit_of(text):
            return circuit_labels(branch)[int(text.rpartition("#")[2]) - 1]
        first, *others = self.grid.branches_of(text)
        return str(first.part_of) if others else first.id

    def has_bus(self, text: str) -> bool:
        with suppress(InputError):
            return self.grid.bus(text) is not None
        return False

    def between(self, start: str, end: str) -> list[Branch]:
        """Those with these ends in the user's file, or else at buses that closed switches join to them."""
        try:
            found = self._between.get(frozenset(self.grid.bus(bus).id for bus in (start, end)), [])
        except InputError:
            return []
        # An open coupler goes by its ends only where no branch does.
        found = [branch for branch in found if branch.in_service or not branch.is_coupler] or found
        return [branch for branch in found if _has_ends(branch, {start, end})] or found

    def one_at_a_time(self, labels: Iterable[Id]) -> list[Id]:
        """Each circuit as the first of its branch, since it does not matter which one is lost alone."""
        circuits = ((label, self.grid.circuit_of(label)) for label in labels)
        return [circuit_labels(branch)[0] if branch else label for label, branch in circuits]


def _has_ends(branch: Branch, ends: set[str]) -> bool:
    stated = {str(bus).strip() for bus in branch.ends}
    # PowSyBl calls the bus 7 of a PSS/E file B7.
    return stated == ends or (branch.circuit_id is not None and stated == {f"B{bus}" for bus in ends})


def with_own_id(own_ids: Mapping[Id, str], wanted: str) -> list[Id]:
    """The circuits or units that have the `wanted` id of their own. Failing any, 01 stands for 1."""
    exact = [label for label, own in own_ids.items() if own.upper() == wanted.upper()]
    return exact or [label for label, own in own_ids.items() if own.lstrip("0") == wanted.lstrip("0")]


def one_circuit(branches: Sequence[Branch], circuit: str) -> Id:
    """Among branches with the same ends. Unless their file names them, they count from 1 in its order."""
    circuit, (start, end) = circuit.strip("'\" "), branches[0].ends
    lacking = f"there is no circuit {circuit} between bus {start} and bus {end}"
    if named := [branch for branch in branches if branch.circuit_id is not None]:
        found = with_own_id({branch.id: str(branch.circuit_id) for branch in named}, circuit)
        if len(found) > 1:
            raise InputError(f"{by_name('branch', found)} all have the circuit {circuit}: name one by its id")
        if not found:
            raise InputError(f"{lacking}, only {listing(branch.circuit_id for branch in named)}")
        return found[0]
    labels = [label for branch in branches for label in circuit_labels(branch)]
    if not circuit.isdecimal() or not 1 <= int(circuit) <= len(labels):
        raise InputError(f"{lacking}: they count from 1 in the grid's order, and there are {len(labels)}")
    return labels[int(circuit) - 1]


def circuit_labels(branch: Branch) -> list[Id]:
    if branch.circuits == 1:
        return [branch.id]
    return [f"{branch.id}#{number}" for number in range(1, branch.circuits + 1)]
