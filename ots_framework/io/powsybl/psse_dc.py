"""The direction, power and losses of a PSS/E case's DC lines. PowSyBl's import drops their signs."""

from __future__ import annotations

from typing import NamedTuple

from ots_framework.common.errors import InputError
from ots_framework.io.powsybl.files.psse_tables import PsseTables, Record
from ots_framework.io.powsybl.tables import Tables

_BLOCKED, _HOLDS_CURRENT = 0, 2
_HOLDS_VOLTAGE, _HOLDS_POWER = 1, 2
_MODES = ("SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER")
# Losses are a few percent, so each round gains more than a digit.
_ROUNDS = 30


class _Transfer(NamedTuple):
    """The `rectifier`, 0 or 1, draws `drawn` MW and sends `ka` at `kv`. `losses` are the converters' MW."""

    drawn: float = 0.0
    kv: float = 0.0
    ka: float = 0.0
    rectifier: int = 0
    losses: tuple[float, float] = (0.0, 0.0)


def set_dc_lines(tables: Tables, case: PsseTables) -> None:
    """Use it while pypowsybl is silenced."""
    lines = {
        (row["converter_station1_id"] in tables["vsc_converter_stations"], row["name"].strip()): label
        for label, row in tables["hvdc_lines"].items()
    }
    for record in case.records("twotermdc", "vscdc"):
        is_vsc, name = record.section == "vscdc", record.text("name")
        if (label := lines.get((is_vsc, name))) is None:
            continue
        if record.number("mdc") == _BLOCKED:
            transfer = _Transfer()
        else:
            transfer = _vsc_transfer(record) if is_vsc else _lcc_transfer(record)
        if not (0 <= transfer.drawn < 1e6 and transfer.kv >= 0):
            raise InputError(f"DC line {name} cannot carry its set point at its voltage and resistance")
        _set(tables, label, transfer, record.number("rdc"), is_vsc=is_vsc)


def _set(tables: Tables, label: str, transfer: _Transfer, ohms: float, *, is_vsc: bool) -> None:
    row, network = tables["hvdc_lines"][label], tables.network
    network.update_hvdc_lines(
        id=label,
        converters_mode=_MODES[transfer.rectifier],
        target_p=transfer.drawn,
        max_p=max(row["max_p"], transfer.drawn),
        nominal_v=transfer.kv or row["nominal_v"],
    )
    if is_vsc:
        arriving = (transfer.kv - ohms * transfer.ka) * transfer.ka
        for side, lost in enumerate(transfer.losses):
            entering = transfer.drawn if side == transfer.rectifier else arriving
            percent = min(100 * lost / entering, 100.0) if entering > 0 else 0.0
            network.update_vsc_converter_stations(
                id=row[f"converter_station{side + 1}_id"], loss_factor=percent
            )


def _lcc_transfer(line: Record) -> _Transfer:
    """SETVL is in amperes, or in MW at the rectifier, or if negative in MW at the inverter."""
    setting, scheduled, ohms, compounding = map(line.number, ("setvl", "vschd", "rdc", "rcomp"))
    if line.number("mdc") == _HOLDS_CURRENT:
        ka = abs(setting) / 1000
    elif setting >= 0 or scheduled <= 0:
        return _Transfer(abs(setting))
    else:
        ka = 0.0
        for _ in range(_ROUNDS):
            ka = -setting / max(scheduled - compounding * ka, 1e-9)
    kv = scheduled + (ohms - compounding) * ka
    return _Transfer(kv * ka, kv, ka)


def _vsc_transfer(line: Record) -> _Transfer:
    """One converter holds the voltage. The other's DCSET is the MW that it feeds into its AC bus."""
    types = [line.number("type1"), line.number("type2")]
    if 0 in types:
        return _Transfer()
    if sorted(types) != [_HOLDS_VOLTAGE, _HOLDS_POWER] or not (
        held_kv := abs(line.number(f"dcset{types.index(_HOLDS_VOLTAGE) + 1}"))
    ):
        raise InputError(
            f"VSC DC line {line.text('name')} needs a voltage at one end and a power at the other"
        )
    side, ohms = types.index(_HOLDS_POWER), line.number("rdc")
    fed = line.number(f"dcset{side + 1}")

    def loss(at: int, ka: float) -> float:
        fixed, per_amp, least = (line.number(f"{name}{at + 1}") for name in ("aloss", "bloss", "minloss"))
        return max(fixed + per_amp * 1000 * abs(ka), least) / 1000

    ka = 0.0  # Towards the converter that holds the power.
    for _ in range(_ROUNDS):
        ka = (fed + loss(side, ka)) / max(held_kv - ohms * ka, 1e-9)
    losses = loss(0, ka), loss(1, ka)
    if ka < 0:
        return _Transfer(-fed, held_kv - ohms * ka, -ka, side, losses)
    return _Transfer(held_kv * ka + losses[1 - side], held_kv, ka, 1 - side, losses)
