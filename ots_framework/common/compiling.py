"""How inner loops are compiled. Importing this loads numba, which a quick solve never needs."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from numba import njit
from numba.core.types import unliteral

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
# A helper is cached as part of its caller, and needs no entry points or reference counting.
_BARE: dict[str, Any] = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
helper = njit(**_OPTIONS, **_BARE)


def inlined(function: Callable[..., Any]) -> Any:
    """For a helper whose work is so small that passing its arrays would treble the time."""
    return _once_for_all_constants(njit(forceinline=True, **_OPTIONS, **_BARE)(function))


def _once_for_all_constants(dispatcher: Any) -> Any:
    """numba would compile a helper anew for each constant that it is called with."""
    for_types = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, keywords: for_types(tuple(map(unliteral, types)), keywords)
    return dispatcher


def compiled(*helper_modules: ModuleType) -> Callable[[Callable[..., Any]], Any]:
    """Decorate an entry point. numba watches its own file alone, so name the modules of its helpers."""

    def decorate(function: Callable[..., Any]) -> Any:
        files = (__file__, *(str(module.__file__) for module in helper_modules))
        sources = b"".join(Path(file).read_bytes() for file in files)
        function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:8]  # The cache's file name.
        cached: dict[str, Any] = _OPTIONS | {"cache": True, "no_cfunc_wrapper": True}
        try:
            return njit(**cached)(function)
        except RuntimeError:  # No folder can be written: compile in each process.
            return njit(**_OPTIONS)(function)

    return decorate
