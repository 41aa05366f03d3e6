"""A DC line with losses as two links that each run one way. As one link, it would make power backwards."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from ots_framework.common.errors import InputError, each_of
from ots_framework.grid.components import Id, Link
from ots_framework.grid.costs import Cost, PiecewiseCost, PolynomialCost

_BACK = ":back"
_NOISE_MW = 1e-4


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
    backs = {str(link.id).removesuffix(_BACK): link for link in links if str(link.id).endswith(_BACK)}
    lines = []
    for link in (link for link in links if not str(link.id).endswith(_BACK)):
        if back := backs.get(str(link.id)):
            output = (link.output or 0.0) - back.efficiency * (back.output or 0.0)
            p_max = link.p_max - back.p_min
            link = attrs.evolve(link, p_min=-back.p_max, p_max=p_max, output=output)
        lines.append(link)
    are_numbered = all(str(line.id).isdecimal() for line in lines)
    return [attrs.evolve(line, id=int(line.id)) for line in lines] if backs and are_numbered else lines


def check_one_way(link_ids: Sequence[Id], draws: Iterable[np.ndarray]) -> None:
    """Refuse dispatches in which a line runs both ways at once, which burns power that nobody wants."""
    place = {str(label): at for at, label in enumerate(link_ids)}
    pairs = {line: (at, place[line + _BACK]) for line, at in place.items() if line + _BACK in place}
    for own in draws if pairs else ():
        if both := [line for line, (at, back) in pairs.items() if min(own[at], own[back]) > _NOISE_MW]:
            raise InputError(
                f"{each_of('DC line', both)} would run both ways at once, to burn surplus power in its "
                "losses, and a choice of direction is not modelled: let it run one way only"
            )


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
        id=f"{line.id}{_BACK}",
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
