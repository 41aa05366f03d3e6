"""What a contingency takes at once: its own elements, and in a node-breaker grid all that its fault trips."""

from __future__ import annotations

from collections.abc import Iterable

import attrs

from ots_framework.common.errors import InputError, listing
from ots_framework.grid.components import Bus, Id
from ots_framework.grid.contingency import Contingency
from ots_framework.grid.grid import Grid
from ots_framework.grid.substation.switchgear import DEMAND, LINKS, Terminal
from ots_framework.physics.outage import Load, Parting


@attrs.define
class Losses:
    """By position in the grid's network, and of what is in service only. Each branch has the share `left`.

    `loads` has the ids of those at each bus, or None for all of its demand. `parts` has, for each bus that
    tripped breakers have parted, the terminals of each part. `faults` is as in an `Outage`.
    """

    grid: Grid
    left: dict[int, float] = attrs.Factory(dict)
    controls: set[int] = attrs.Factory(set)
    buses: set[int] = attrs.Factory(set)
    loads: dict[int, set[Id | None]] = attrs.Factory(dict)
    parts: dict[int, list[set[Terminal]]] = attrs.Factory(dict)
    faults: dict[Id, frozenset[Terminal]] = attrs.Factory(dict)

    @classmethod
    def of(cls, contingency: Contingency, grid: Grid, propagate: bool) -> Losses:
        """Raises `InputError` for an element that the grid lacks."""
        losses = cls(grid)
        faulted = [
            pair
            for label, count in contingency.lost_circuits(grid).items()
            for pair in losses._take_branch(label, 1 - count / grid.branch(label).circuits)
        ]
        for take, labels in (
            (losses._take_generator, contingency.lost_generators(grid)),
            (losses._take_link, contingency.lost_links(grid)),
            (losses._take_load, contingency.loads),
        ):
            faulted += [pair for label in labels for pair in take(label)]
        sections = [pair for label in contingency.buses for pair in losses._take_bus(label)]
        losses._trip(sections + faulted if propagate else sections, propagate)
        return losses

    def _take_branch(self, label: Id, left: float = 0.0) -> list[tuple[Bus, Terminal]]:
        """Like the others below, it returns the element's terminals at node-breaker buses."""
        branch = self.grid.branch(label)
        if (at := self.grid.network.branch_position.get(branch.id)) is not None:
            self.left[at] = left
        return self._terminals((branch.from_bus, branch.to_bus), "branch", branch.id)

    def _take_generator(self, label: Id) -> list[tuple[Bus, Terminal]]:
        if (at := self.grid.network.generator_position.get(label)) is not None:
            self.controls.add(at)
        return self._terminals([self.grid.generator(label).bus], "generator", label)

    def _take_link(self, label: Id) -> list[tuple[Bus, Terminal]]:
        network, link = self.grid.network, self.grid.link(label)
        if link.id in network.link_ids:
            self.controls.add(network.n_generators + network.link_ids.index(link.id))
        return self._terminals((link.from_bus, link.to_bus), LINKS[0], link.id)

    def _take_load(self, label: Id) -> list[tuple[Bus, Terminal]]:
        bus, load = self.grid.load(label)
        if load is None and bus.joined:
            raise InputError(f"{_joined(bus)}, so name one of its loads")
        if bus.in_service:
            self.loads.setdefault(self.grid.network.bus_position[bus.id], set()).add(load)
        return self._terminals([bus.id], None, load) if load is not None else []

    def _take_bus(self, label: Id) -> list[tuple[Bus, Terminal]]:
        if section := self.grid.busbar_section(label):
            return [section]
        if (bus := self.grid.bus(label)).joined:
            raise InputError(f"{_joined(bus)}, and the loss of only one of them is not modelled")
        if bus.in_service:
            self.buses.add(self.grid.network.bus_position[bus.id])
        return []

    def _terminals(self, buses: Iterable[Id], kind: str | None, label: Id) -> list[tuple[Bus, Terminal]]:
        return [
            (bus, own)
            for bus in map(self.grid.bus, buses)
            for own in (bus.switchgear.terminals if bus.switchgear else ())
            if (own.name or own.id) == label and kind in (None, own.kind)
        ]

    def _trip(self, faulted: list[tuple[Bus, Terminal]], propagate: bool) -> None:
        """A fault spreads as far as the nearest breakers, and so perhaps along a branch to the next bus."""
        while faulted:
            bus, terminal = faulted.pop()
            if terminal in (known := self.faults.get(bus.id, frozenset())) or not bus.in_service:
                continue
            assert bus.switchgear is not None
            self.faults[bus.id] = known | {terminal}
            lost, parts = bus.switchgear.after_fault(self.faults[bus.id], bus.switchgear.closed)
            self.parts[self.grid.network.bus_position[bus.id]] = parts
            reached = [pair for own in sorted(lost - self.faults[bus.id]) for pair in self.take(own)]
            faulted += [pair for pair in reached if propagate and pair[0] is not bus]

    def take(self, terminal: Terminal) -> list[tuple[Bus, Terminal]]:
        """Lose the whole of the element that has this terminal."""
        if terminal.kind == "branch":
            branch = self.grid.branch(terminal.id)
            whole = self.grid.branches_of(branch.part_of) if branch.part_of else [branch]
            return [pair for own in whole for pair in self._take_branch(own.id)]
        if terminal.kind == "generator":
            return self._take_generator(terminal.id)
        if terminal.name and terminal.kind == LINKS[0]:
            self._take_link(terminal.name)  # A fault does not cross a converter.
        elif terminal.name and terminal.kind == DEMAND[0]:
            self._take_load(terminal.name)
        return []

    def load(self, bus: int, labels: Iterable[Id | None]) -> Load:
        """These of a bus's loads. They keep their share of it where the demand is another than the file's."""
        if None in (labels := set(labels)):
            return Load(bus, 1.0)
        stated = dict(self.grid.bus(self.grid.network.bus_ids[bus]).loads)
        mw, total = sum(stated.get(label, 0.0) for label in labels if label is not None), sum(stated.values())
        return Load(bus, mw / total) if abs(total) > 1e-6 * abs(mw) else Load(bus, 0.0, mw)

    def parting(self, bus: int, terminals: set[Terminal]) -> Parting:
        """One of the `parts` of a bus, less what is lost."""
        network = self.grid.network
        named = {kind: [own.name or own.id for own in terminals if own.kind == kind] for kind in _KINDS}
        branches = {network.branch_position.get(label) for label in named["branch"]}
        controls = {network.generator_position.get(label) for label in named["generator"]}
        controls |= {
            at for at, label in enumerate(network.link_ids, network.n_generators) if label in named["link"]
        }
        return Parting(
            tuple(sorted(at for at in branches if at is not None and self.left.get(at, 1.0))),
            tuple(sorted(at for at in controls - self.controls if at is not None)),
            self.load(bus, set(named["demand"]) - self.loads.get(bus, set())),
        )


_KINDS = ("branch", "generator", LINKS[0], DEMAND[0])


def _joined(bus: Bus) -> str:
    return f"closed switches make one bus of {listing(bus.demand_parts, 4)}"
