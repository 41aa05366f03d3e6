"""Hash an object together with the user's code behind it, so that an edit is never served a stale run."""

import hashlib
import importlib.util
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np

_PACKAGE = Path(__file__).resolve().parents[1]
_INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]
# What Python and attrs add to a class, which says nothing about how it behaves.
_BOOKKEEPING = frozenset(
    {
        "__module__", "__dict__", "__weakref__", "__doc__", "__abstractmethods__", "_abc_impl",
        "__firstlineno__", "__slotnames__", "__hash__", "__repr__", "__eq__", "__ne__", "__annotations__",
        "__getstate__", "__setstate__", "__attrs_attrs__", "__attrs_props__", "__dataclass_fields__",
        "__dataclass_params__", "__setattr__", "__delattr__",
    }
)  # fmt: skip


def is_users(module: types.ModuleType | None) -> bool:
    """Whether a module is the user's own, and not installed or part of this package."""
    file = getattr(module, "__file__", None)
    if file is None:
        return module is None or module.__name__ == "__main__"
    return _is_users_file(file)


@cache
def _is_users_file(file: str) -> bool:
    path = Path(file).resolve()
    return "site-packages" not in path.parts and not any(
        path.is_relative_to(top) for top in [_PACKAGE, *_INSTALLED]
    )


class Identity:
    """`digest` covers a value, its class's methods, and the globals and modules that they use.

    `modules` are the user's modules met on the way: a worker may not be able to import them.
    Data files that the code opens are not covered.
    """

    def __init__(self, value: Any) -> None:
        self.modules: set[types.ModuleType] = set()
        self._seen: dict[int, Any] = {}
        self.digest = hashlib.sha256("\0".join(self._tokens(value)).encode(errors="replace")).hexdigest()

    def _tokens(self, value: Any) -> Iterator[str]:
        if value is None or isinstance(value, str | bytes | int | float | complex | np.generic | Path):
            yield repr(value)
        elif isinstance(value, tuple):
            yield f"tuple of {len(value)}"
            for entry in value:
                yield from self._tokens(entry)
        elif id(value) in self._seen:
            yield f"as number {list(self._seen).index(id(value))}"
        else:
            self._seen[id(value)] = value
            yield type(value).__name__
            yield from self._tokens(self._parts(value))

    def _parts(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return tuple(value.items())
        if isinstance(value, list):
            return tuple(value)
        if isinstance(value, set | frozenset):
            return tuple(sorted(value, key=repr))
        if isinstance(value, np.ndarray):
            if value.dtype == object:
                return tuple(value.flat)
            return value.shape, str(value.dtype), value.tobytes()
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, types.ModuleType):
            return self._module_parts(value)
        if isinstance(value, type | types.FunctionType):
            return self._definition_parts(value)
        if isinstance(value, partial):
            return value.func, value.args, value.keywords
        if isinstance(value, property | cached_property | types.MethodType):
            return tuple(getattr(value, name, None) for name in ("fget", "func", "__func__", "__self__"))
        if hasattr(value, "__wrapped__"):
            return (value.__wrapped__,)
        if attrs.has(type(value)):
            return type(value), attrs.asdict(value, recurse=False)
        with suppress(Exception):
            return value.__reduce_ex__(2)[:3], *(tuple(rest or ()) for rest in value.__reduce_ex__(2)[3:5])
        return repr(value)  # If that holds an address it never matches, which is the safe way to fail.

    def _definition_parts(self, value: type | types.FunctionType) -> Any:
        module = sys.modules.get(value.__module__)
        if not is_users(module):
            # An installed strategy can be reinstalled with other code and the same version.
            is_plugin = isinstance(value, type) and any(
                base.__module__.startswith("ots_framework.") for base in value.__mro__
            )
            file = getattr(module, "__file__", None)
            return (value.__qualname__, module, Path(file).read_bytes() if is_plugin and file else None)
        if module:
            self.modules.add(module)
        if isinstance(value, type):
            members = [(k, v) for k, v in vars(value).items() if k not in _BOOKKEEPING]
            written = [(k, v) for k, v in members if not isinstance(v, types.MemberDescriptorType)]
            if attrs.has(value):  # Its generated __init__ is summed up by the instance's fields.
                written = [(k, v) for k, v in written if k != "__init__"]
            return value.__name__, value.__bases__, tuple(written)
        names = sorted(_names(value.__code__))
        used = tuple((name, value.__globals__[name]) for name in names if name in value.__globals__)
        imported = tuple(_users_source(name) for name in names if name not in value.__globals__)
        cells = []
        for cell in value.__closure__ or ():
            with suppress(ValueError):
                cells.append(cell.cell_contents)
        return (value.__code__, value.__defaults__, value.__kwdefaults__, tuple(cells), used, imported)

    def _module_parts(self, module: types.ModuleType) -> Any:
        if not is_users(module):
            top = sys.modules.get(module.__name__.partition(".")[0], module)
            return module.__name__, str(vars(top).get("__version__"))
        self.modules.add(module)
        return tuple((name, member) for name, member in vars(module).items() if not name.startswith("__"))


def _names(code: types.CodeType) -> set[str]:
    inner = [_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return set(code.co_names).union(*inner)


def _users_source(name: str) -> bytes | None:
    """The source of the user's module that `import name` inside a function would load, if any."""
    with suppress(ImportError, ValueError, OSError):
        spec = importlib.util.find_spec(name.partition(".")[0])
        if spec and spec.has_location and spec.origin and _is_users_file(spec.origin):
            return Path(spec.origin).read_bytes()
    return None
