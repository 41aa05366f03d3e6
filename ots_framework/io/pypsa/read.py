"""PyPSA networks, snapshot by snapshot, with the linear power flow that its optimiser uses."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any

import attrs
import numpy as np

from ots_framework.common.errors import InputError, MissingCosts, by_name, each_of, listing
from ots_framework.grid.components import Branch, Bus, Generator, Id, Link
from ots_framework.grid.costs import Cost, PolynomialCost, through_points
from ots_framework.grid.grid import Grid
from ots_framework.io.matpower.case import HOW_TO_SUPPLY_COSTS, NO_IMPEDANCE
from ots_framework.io.pypsa.coverage import unmodelled, varies_in_time
from ots_framework.io.pypsa.files import branch_label, copy_network, offline, piecewise
from ots_framework.io.slack import balanced_generators
from ots_framework.io.tables.demands import Scenarios

_BASE_MVA = 100.0
# A branch with s_nom 0 carries nothing in PyPSA, where a rating here must be above 0.
_NO_CAPACITY = 1e-9
_CAPACITY = {
    "Generator": "p_nom",
    "Link": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}

# A component's attributes at one snapshot.
Row = dict[str, Any]


def from_pypsa(
    network: Any, snapshot: Any = None, *, need_costs: bool = True, origin: str = "the PyPSA network"
) -> Grid:
    """Ids are the components' names. `snapshot` is a label or a position."""
    (grid,) = _grids(network, [_position(network, snapshot, origin)], need_costs, origin)
    if snapshot is not None or not varies_in_time(network):
        return grid
    others = (
        f"all but the first of {len(network.snapshots)} snapshots (choose with --snapshot or --snapshots)"
    )
    return attrs.evolve(grid, unmodelled=[others, *grid.unmodelled])


def snapshots_from_pypsa(network: Any, chosen: str, *, need_costs: bool, origin: str) -> Scenarios[Grid]:
    """`chosen` is "all", or "A:B" for the positions from A up to but not including B."""
    count = len(network.snapshots)
    first, colon, last = (part.strip() for part in (":" if chosen == "all" else chosen).partition(":"))
    if not colon or not all(end.isdecimal() for end in (first, last) if end):
        raise InputError(f"snapshots must be all, or positions from 0 such as 0:24, not {chosen!r}")
    positions = range(int(first or 0), int(last or count))
    if not positions or positions.stop > count:
        cause = "reaches past the last" if positions else "is empty"
        raise InputError(f"{origin}: the range of snapshots {chosen} {cause}; there are {count}, from 0")
    names = [str(network.snapshots[at]) for at in positions]
    scenarios = Scenarios(zip(names, _grids(network, positions, need_costs, origin), strict=True))
    scenarios.weights = dict(
        zip(names, network.snapshot_weightings["objective"].iloc[positions].tolist(), strict=True)
    )
    return scenarios


def _position(network: Any, snapshot: Any, origin: str) -> int:
    labels = [str(label) for label in network.snapshots]
    for place, label in enumerate(labels):
        spellings = (label, label.removesuffix(":00"), label.removesuffix(" 00:00:00"))
        if snapshot is None or str(snapshot) in spellings:
            return place
    if str(snapshot).isdecimal() and int(snapshot) < len(labels):
        return int(snapshot)
    raise InputError(f"{origin}: there is no snapshot {snapshot}; it has {listing(labels, 3)}")


def _grids(network: Any, positions: Sequence[int], need_costs: bool, origin: str) -> list[Grid]:
    if network.has_scenarios or network.has_investment_periods:
        raise InputError(f"{origin}: networks with scenarios or investment periods are not supported")
    if not len(network.buses):
        raise InputError(f"{origin}: the network has no buses")
    try:
        with offline():
            reader = _Reader(network, is_series=len(positions) > 1)
            grids = [reader.grid(at) for at in positions]
    except (InputError, KeyError) as error:
        raise InputError(f"{origin}: {error}") from None
    if need_costs and all(unit.cost == PolynomialCost() for grid in grids for unit in grid.generators):
        raise MissingCosts(f"{origin}: no generator has a marginal_cost: set them, or {HOW_TO_SUPPLY_COSTS}")
    remarks: Any = {"notes": reader.notes.lines(), "unmodelled": [*reader.unknown, *reader.left_out.lines()]}
    return [
        attrs.evolve(grid, **remarks, snapshot=str(network.snapshots[at]))
        for at, grid in zip(positions, grids, strict=True)
    ]


class _Remarks:
    """Gathers the components to which the same words apply. Their names take the place of {}."""

    def __init__(self, naming: Callable[[str, Iterable[str], int], str]) -> None:
        self._naming = naming
        self._names: dict[tuple[str, str], dict[str, None]] = {}

    def add(self, words: str, kind: str, name: str) -> None:
        self._names.setdefault((words, kind), {})[name] = None

    def lines(self) -> list[str]:
        return [words.format(self._naming(kind, names, 4)) for (words, kind), names in self._names.items()]


class _Reader:
    """In a series of snapshots, storage cannot be dispatched: each would spend the same energy again."""

    def __init__(self, network: Any, is_series: bool) -> None:
        self._network = work = copy_network(network)
        self._is_series, self._is_solved = is_series, bool(network.is_solved)
        self.unknown = unmodelled(work, is_solved=self._is_solved)
        self._has_results = self._has_set_points = False
        self.notes, self.left_out = _Remarks(each_of), _Remarks(by_name)
        work.calculate_dependent_values()
        self._static = {c.name: c.static.to_dict("index") for c in work.components.values()}
        self._carrier = work.buses["carrier"].to_dict()

    def grid(self, at: int) -> Grid:
        work, demand = self._network, dict.fromkeys(self._network.buses.index, 0.0)
        units = dict(self._rows("Generator", at))
        self._has_results = any(np.nan_to_num(unit.get("p", 0.0)) for unit in units.values())
        self._has_set_points = any(not math.isnan(unit["p_set"]) for unit in units.values())
        for _, load in self._rows("Load", at):
            if load["bus"] not in demand:
                raise InputError(f"a load is at bus {load['bus']}, which does not exist")
            demand[load["bus"]] -= load["sign"] * load["p_set"] * load["active"]
        placed = work.buses[["x", "y"]].to_numpy().any()
        buses = [
            Bus(
                name,
                demand[name],
                position=(bus["x"], bus["y"]) if placed else None,
                kv=bus["v_nom"],
                areas=_places(bus),
            )
            for name, bus in self._static["Bus"].items()
        ]
        branches = [
            self._branch(kind, *entry) for kind in ("Line", "Transformer") for entry in self._rows(kind, at)
        ]
        generators = [self._generator(*entry) for entry in units.items()]
        generators += [
            unit
            for kind in ("StorageUnit", "Store")
            for entry in self._rows(kind, at)
            for unit in self._storage(kind, *entry, at)
        ]
        links = list(filter(None, (self._link(*entry) for entry in self._rows("Link", at))))
        grid = Grid(
            buses, branches, generators, links=links, base_mva=_BASE_MVA, name=str(work.name or "pypsa")
        )
        slacks = _slacks(grid, units)
        if self._has_set_points and not self._has_results:
            generators = balanced_generators(grid, slacks)
        return attrs.evolve(
            grid, generators=[attrs.evolve(g, slack=True) if g.id in slacks else g for g in generators]
        )

    def _rows(self, kind: str, at: int) -> Iterator[tuple[str, Row]]:
        """With the `capacity` as solved or else as it stands, any cost `curve`, and `solved` results."""
        component = self._network.components[kind]
        series = {name: table.iloc[at].to_dict() for name, table in component.dynamic.items() if table.size}
        curves, nominal = piecewise(self._network, component, "marginal_cost"), _CAPACITY.get(kind)
        for name, static in self._static[kind].items():
            row = static | {attribute: values[name] for attribute, values in series.items() if name in values}
            row["curve"] = curves.get(name)
            if nominal:
                is_expanded = row[f"{nominal}_extendable"]
                row["capacity"] = row[f"{nominal}_opt" if is_expanded and self._is_solved else nominal]
                is_settled = row[f"{nominal}_min"] == row[nominal] == row[f"{nominal}_max"]
                if is_expanded and row["active"] and not (self._is_solved or is_settled):
                    self.left_out.add("the expansion of {}, which is not solved", kind, name)
            row["online"], row["fixed_cost"] = row.get("capacity"), 0.0
            if row.get("committable") and row["active"] and self._is_solved:
                self.notes.add("{} is held on or off as it was solved", kind, name)
                row |= self._commitment(row, at)
            yield name, row

    def _commitment(self, row: Row, at: int) -> Row:
        """The MW `online` in a solved unit commitment, and the `fixed_cost` per hour that goes with them."""
        hours = self._network.snapshot_weightings["objective"].iloc[at] or math.inf
        # A file omits series that are all 0.
        row = dict.fromkeys(["start_up", "shut_down"], 0.0) | row
        changes = row["start_up"] * row["start_up_cost"] + row["shut_down"] * row["shut_down_cost"]
        module_mw = row["p_nom_mod"] or row["capacity"]  # The status counts any modules.
        return {
            "online": round(row["status"], 6) * module_mw,
            "fixed_cost": row["status"] * row["stand_by_cost"] + changes / hours,
        }

    def _output(self, row: Row, result: str) -> float | None:
        """As an optimisation or power flow left it, or else as set. A file omits series that are all 0."""
        if self._is_solved or self._has_results:
            return row.get(result, 0.0)
        if math.isnan(row["p_set"]):
            return 0.0 if self._has_set_points else None
        return row["p_set"]

    def _branch(self, kind: str, name: str, row: Row) -> Branch:
        is_dc = self._carrier.get(row["bus0"]) == "DC"
        reach, shift = math.inf if is_dc else row["v_ang_max"], row.get("phase_shift", 0.0)
        ends = tuple(np.nan_to_num([row.get("phase_shift_min", 0.0), row.get("phase_shift_max", 0.0)]))
        if moves := ends[0] < ends[1]:
            if reach < math.inf and row["active"]:
                self.left_out.add("the v_ang_max of {}, whose phase shift moves", kind, name)
            solved: Any = row.get("phase_shift_opt", shift)
            reach, shift = math.inf, np.clip(solved, *ends)
        if (shift or moves) and row["active"]:
            self.notes.add(
                "the phase_shift of {} is honoured, which PyPSA's optimiser does from 1.3 on", kind, name
            )
        if reach < math.inf and row["active"]:
            self.notes.add(
                "the v_ang_max of {} is honoured, which PyPSA's optimiser does from 1.4 on", kind, name
            )
        count = row["num_parallel"] if row["type"] else 1
        reactance = _BASE_MVA * row["r_pu_eff" if is_dc else "x_pu_eff"]
        # PyPSA's default is 0, with which it cannot solve.
        lacks_data = not row["active"] and not (reactance and math.isfinite(reactance))
        is_unsized = not row["active"] and row["s_nom_extendable"] and row["s_nom_min"] < row["s_nom_max"]
        unsized = "is extendable, and was not sized while inactive" if is_unsized else None
        return Branch(
            branch_label(self._network, kind, name),
            row["bus0"],
            row["bus1"],
            0.0 if lacks_data else reactance,
            row["capacity"] * row["s_max_pu"] or _NO_CAPACITY,
            shift=np.clip(0.0, *ends) if moves and self._is_series else shift,
            shift_range=ends if moves else None,
            angle_min=-reach,
            angle_max=reach,
            circuits=int(count) if count > 1 and float(count).is_integer() else 1,
            in_service=row["active"],
            transformer=kind == "Transformer",
            cannot_close=NO_IMPEDANCE if lacks_data else unsized,
        )

    def _generator(self, name: str, row: Row) -> Generator:
        sign = row["sign"]  # It scales the output on its way into the bus.
        output = self._output(row, "p")
        ends = [sign * end for end in _range(row)]
        p_min, p_max = sorted(ends) if sign < 0 else ends
        cost = _cost(f"Generator {name}", row, sign)
        return Generator(
            name, row["bus"], cost, p_max, p_min, in_service=row["active"], output=output and sign * output
        )

    def _link(self, name: str, row: Row) -> Link | None:
        if any(
            key.startswith("bus") and key not in ("bus0", "bus1") and row[key] in self._carrier for key in row
        ):
            if row["active"]:
                self.left_out.add("{}, with more than two ends", "Link", name)
            return None
        if row["active"] and name in piecewise(self._network, self._network.components["Link"], "efficiency"):
            self.left_out.add("the piecewise efficiency of {}", "Link", name)
        least, most = _range(row)
        if row["active"] and least < 0 < row["efficiency"] < 1:
            gain = "{} has losses and may run backwards, where PyPSA turns them into a gain"
            self.notes.add(f"{gain}; make it two links that each run one way", "Link", name)
        return Link(
            name,
            row["bus0"],
            row["bus1"],
            most,
            least,
            efficiency=row["efficiency"],
            cost=_cost(f"Link {name}", row),
            in_service=row["active"],
            output=self._output(row, "p0"),
        )

    def _storage(self, kind: str, name: str, row: Row, at: int) -> list[Generator]:
        """A storage unit gives and takes at different costs, so it is two generators."""
        output = self._output(row, "p")
        if not math.isnan(row["p_set"]):
            low = high = row["p_set"]
        elif self._is_series:
            low = high = output or 0.0
            if self._is_solved:
                self.notes.add("{} is held at its solved dispatch", kind, name)
            elif row["active"] and row["capacity"]:
                self.left_out.add("the dispatch of {} over time, which is not solved", kind, name)
        else:
            low, high = self._storage_range(kind, name, row, at)

        def unit(label: str, cost: Cost | float, p_min: float, p_max: float, mw: float) -> Generator:
            state = {"in_service": row["active"], "output": mw, "part_of": f"{kind}:{name}"}
            return Generator(label, row["bus"], cost, p_max, p_min, **state)

        label, cost, output = f"{kind}:{name}", _cost(f"{kind} {name}", row), output or 0.0
        if kind == "Store":
            return [unit(label, cost, low, high, output)]
        return [
            unit(label, cost, max(low, 0), max(high, 0), max(output, 0)),
            unit(f"{label}:charge", 0, min(low, 0), min(high, 0), min(output, 0)),
        ]

    def _storage_range(self, kind: str, name: str, row: Row, at: int) -> tuple[float, float]:
        """The MW that its state of charge allows for the length of one snapshot."""
        work, is_unit = self._network, kind == "StorageUnit"
        hours = work.snapshot_weightings["stores"].iloc[at] or 1.0
        is_cyclic = row["cyclic_state_of_charge" if is_unit else "e_cyclic"]
        energy, inflow = row["state_of_charge_initial" if is_unit else "e_initial"], row.get("inflow", 0.0)
        capacity = row["capacity"]
        if self._is_solved and (at or is_cyclic) and len(work.snapshots) > 1:
            states = work.components[kind].dynamic["state_of_charge" if is_unit else "e"]
            kept_share = (1 - row["standing_loss"]) ** hours
            energy = states[name].iloc[at - 1] * kept_share if name in states else 0.0
        elif is_cyclic:  # It must end the snapshot as it began.
            most = min(inflow * row["efficiency_dispatch"], capacity * row["p_max_pu"]) if is_unit else 0.0
            return 0.0, most
        elif at and row["active"] and capacity:
            self.left_out.add("the state of charge of {} at this snapshot, which is not solved", kind, name)
        if not is_unit:
            full, empty = capacity * row["e_max_pu"], capacity * row["e_min_pu"]
            return (energy - full) / hours, (energy - empty) / hours
        charge = max(capacity * row["max_hours"] - energy, 0.0) / hours / row["efficiency_store"]
        discharge = (energy / hours + inflow) * row["efficiency_dispatch"]
        return max(-charge, capacity * row["p_min_pu"]), min(discharge, capacity * row["p_max_pu"])


def _slacks(grid: Grid, units: dict[str, Row]) -> set[Id]:
    """As in PyPSA's power flow: each island's first generator with control "Slack", or else its first."""
    network = grid.network
    chosen: dict[int, Id] = {}
    for name, unit in sorted(units.items(), key=lambda entry: entry[1]["control"] != "Slack"):
        if unit["active"]:
            chosen.setdefault(network.island[network.bus_position[unit["bus"]]], name)
    return set(chosen.values())


def _range(row: Row) -> list[float]:
    if not math.isnan(row["p_set"]):
        return [row["p_set"]] * 2
    ends = [row[share] * row["online"] if row[share] else 0.0 for share in ("p_min_pu", "p_max_pu")]
    outputs = [output for output, _ in _curve(row)]  # A curve holds between its ends only.
    return [max(ends[0], outputs[0]), min(ends[1], outputs[-1])] if outputs else ends


def _curve(row: Row) -> list[tuple[float, float]]:
    """(MW, the marginal cost up to there) at each breakpoint."""
    if not row["curve"] or not row["online"]:
        return []
    prices = row["curve"]["marginal_cost"]
    (shares,) = (values for column, values in row["curve"].items() if column != "marginal_cost")
    return [
        (s * row["capacity"], price)
        for s, price in zip(shares, prices, strict=True)
        if not math.isnan(s + price)
    ]


def _cost(name: str, row: Row, sign: float = 1.0) -> Cost:
    if not sign:
        return PolynomialCost()
    try:
        if not (curve := _curve(row)):
            return PolynomialCost(
                row["marginal_cost"] / sign, row["marginal_cost_quadratic"] / sign**2, row["fixed_cost"]
            )
        if row["marginal_cost_quadratic"]:
            raise InputError("a cost is either piecewise or quadratic")
        levels = accumulate(
            ((right - left) * price for (left, _), (right, price) in pairwise(curve)),
            initial=row["fixed_cost"],
        )
        return through_points(
            sorted((sign * mw, level) for (mw, _), level in zip(curve, levels, strict=True))
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _places(bus: dict[str, Any]) -> tuple[str, ...]:
    return tuple(place for place in map(bus.get, ("country", "location")) if place and isinstance(place, str))
