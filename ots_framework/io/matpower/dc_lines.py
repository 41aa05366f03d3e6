"""A DC line with losses as two links that each run one way. As one link, it would make power backwards."""

from collections.abc import Sequence

import attrs

from ots_framework.grid.components import BACKWARDS, Link
from ots_framework.grid.costs import Cost, PiecewiseCost, PolynomialCost


def one_way_links(lines: Sequence[Link], *, signed_costs: bool) -> list[Link]:
    """Line 3 becomes "3" and "3:back". Each limit and loss applies at the end that draws.

    With `signed_costs`, a line's cost is a function of the signed power at its first end, as in MATPOWER.
    Otherwise it is paid on what is drawn, in either direction.
    """
    lossy = {line.id for line in lines if _is_lossy_both_ways(line)}
    if not lossy:
        return list(lines)
    forwards = [
        attrs.evolve(_forwards(line) if line.id in lossy else line, id=str(line.id)) for line in lines
    ]
    return forwards + [_backwards(line, signed_costs) for line in lines if line.id in lossy]


def two_way_lines(links: Sequence[Link]) -> list[Link]:
    """The numbered lines that `one_way_links` was given, with what their links draw now."""
    backs = {str(link.id).removesuffix(BACKWARDS): link for link in links if str(link.id).endswith(BACKWARDS)}
    lines = []
    for link in (link for link in links if not str(link.id).endswith(BACKWARDS)):
        if back := backs.get(str(link.id)):
            output = (link.output or 0.0) - back.efficiency * (back.output or 0.0)
            p_max = link.p_max - back.p_min
            link = attrs.evolve(link, p_min=-back.p_max, p_max=p_max, output=output)
        lines.append(link)
    are_numbered = all(str(line.id).isdecimal() for line in lines)
    return [attrs.evolve(line, id=int(line.id)) for line in lines] if backs and are_numbered else lines


def lines_that_read_back(links: Sequence[Link]) -> list[Link]:
    """A link that gains power backwards, as PyPSA's do, becomes two one-way lines that keep the gain."""
    gaining = [link for link in links if _is_lossy_both_ways(link)]
    forwards = [_forwards(link) if _is_lossy_both_ways(link) else link for link in links]
    return forwards + [
        attrs.evolve(
            _backwards(link, signed_costs=False),
            p_min=max(-link.p_max, 0.0) * link.efficiency,
            p_max=-link.p_min * link.efficiency,
            efficiency=1 / link.efficiency,
            cost=_cost_above_idle(link.cost, -1 / link.efficiency),
            output=link.output and max(-link.output, 0.0) * link.efficiency,
        )
        for link in gaining
    ]


def _is_lossy_both_ways(line: Link) -> bool:
    return line.p_min < 0 < line.efficiency < 1


def _forwards(line: Link) -> Link:
    return attrs.evolve(
        line, p_min=0.0, p_max=max(line.p_max, 0.0), output=line.output and max(line.output, 0.0)
    )


def _backwards(line: Link, signed_costs: bool) -> Link:
    return attrs.evolve(
        line,
        id=f"{line.id}{BACKWARDS}",
        from_bus=line.to_bus,
        to_bus=line.from_bus,
        p_min=max(-line.p_max, 0.0),
        p_max=-line.p_min,
        loss=0.0,
        cost=_cost_above_idle(line.cost, -line.efficiency if signed_costs else 1.0),
        output=line.output and max(-line.output / line.efficiency, 0.0),
    )


def _cost_above_idle(cost: Cost, scale: float) -> Cost:
    """cost(scale·p) − cost(0). The link that runs forwards pays for being idle."""
    if isinstance(cost, PiecewiseCost):
        return PiecewiseCost(sorted((mw / scale, level - cost(0.0)) for mw, level in cost.points))
    return PolynomialCost(cost.linear * scale + 0.0, cost.quadratic * scale**2)
