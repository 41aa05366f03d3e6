"""The splits that a bus's switches can make, against trying every state of the switches."""

from itertools import combinations, product

import networkx as nx
import pytest
from hypothesis import given

import ots_framework as ots
from ots_framework.grid.substation import partitions as listing
from ots_framework.grid.substation.partitions import partitions
from ots_framework.grid.substation.settings import setting_for
from ots_framework.grid.substation.switchgear import Switch, Switchgear, Terminal
from tests.switchgear import breaker_and_a_half, busbars, random_switchgear, ring


def closed_after_split(gear, moves):
    """After each step but the last the bus is still one, and the last opens a breaker."""
    if (setting := setting_for(gear, moves)) is None:
        return None
    closed = set(gear.closed)
    for switch, closes in setting.steps:
        assert len(parts(gear, closed)) == 1 and (switch in closed) != closes
        closed ^= {switch}
    assert closed == setting.closed and switch.is_breaker and not closes
    return setting.closed


def branches(count):
    return [("branch", number) for number in range(count)]


def parts(gear, closed):
    """The elements on each bar."""
    graph = nx.Graph((switch.start, switch.end) for switch in closed)
    graph.add_nodes_from(terminal.node for terminal in gear.terminals)
    found = (
        frozenset(t.element for t in gear.terminals if t.node in own)
        for own in nx.connected_components(graph)
    )
    return frozenset(filter(None, found))


def offered(gear):
    """Each split that is listed, after seeing that its switches do make it."""
    elements, found = [terminal.element for terminal in gear.terminals], set()
    for sides in product((False, True), repeat=len(elements) - 1):
        moves = dict(zip(elements, (False, *sides), strict=True))
        bars = frozenset(frozenset(e for e in elements if moves[e] == bar) for bar in (False, True))
        if min(map(len, bars)) >= 2 and (closed := closed_after_split(gear, moves)) is not None:
            assert parts(gear, closed) == bars
            found.add(bars)
    return found


@pytest.mark.parametrize(
    ("gear", "count"),
    [
        (busbars(branches(5), bars=1), 0),
        (busbars(branches(5), couplers=[]), 0),
        (busbars(branches(5)), 10),
        (busbars(branches(6), bars=3, couplers=[(0, 1), (1, 2)]), 25),
        (busbars(branches(5), reach=[[0], [0], [1], [1], [1]]), 1),
        (busbars(branches(5), reach=[[0], [0], [1], [1], [0, 1]]), 2),
        (ring(branches(4)), 2),
        (ring(branches(6)), 9),
        # Each pair is on the first bar, on the second, or apart in one way. Or one pair leaves both bars.
        (breaker_and_a_half(branches(4)), 2),
        (breaker_and_a_half(branches(6)), 16),
    ],
)
def test_the_usual_layouts(gear, count):
    assert len(offered(gear)) == count


@given(random_switchgear(branches(5), only_breakers=True))
def test_with_breakers_alone_every_split_that_can_be_made_is_listed(gear):
    states = (own for size in range(len(gear.switches)) for own in combinations(gear.switches, size))
    made = {bars for closed in states if len(bars := parts(gear, closed)) == 2 and min(map(len, bars)) >= 2}
    assert offered(gear) == made


@given(random_switchgear(branches(6)))
def test_with_disconnectors_the_steps_make_each_listed_split(gear):
    assert bool(offered(gear)) == bool(partitions(gear))


def test_an_open_coupler_is_closed_while_the_feeders_move():
    gear = busbars(branches(4))
    spare = [
        s._replace(is_open=s.is_open or not s.id.startswith(("breaker", "selector"))) for s in gear.switches
    ]
    steps = setting_for(Switchgear(spare, gear.terminals), {end: end[1] < 2 for end in branches(4)}).steps
    assert [(switch.id, closes) for switch, closes in steps if switch.is_breaker] == [
        ("coupler 0-1", True),
        ("coupler 0-1", False),
    ]
    assert [switch.id.split()[0] for switch, _ in steps[:5]] == [
        "isolator",
        "isolator",
        "coupler",
        "selector",
        "selector",
    ]


def test_a_double_busbar_takes_the_fewest_operations():
    gear = busbars(branches(20))
    assert len(partitions(gear)) == 1
    closed = closed_after_split(gear, {element: element[1] >= 3 for element in branches(20)})
    changed = {switch.id for switch in closed ^ gear.closed}
    assert changed == {"coupler 0-1", *(f"selector {k}-{bar}" for k in range(3) for bar in (0, 1))}


def test_a_branch_is_opened_by_its_own_breaker_or_by_those_round_it():
    for gear, opened in ((busbars(branches(4)), ["breaker 2"]), (ring(branches(4)), ["ring 1", "ring 2"])):
        assert [switch.id for switch in gear.isolating(gear.terminals[2], gear.closed)] == opened
    open_ring = frozenset(switch for switch in gear.closed if switch.id != "ring 3")
    assert gear.isolating(gear.terminals[2], open_ring) is None


def test_too_many_ways_are_refused_by_name(monkeypatch):
    monkeypatch.setattr(listing, "_MOST_CUTS", 20)
    switches = [Switch(f"{a}-{b}", a, b, True, False) for a, b in combinations(range(6), 2)]
    with pytest.raises(ots.InputError, match="over 20 ways"):
        partitions(Switchgear(switches, [Terminal("branch", node, node) for node in range(6)]))
