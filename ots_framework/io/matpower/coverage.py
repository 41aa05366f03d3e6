"""Every field of a MATPOWER case: it is modelled, cannot change the answer, or has the case refused."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ots_framework.common.errors import by_name
from ots_framework.grid.grid import Grid
from ots_framework.io.slack import tied_references

_READ = (
    "version baseMVA bus gen branch gencost dcline dclinecost switch bus_name gen_name branch_name "
    "dcline_name branch_switchable branch_circuits branch_shift_range"
)
_LABELS = "areas gentype genfuel name source_version source_type"
_RESULTS = "f success et iterations order om x mu var lin nle nli nln qdc nlc cost raw g dg df d2f"
QUIET_FIELDS = frozenset(f"{_READ} {_LABELS} {_RESULTS}".split())
_NOT_MODELLED = {
    "A": "user constraints", "user_constraints": "user constraints", "N": "user costs", "H": "user costs",
    "Cw": "user costs", "user_costs": "user costs", "if": "interface limits",
    "reserves": "reserve requirements", "softlims": "soft limits", "storage": "storage units",
    "convdc": "DC grids", "dcconv": "DC grids", "buslink": "three-phase networks", "userfcn": "callbacks",
}  # fmt: skip
# These count only through one of those above.
_PARTS = "l u fparm z0 zl zu branchdc dcbranch busdc dcbus dcpol time_elapsed freq basekVA lc"
_THREE_PHASE = "bus3p line3p xfmr3p shunt3p load3p gen3p"
_STORAGE_STATUS = 16


def unmodelled(fields: Mapping[str, Any], grid: Grid) -> list[str]:
    found: dict[str, str] = {}
    for field, kind in _NOT_MODELLED.items():
        if _is_filled(fields.get(field)) and not _is_idle(field, fields):
            found.setdefault(kind, f"{kind} (the field {field})")
    if isinstance(fields.get("switch"), list | dict) and fields["switch"]:
        found["switches"] = "switches that are not a matrix of numbers (the field switch)"
    if tied := tied_references(grid):
        found["references"] = f"the fixed angles between reference {by_name('bus', tied, 4)}, in one island"
    return list(found.values())


def notes(fields: Mapping[str, Any], grid: Grid, *, is_struct: bool) -> Iterator[str]:
    known = {*QUIET_FIELDS, *_NOT_MODELLED, *_PARTS.split(), *_THREE_PHASE.split()}
    for field, value in fields.items() if is_struct else ():
        if field not in known and _is_filled(value) and not isinstance(value, list):  # Cells hold labels.
            yield f"the field {field} is none of MATPOWER's, and is not read"
    if stranded := [bus.id for bus in grid.buses if not bus.in_service and bus.demand]:
        yield f"the demand at isolated (type 4) {by_name('bus', stranded)} is not served"


def _is_filled(value: Any) -> bool:
    if value is None or isinstance(value, str):
        return False
    return bool(len(value) if isinstance(value, list | dict) else min(value.shape))


def _is_idle(field: str, fields: Mapping[str, Any]) -> bool:
    """Whether the field is there, and binds or costs nothing."""
    value = fields[field]

    def is_zero(part: Any) -> bool:
        return isinstance(part, np.ndarray) and not part.any()

    match field:
        case "A":
            limits = [fields[name] for name in ("l", "u") if isinstance(fields.get(name), np.ndarray)]
            return bool(limits) and not any(np.isfinite(limit).any() for limit in limits)
        case "N":
            return is_zero(fields.get("Cw"))
        case "Cw" | "H":
            return is_zero(value)
        case "storage" if isinstance(value, np.ndarray) and value.shape[1] > _STORAGE_STATUS:
            return is_zero(value[:, _STORAGE_STATUS])
        case "reserves" if isinstance(value, dict):
            return is_zero(value.get("req"))
        case "if" if isinstance(value, dict):
            return not _is_filled(value.get("lims"))
        case "userfcn" if isinstance(value, dict):  # MATPOWER's own extensions have fields of their own.
            return _is_filled(value.get("status"))
    return False
