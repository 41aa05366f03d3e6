"""The two worked examples of Li, Dokka, Lulli and Lacalandra, built in."""

from collections.abc import Callable

from ots_framework.grid.components import Branch, Bus, Generator
from ots_framework.grid.grid import Grid


def seven_bus() -> Grid:
    """The paper's Figure 1: unit susceptances, two switchable links, 2.5 MW of demand at t.

    The paper says only that g1 is the cheaper generator; here it costs 1 per MWh and g2 costs 2.
    """
    fixed = [("t", "b"), ("t", "f"), ("f", "h"), ("h", "g2"), ("b", "d"), ("d", "g1")]
    branches = [Branch(n, *ends, 1, 3, switchable=False) for n, ends in enumerate(fixed, 1)]
    branches += [Branch(7, "b", "g1", 1, 1), Branch(8, "f", "g2", 1, 1)]
    buses = [Bus("t", 2.5), *map(Bus, ["b", "d", "f", "h", "g1", "g2"])]
    generators = [Generator(1, "g1", cost=1, p_max=5), Generator(2, "g2", cost=2, p_max=5)]
    return Grid(buses, branches, generators, base_mva=1, name="paper7")


def fourteen_bus() -> Grid:
    """The IEEE 14-bus system as the paper uses it: 27 MW ratings, no taps, linear costs."""
    demand = [0, 21.7, 94.2, 47.8, 7.6, 11.2, 0, 0, 29.5, 9, 3.5, 6.1, 13.5, 14.9]
    reactance = {
        (1, 2): 0.05917, (1, 5): 0.22304, (2, 3): 0.19797, (2, 4): 0.17632, (2, 5): 0.17388,
        (3, 4): 0.17103, (4, 5): 0.04211, (4, 7): 0.20912, (4, 9): 0.55618, (5, 6): 0.25202,
        (6, 11): 0.1989, (6, 12): 0.25581, (6, 13): 0.13027, (7, 8): 0.17615, (7, 9): 0.11001,
        (9, 10): 0.0845, (9, 14): 0.27038, (10, 11): 0.19207, (12, 13): 0.19988, (13, 14): 0.34802,
    }  # fmt: skip
    units = [(1, 20, 332.4), (2, 20, 140), (3, 40, 100), (6, 40, 100), (8, 40, 100)]
    return Grid(
        [Bus(n, mw) for n, mw in enumerate(demand, 1)],
        [Branch(n, *ends, x, 27) for n, (ends, x) in enumerate(reactance.items(), 1)],
        [Generator(n, *unit) for n, unit in enumerate(units, 1)],
        name="paper14",
    )


EXAMPLES: dict[str, Callable[[], Grid]] = {"paper7": seven_bus, "paper14": fourteen_bus}
