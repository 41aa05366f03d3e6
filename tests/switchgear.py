"""The usual layouts of a substation, and random ones, for a list of elements."""

from itertools import pairwise

from hypothesis import strategies as st

from ots_framework.grid.substation.switchgear import Switch, Switchgear, Terminal


def busbars(elements, bars=2, couplers=((0, 1),), reach=None):
    """Each feeder has a breaker, and a disconnector to each bar in its `reach`. It is on the first."""
    switches, terminals = [], []
    for number, (first, second) in enumerate(couplers if bars > 1 else ()):
        near, far = 1000 + 2 * number, 1001 + 2 * number
        switches += [
            Switch(f"isolator {near}", first, near, False, False),
            Switch(f"coupler {first}-{second}", near, far, True, False),
            Switch(f"isolator {far}", far, second, False, False),
        ]
    for k, element in enumerate(elements):
        terminals.append(Terminal(*element, 100 + k))
        switches.append(Switch(f"breaker {k}", 100 + k, 200 + k, True, False))
        own = reach[k] if reach else range(bars)
        switches += [Switch(f"selector {k}-{bar}", 200 + k, bar, False, bar != own[0]) for bar in own]
    return Switchgear(switches, terminals)


def ring(elements):
    count = len(elements)
    switches = [Switch(f"ring {k}", k, (k + 1) % count, True, False) for k in range(count)]
    return Switchgear(switches, [Terminal(*element, k) for k, element in enumerate(elements)])


def breaker_and_a_half(elements):
    """Each pair is in a chain of three breakers between the bars 100 and 101."""
    chains = [[100, *range(k, min(k + 2, len(elements))), 101] for k in range(0, len(elements), 2)]
    ends = (pair for chain in chains for pair in pairwise(chain))
    switches = [Switch(f"{start}-{end}", start, end, True, False) for start, end in ends]
    return Switchgear(switches, [Terminal(*element, k) for k, element in enumerate(elements)])


@st.composite
def random_switchgear(draw, elements, only_breakers=False):
    """A tree of closed switches, and a few more that are open or closed."""
    count = draw(st.integers(4, 7))
    node, is_breaker = st.integers(0, count - 1), st.just(True) if only_breakers else st.booleans()
    ends = [(new, draw(st.integers(0, new - 1)), False) for new in range(1, count)]
    ends += draw(st.lists(st.tuples(node, node, st.booleans()), min_size=1, max_size=4))
    switches = [Switch(str(k), a, b, draw(is_breaker), is_open) for k, (a, b, is_open) in enumerate(ends)]
    return Switchgear(switches, [Terminal(*element, draw(node)) for element in elements])


@st.composite
def layouts(draw, elements):
    elements = draw(st.permutations(elements))
    reach = [draw(st.sampled_from([[0], [1], [0, 1], [1, 0]])) for _ in elements]
    usual = [busbars(elements, reach=reach), ring(elements), breaker_and_a_half(elements)]
    return draw(st.one_of(*map(st.just, usual), random_switchgear(elements)))
