"""pandapower's JSON, read without importing anything that a file names."""

import json
from typing import Any

import attrs

from ots_framework.common.errors import InputError, each_of, require
from ots_framework.io.quiet import quiet

# pandapower's reader imports whatever module a file names. These are all that a network's data needs.
_PLAIN_CLASSES = {
    "pandapower": {"pandapowerNet"},
    "pandas": {"DataFrame", "Series", "Index", "RangeIndex"},
    "builtins": {"tuple", "set", "frozenset", "complex"},
    "numpy": {
        "array",
        "bool",
        "bool_",
        "float",
        "float32",
        "float64",
        "int",
        "int32",
        "int64",
        "uint32",
        "uint64",
    },
}
_PLAIN_MODULES = {
    "pandapower.auxiliary", "pandas", "pandas.core.frame", "pandas.core.series",
    "pandas.core.indexes.base", "pandas.core.indexes.range", "builtins", "numpy",
}  # fmt: skip


@attrs.frozen(eq=False)
class PandapowerSource:
    """The user's network as pandapower's JSON, kept for the AC check."""

    text: str

    def network(self) -> Any:
        return network_from_json(self.text, "the stored pandapower network")[0]


def network_from_json(text: str, origin: str) -> tuple[Any, list[str]]:
    """A saved network without the tables that hold Python objects, and the names of those tables."""
    pandapower = require("pandapower", "pandapower")
    try:
        saved = json.loads(text)
        # Up to 2.0 the tables are a string inside the wrapper, and in 1.x there is no wrapper.
        content = saved.get("_object", saved)
        saved_tables = content if isinstance(content, dict) else json.loads(content)
        dropped = [name for name, table in saved_tables.items() if not _is_plain(table)]
        if needed := [
            name
            for name in dropped
            if not any(word in name for word in ("control", "output", "spline", "characteristic", "geodata"))
        ]:
            raise InputError(f"{origin}: {each_of('table', needed)} names code to run, so it is not read")
        kept = {name: table for name, table in saved_tables.items() if name not in dropped}
        safe = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": kept}
        with quiet():
            return pandapower.from_json_string(
                json.dumps(safe if "_object" in saved else kept), convert=True
            ), dropped
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as many exception types.
        raise InputError(f"{origin}: not a readable pandapower network: {error!r}") from None


def _is_plain(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_plain, value))
    if isinstance(value, str):
        try:
            return not value.lstrip().startswith(("{", "[")) or _is_plain(json.loads(value))
        except ValueError:
            return "_module" not in value and "\\u" not in value
    if not isinstance(value, dict):
        return True
    if "_module" in value:
        module, content = str(value["_module"]), value.get("_object")
        if (
            module not in _PLAIN_MODULES
            or str(value.get("_class")) not in _PLAIN_CLASSES[module.partition(".")[0]]
        ):
            return False
        if module.startswith("pandas") and isinstance(content, str) and not content.startswith(("{", "[")):
            return False  # pandas would open it as a path or an address.
    return all(map(_is_plain, value.values()))
