"""Turn text such as `ksp,l=2` or `mine.py:Mine` into an object."""

import hashlib
import importlib
import inspect
import json
import sys
import types
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import attrs

from ots_framework.common.errors import InputError, OTSError

# Modules read from a file get names with this prefix, so that they shadow no real module.
FILE_MODULE_PREFIX = "_ots_file_"


def is_from_this_package(item: object) -> bool:
    """False for a user's class and its instances, even if it derives from one of the package's."""
    return (item if isinstance(item, type) else type(item)).__module__.startswith("ots_framework.")


def last_to_define(kind: type, *names: str) -> type:
    """The class whose definition of any of these attributes is the nearest to `kind` itself."""
    return next(base for base in kind.__mro__ if not vars(base).keys().isdisjoint(names))


def build(spec: str, known: Mapping[str, Callable[..., Any]], kind: str) -> Any:
    """Make what `NAME[,parameter=value...]` describes. Values are JSON, or else text."""
    name, *settings = (part.strip() for part in spec.split(","))
    factory = find(name, known, kind)
    parameters = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"{spec}: expected parameter=value, not {setting!r}")
        parameters[key.strip()] = parse_value(value)
    return construct(factory, parameters, name)


def construct(factory: Callable[..., Any], parameters: Mapping[str, Any], name: str) -> Any:
    """Call `factory`, taking the paper's symbols for the parameters that have one."""
    parameters = full_names(factory, parameters)
    signature = inspect.signature(factory)
    try:
        signature.bind(**parameters)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "none"
        raise InputError(f"{name}: {error}; its parameters are: {takes}") from None
    try:
        return factory(**parameters)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: {error}") from error


def full_names(factory: Any, parameters: Mapping[str, Any]) -> dict[str, Any]:
    factory = getattr(factory, "func", factory)  # Look through functools.partial.
    fields = attrs.fields(factory) if isinstance(factory, type) and attrs.has(factory) else ()
    symbols = {field.metadata.get("symbol"): field.alias for field in fields}
    return {symbols.get(key, key): value for key, value in parameters.items()}


def parse_value(text: str) -> Any:
    text = text.strip()
    try:
        return json.loads({"True": "true", "False": "false", "inf": "Infinity"}.get(text, text))
    except ValueError:
        return float(text) if text.removeprefix(".").isdecimal() else text


def find(name: str, known: Mapping[str, Callable[..., Any]], kind: str) -> Callable[..., Any]:
    """A registered name, `file.py:Class` or `package.module:Class`."""
    if name.lower() in known:
        return known[name.lower()]
    place, colon, attribute = name.rpartition(":")
    if not colon:
        raise InputError(
            f"unknown {kind} {name!r}: use {', '.join(known)}, file.py:Class or package.module:Class"
        )
    try:
        module = _read_module(Path(place)) if place.endswith(".py") else importlib.import_module(place)
    except OTSError:
        raise
    except Exception as error:  # The user's own code may raise anything.
        raise InputError(f"{place} could not be loaded: {type(error).__name__}: {error}") from error
    if not callable(found := getattr(module, attribute, None)):
        raise InputError(f"{place} has no class {attribute}")
    return found


def _read_module(path: Path) -> types.ModuleType:
    """Run the user's own code, from its source: bytecode caches miss an edit within one second."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    source, folder = path.read_bytes(), str(path.resolve().parent)
    name = FILE_MODULE_PREFIX + hashlib.sha256(source).hexdigest()[:16]
    if name not in sys.modules:
        module = types.ModuleType(name)
        module.__file__ = str(path.resolve())
        sys.modules[name] = module
        if folder not in sys.path:
            sys.path.append(folder)
        try:
            exec(compile(source, module.__file__, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
