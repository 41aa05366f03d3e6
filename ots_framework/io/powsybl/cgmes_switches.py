"""The limits of a CGMES model's switches, which PowSyBl's import drops."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any
from xml.etree import ElementTree

from ots_framework.io.powsybl.files.archives import Files
from ots_framework.io.powsybl.tables import Tables

_DROPPED = re.compile(r"Terminal (\S+) or Equipment null at OperationalLimit .*\((\S+)\)$")


def limited_switches(network: Any, files: Files, messages: Iterable[str]) -> dict[str, bool]:
    """Those with a limit below all that the grid draws, and whether each is open.

    Use it while pypowsybl is silenced.
    """
    if not (dropped := [found.groups() for found in map(_DROPPED.search, messages) if found]):
        return {}
    tables, objects, limited = Tables(network), _objects(files), {}
    for terminal, limit in dropped:
        switch, stated = objects[terminal].get("ConductingEquipment", ""), objects[limit]
        if row := tables["switches"].get(switch):
            mw = float(stated.get("value") or stated.get("normalValue") or "inf")
            if stated.get("class") == "CurrentLimit":
                mw *= math.sqrt(3) * tables.kv[row["voltage_level_id"]] / 1000
            if 0 < mw < tables.drawn_mw:
                limited[switch] = row["open"]
    return dict(sorted(limited.items()))


def _objects(files: Files) -> dict[str, dict[str, str]]:
    """Each one's class and attributes, by PowSyBl's id for it."""
    objects: dict[str, dict[str, str]] = defaultdict(dict)
    for content in files.values():
        for element in ElementTree.fromstring(content):
            own = objects[_referred(element)]
            own["class"] = element.tag.rpartition("}")[2]
            own |= {child.tag.rpartition(".")[2]: child.text or _referred(child) for child in element}
    return objects


def _referred(element: ElementTree.Element) -> str:
    return next(iter(element.attrib.values()), "").rpartition("#")[2].removeprefix("_")
