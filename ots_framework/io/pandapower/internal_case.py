"""The internal case that pandapower's own OPF solves, and which element each of its rows stands for."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.io.matpower.columns import COLUMN
from ots_framework.io.pandapower.units import element, optional_column
from ots_framework.io.quiet import quiet

RATED_TABLES = ("line", "trafo", "trafo3w")
_OPTIONS = {"check_connectivity": True, "delta": 0.0, "trafo3w_losses": "hv"}
# The R/X of a switch that has a z_ohm. pandapower's DC-OPF has one default, and all else another.
SWITCH_RX_IN_DC, SWITCH_RX_IN_AC = 0.5, 2.0


class InternalCase:
    """`fields` has MATPOWER's matrices. `bus_ids`, `branch_labels` and `generator_labels` name their rows.

    Costs and DC lines are read apart. So are the fixed units in `apart`, which would otherwise be netted
    against the loads. `bus_row` maps each of the network's buses to its row. Buses that closed switches
    join share a row, which has the lowest of their numbers. Auxiliary buses get new numbers.
    """

    def __init__(self, net: Any, origin: str, apart: Iterable[str] = (), *, ac: bool = False) -> None:
        from pandapower.auxiliary import _init_rundcopp_options, _init_runopp_options
        from pandapower.pd2ppc import _pd2ppc

        try:
            with quiet():
                work = _working_copy(net, apart)
                if ac:
                    options = {"calculate_voltage_angles": True, "init": "flat", "numba": False}
                    _init_runopp_options(work, switch_rx_ratio=SWITCH_RX_IN_AC, **options, **_OPTIONS)
                else:
                    _init_rundcopp_options(work, switch_rx_ratio=SWITCH_RX_IN_DC, **_OPTIONS)
                whole, running = _pd2ppc(work)
        except Exception as error:  # pandapower raises many types on a network that it cannot solve.
            raise InputError(f"{origin}: pandapower cannot build its OPF: {error!r}") from error
        branch = whole["branch"].real[:, : None if ac else 13].copy()
        branch[:, [COLUMN["RATE_B"], COLUMN["RATE_C"]]] = 0
        branch[:, COLUMN["RATE_A"]] = np.nan_to_num(branch[:, COLUMN["RATE_A"]], posinf=0)
        branch[branch[:, 0] == branch[:, 1], COLUMN["BR_STATUS"]] = 0  # Bypassed by a closed switch.
        base_mva = np.array([[float(whole["baseMVA"])]])
        self.fields = {"baseMVA": base_mva, "bus": whole["bus"], "branch": branch, "gen": running["gen"]}
        self.bus_row = {int(bus): int(work._pd2ppc_lookups["bus"][bus]) for bus in sorted(net.bus.index)}
        lowest = {row: bus for bus, row in reversed(self.bus_row.items())}
        first_new = max(self.bus_row) + 1
        self.bus_ids = [lowest.get(row, first_new + row) for row in range(len(whole["bus"]))]
        self.branch_labels = _branch_labels(work)
        self.generator_labels = _generator_labels(work, len(running["gen"]))


def _working_copy(net: Any, apart: Iterable[str]) -> Any:
    import pandapower

    work = copy.deepcopy(net)
    # With no percentage, pandapower's OPF would take these as unlimited, and its power flow would not.
    for table in RATED_TABLES:
        work[table]["max_loading_percent"] = (
            optional_column(net[table], "max_loading_percent").astype(float).fillna(100.0)
        )
    # An idle generator at each end keeps an island that only a DC line feeds.
    for bus in net.dcline.loc[net.dcline["in_service"], ["from_bus", "to_bus"]].to_numpy().ravel():
        voltages = [
            vm for table in (work.gen, work.ext_grid) for vm in table.loc[table["bus"] == bus, "vm_pu"]
        ]
        pandapower.create_gen(
            work, bus, 0.0, [*voltages, 1.0][0], min_p_mw=0.0, max_p_mw=0.0, controllable=True
        )
    for table in ("dcline", "poly_cost", "pwl_cost"):
        work[table] = work[table].iloc[:0]
    rows: dict[str, list[int]] = {}
    for table, index in map(element, apart):
        rows.setdefault(table, []).append(index)
    for table, indices in rows.items():
        if table.endswith("ward"):  # Its impedances stay.
            work[table].loc[indices, ["ps_mw", "qs_mvar"]] = 0.0
        else:
            work[table].loc[indices, "in_service"] = False
    return work


def _branch_labels(work: Any) -> list[str]:
    labels: list[str] = []
    for table, (first, last) in sorted(work._pd2ppc_lookups["branch"].items(), key=lambda item: item[1]):
        rows = work[table][work._impedance_bb_switches] if table == "switch" else work[table]
        sides = [":hv", ":mv", ":lv"] if table == "trafo3w" else [""]
        labels += [f"{table}:{index}{side}" for side in sides for index in rows.index][: last - first]
    return labels


def _generator_labels(work: Any, count: int) -> list[str]:
    labels = [f"auxiliary:{row}" for row in range(count)]
    for kind in work._gen_order:
        rows = work._pd2ppc_lookups.get(kind)
        for index in np.flatnonzero(rows >= 0) if rows is not None else ():
            labels[rows[index]] = f"{kind.removesuffix('_controllable')}:{index}"
    return labels
