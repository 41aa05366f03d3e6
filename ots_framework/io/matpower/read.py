"""MATPOWER cases from .m files, .mat files and PYPOWER dicts."""

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ots_framework.common.errors import InputError, listing
from ots_framework.io.matpower.case import NOT_KEPT, MatpowerCase
from ots_framework.io.matpower.coverage import QUIET_FIELDS
from ots_framework.io.matpower.matlab.evaluate import Workspace
from ots_framework.io.matpower.matlab.syntax import MatlabError, parse
from ots_framework.io.text import check_unpacked, read_bytes, read_text


def workspace_of(text: str, origin: str) -> Workspace:
    try:
        return Workspace(parse(text))
    except MatlabError as error:
        raise InputError(f"{origin}: {error}") from None


def case_from_text(text: str, origin: str) -> MatpowerCase:
    try:
        workspace = workspace_of(text, origin)
    except InputError as error:
        raise InputError(
            f"{error}. If MATLAB runs this file, MATPOWER's savecase gives one that is read"
        ) from None
    variables = workspace.variables
    if len(workspace.outputs) == 1:
        variables = {name: variables[name] for name in workspace.outputs if name in variables}
    name = _case_variable(variables, origin)
    prefix = f"{name}." if name else ""
    lines = {
        key.removeprefix(prefix): rows for key, rows in workspace.row_lines.items() if key.startswith(prefix)
    }
    return MatpowerCase(variables[name] if name else variables, origin, lines, bool(name))


def read_m_file(path: Path) -> MatpowerCase:
    return case_from_text(read_text(path), str(path))


def read_mat_file(path: Path) -> MatpowerCase:
    from scipy.io import loadmat

    raw = read_bytes(path)
    if raw.startswith((b"# Created by Octave", b"# name: ", b"Octave-1-")):
        raise InputError(
            f"{path}: this is in Octave's own text or binary format; save it with the option -v7"
        )
    try:
        _check_compressed(path, raw)
        loaded = loadmat(io.BytesIO(raw))
        variables = {name: _from_matlab(value) for name, value in loaded.items() if name[:2] != "__"}
    except NotImplementedError:
        raise InputError(
            f"{path}: version 7.3 .mat files are not read; save it with the option -v7"
        ) from None
    except InputError:
        raise
    except Exception as error:  # scipy reports damage with a dozen exception types.
        raise InputError(f"{path}: not a readable .mat file: {error}") from None
    name = _case_variable(variables, str(path))
    if not name:
        return MatpowerCase(variables, str(path), is_struct=False)
    # A solved case has the solver's own objects among its results, which are no part of the user's data.
    own = (field for field in variables[name] if field not in QUIET_FIELDS)
    lost = listing(part for field in own for part in _not_kept(field, loaded[name][field].flat[0]))
    return MatpowerCase(variables[name] | ({NOT_KEPT: lost} if lost else {}), str(path))


def _not_kept(name: str, value: Any) -> Iterator[str]:
    """The parts of a MATLAB value that `_from_matlab` or the writer changes."""
    if value.ndim > 2:
        yield f"{name} (more than two dimensions)"
    elif value.dtype.kind == "c":
        yield f"{name} (complex numbers)"
    elif value.dtype.names and value.size > 1:
        yield f"{name} (an array of structs)"
    elif value.dtype.names and value.size:
        for field in value.dtype.names:
            yield from _not_kept(f"{name}.{field}", value[field].flat[0])
    elif value.dtype == object and any(
        entry is not None and (entry.dtype.kind in "OVc" or entry.ndim > 2) for entry in value.flat
    ):
        yield f"{name} (a cell array of more than text and real matrices)"


def case_from_dict(ppc: Mapping[str, Any]) -> MatpowerCase:
    fields = {}
    for name, value in ppc.items():
        try:
            fields[name] = _from_python(value)
        except (TypeError, ValueError) as error:
            if name in ("baseMVA", "bus", "gen", "branch", "gencost"):
                raise InputError(f"the case dict: {name} is not a matrix of numbers: {error}") from None
    return MatpowerCase(fields, "the case dict")


def _case_variable(variables: Mapping[str, Any], origin: str) -> str:
    """The name of the struct that holds the case; "" for format 1, whose matrices stand alone."""
    structs = [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(structs) == 1:
        return structs[0]
    if structs:
        raise InputError(f"{origin}: it holds several cases ({', '.join(structs)}); keep one")
    if "bus" not in variables:
        raise InputError(f"{origin}: there is no bus matrix, so this is not a whole MATPOWER case")
    return ""


def _check_compressed(path: Path, raw: bytes) -> None:
    """Measure what the compressed variables unpack to, without keeping any of it."""
    order, at, size = "<" if raw[126:128] == b"IM" else ">", 128, 0
    while at + 8 <= len(raw):
        kind, length = struct.unpack_from(f"{order}II", raw, at)
        if kind == 15:
            stream, packed = zlib.decompressobj(), raw[at + 8 : at + 8 + length]
            while packed and not stream.eof:
                size += len(stream.decompress(packed, 1 << 24))
                check_unpacked(path, size)
                packed = stream.unconsumed_tail
        at += 8 + length


def _from_matlab(value: Any) -> Any:
    if sparse.issparse(value):
        return sparse.coo_array(value.real, dtype=float)
    if value.dtype.names:
        return {name: _from_matlab(value[name].flat[0]) for name in value.dtype.names} if value.size else {}
    if value.dtype == object:
        return [[_from_matlab(entry) for entry in row] for row in value]
    if value.dtype.kind == "U":
        return "".join(value.ravel()) if value.size <= 1 else [[str(row)] for row in value]
    return np.atleast_2d(value.real if value.ndim <= 2 else value.real.ravel()).astype(float)


def _from_python(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return {str(name): _from_python(entry) for name, entry in value.items()}
    if sparse.issparse(value):
        return _from_matlab(value)
    values = np.asarray(value)
    if values.size and all(isinstance(entry, str) for entry in values.flat) and values.ndim == 1:
        return [[str(entry)] for entry in values]
    if values.ndim > 2:
        raise ValueError("it has more than two dimensions")
    return np.atleast_2d(values.real).astype(float)
