"""Evaluate parsed statements. Values are 2-D arrays, text, cell arrays (lists of rows) and structs.

A sparse matrix can be made and assigned, and takes part in no arithmetic.
"""

from array import array
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from ots_framework.io.matpower.columns import CONSTANTS, IDX_FUNCTIONS
from ots_framework.io.matpower.matlab.syntax import MatlabError, Node

# How many array elements a file's arithmetic may produce in all; PGLib's largest case holds 3 million.
MAX_ELEMENTS = 50_000_000

# A struct that `toggle_dcline` was called on has this key, which no field can have.
DC_LINES_ON = "toggle_dcline on"
_NAMED = {
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "pi": np.pi,
    "true": True,
    "false": False,
}
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin,
    "acos": np.arccos, "atan": np.arctan, "exp": np.exp, "log": np.log, "log10": np.log10,
    "abs": np.abs, "floor": np.floor, "ceil": np.ceil, "isinf": np.isinf, "isnan": np.isnan,
}  # fmt: skip
_BINARY: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal,
    ">": np.greater, ">=": np.greater_equal, "&": np.logical_and, "&&": np.logical_and,
    "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip


class _PastTheEnd(MatlabError):
    """Where a value is assigned, MATLAB would enlarge the matrix."""


class Workspace:
    """The variables after running a file.

    `outputs` names what its function returns. `row_lines` maps a dotted name that was assigned a
    matrix literal to the line of each row.
    """

    def __init__(self, statements: list[Node]) -> None:
        self.variables: dict[str, Any] = {}
        self.outputs: list[str] = []
        self.row_lines: dict[str, list[int]] = {}
        self._elements_left = MAX_ELEMENTS
        self._ends: list[int] = []
        with np.errstate(all="ignore"):
            self._run(statements)

    def _run(self, statements: list[Node]) -> bool:
        """False once a `return` is met."""
        for kind, line, parts in statements:
            if kind == "return":
                return False
            if kind == "function":
                self.outputs = parts
            elif kind == "assign":
                self._assign(*parts)
            elif kind == "unpack":
                self._unpack(line, *parts)
            elif kind == "define_constants":
                self.variables |= {name: _scalar(number) for name, number in CONSTANTS.items()}
            elif kind == "message":
                for argument in parts:
                    self._value(argument)
            elif not self._run(next((body for test, body in parts if self._holds(test)), [])):
                return False
        return True

    def _holds(self, test: Node | None) -> bool:
        return test is None or bool((value := self._numbers(test)).size and value.all())

    def _unpack(self, line: int, names: list[str], source: str) -> None:
        if source not in IDX_FUNCTIONS or len(names) > len(IDX_FUNCTIONS[source]):
            raise MatlabError(line, f"{len(names)} results of {source} are not supported")
        self.variables |= dict(zip(names, map(_scalar, IDX_FUNCTIONS[source].values()), strict=False))

    def _assign(self, target: Node, source: Node) -> None:
        (path, indices), line = target.parts, target.line
        if source.kind == "reference" and source.parts[0] == ["toggle_dcline"]:
            self._turn_on_dc_lines(target, source.parts[1] or [])
            return
        value = self._value(source)
        if isinstance(value, dict) and value:
            raise MatlabError(line, "copying a whole struct is not supported")
        value = {} if isinstance(value, dict) else value
        owner = self.variables
        for name in path[:-1]:
            owner = owner.setdefault(name, {})
            if not isinstance(owner, dict):
                raise MatlabError(line, f"{name} is not a struct")
        if indices is None:
            owner[path[-1]] = value
            self.row_lines[".".join(path)] = (
                [row[0] for row in source.parts] if source.kind == "matrix" else []
            )
            return
        matrix = owner.get(path[-1])
        if not isinstance(matrix, np.ndarray) or not isinstance(value, np.ndarray):
            raise MatlabError(line, f"only numbers can be put into an existing matrix {'.'.join(path)}")
        if source.kind == "matrix" and not source.parts:
            raise MatlabError(line, f"deleting rows or columns of {'.'.join(path)} is not supported")
        try:
            place, shape = self._place(matrix, indices, line)
        except _PastTheEnd as error:
            raise MatlabError(line, f"{error.cause}, and adding rows or columns is not supported") from None
        if value.size != 1:
            if [n for n in value.shape if n != 1] != [n for n in shape if n != 1]:
                raise MatlabError(line, f"{_size(value.shape)} values do not fit {_size(shape)} places")
            value = value.reshape(shape)
        self._spend(matrix.size, line)
        owner[path[-1]] = changed = matrix.astype(float)
        changed[place] = value

    def _turn_on_dc_lines(self, target: Node, arguments: list[Node]) -> None:
        """They are always modelled, so this only marks the case, for when it is written."""
        is_in_place = len(arguments) == 2 and arguments[0].parts == target.parts
        if not (is_in_place and isinstance(case := self._value(target), dict)):
            raise MatlabError(target.line, "toggle_dcline is read only as mpc = toggle_dcline(mpc, 'on')")
        if str(self._value(arguments[1])).lower() != "on":
            raise MatlabError(target.line, "turning the DC lines off is not supported; set their status to 0")
        case[DC_LINES_ON] = "on"

    def _place(self, matrix: np.ndarray, indices: list[Node], line: int) -> tuple[Any, tuple[int, ...]]:
        """A numpy index for MATLAB's, and the shape of what it selects."""
        if len(indices) == 1:
            flat = self._positions(indices[0], matrix.size)
            is_row = matrix.shape[0] == 1 and indices[0].kind != "all"
            if 1 not in matrix.shape and indices[0].kind != "all" and len(flat) > 1:
                raise MatlabError(line, "index a matrix by row and column")
            flat = flat.reshape((1, -1) if is_row else (-1, 1))
            rows = max(len(matrix), 1)
            return (flat % rows, flat // rows), flat.shape
        if len(indices) != 2:
            raise MatlabError(line, "a matrix takes one or two indices")
        chosen = [self._positions(index, n) for index, n in zip(indices, matrix.shape, strict=True)]
        self._spend(len(chosen[0]) * len(chosen[1]), line)
        return np.ix_(*chosen), tuple(map(len, chosen))

    def _positions(self, index: Node, length: int) -> np.ndarray:
        if index.kind == "all":
            return np.arange(length)
        self._ends.append(length)
        numbers = self._numbers(index).ravel(order="F")
        self._ends.pop()
        if numbers.dtype == bool:
            numbers = np.flatnonzero(numbers) + 1
        if len(wrong := numbers[~((numbers >= 1) & (numbers <= length) & (numbers % 1 == 0))]):
            fault = _PastTheEnd if wrong[0] > length else MatlabError
            raise fault(index.line, f"the index {wrong[0]:g} is not a whole number from 1 to {length}")
        return numbers.astype(int) - 1

    def _spend(self, elements: float, line: int) -> None:
        if not elements <= self._elements_left:
            raise MatlabError(line, f"the file computes more than the limit of {MAX_ELEMENTS:,} numbers")
        self._elements_left -= int(elements)

    def _numbers(self, node: Node) -> np.ndarray:
        if not isinstance(value := self._value(node), np.ndarray):
            raise MatlabError(
                node.line, "expected numbers here, not text, a cell array, a struct or a sparse matrix"
            )
        self._spend(value.size, node.line)
        return value

    def _value(self, node: Node) -> Any:
        kind, line, parts = node
        if kind == "value":
            return parts
        if kind == "reference":
            return self._reference(line, *parts)
        if kind == "matrix":
            return self._matrix(parts)
        if kind == "cell":
            rows = [[self._value(entry) for entry in row] for _, row in parts]
            if any(isinstance(entry, dict | list) for row in rows for entry in row):
                raise MatlabError(line, "a cell array may hold only text and numbers")
            return rows
        if kind == "transpose":
            if isinstance(value := self._value(parts), list):
                return [list(column) for column in zip(*value, strict=False)]
            return self._numbers(Node("value", line, value)).T
        if kind == "prefix":
            sign, operand = parts[0], self._numbers(parts[1])
            return operand == 0 if sign in "~!" else operand * (-1.0 if sign == "-" else 1.0)
        if kind == "range":
            return self._range(line, [parts[0], *(operand for _, operand in parts[1])])
        if kind == "all":
            raise MatlabError(line, "a bare colon can only be an index")
        result = self._numbers(parts[0])
        for operator, operand in parts[1]:
            result = self._binary(line, result, operator, self._numbers(operand))
        return result

    def _binary(self, line: int, left: np.ndarray, operator: str, right: np.ndarray) -> np.ndarray:
        scalars = (left.size == 1, right.size == 1)
        if {"*": not any(scalars), "/": not scalars[1], "^": not all(scalars)}.get(operator):
            raise MatlabError(line, f"matrix algebra is not supported; for each element use .{operator}")
        try:
            shape = np.broadcast_shapes(left.shape, right.shape)
        except ValueError:
            raise MatlabError(
                line, f"sizes {_size(left.shape)} and {_size(right.shape)} do not match"
            ) from None
        self._spend(shape[0] * shape[1], line)
        return _BINARY[operator.lstrip(".")](left.astype(float), right.astype(float))

    def _range(self, line: int, operands: list[Node]) -> np.ndarray:
        ends = [self._numbers(operand) for operand in operands]
        if len(ends) > 3 or any(end.size != 1 for end in ends):
            raise MatlabError(line, "a range is first:last or first:step:last")
        first, last = float(ends[0].item()), float(ends[-1].item())
        step = float(ends[1].item()) if len(ends) == 3 else 1.0
        count = np.maximum(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        self._spend(count, line)
        return first + step * np.arange(int(count), dtype=float).reshape(1, -1)

    def _reference(self, line: int, path: list[str], arguments: list[Node] | None) -> Any:
        dotted = ".".join(path)
        if path[0] not in self.variables:
            return self._builtin(line, dotted, arguments)
        value: Any = self.variables
        for name in path:
            if not isinstance(value, dict) or name not in value:
                raise MatlabError(line, f"{dotted} has not been given a value")
            value = value[name]
        if arguments is None:
            return value
        if not isinstance(value, np.ndarray):
            raise MatlabError(line, f"{dotted} is not a matrix, so it cannot be indexed")
        return value[self._place(value, arguments, line)[0]]

    def _builtin(self, line: int, name: str, arguments: list[Node] | None) -> Any:
        if not arguments and name in _NAMED:
            return np.array([[_NAMED[name]]])
        if not arguments and name == "end" and self._ends:
            return _scalar(self._ends[-1])
        if not arguments and name == "struct":
            return {}
        if name.startswith("toggle_"):
            raise MatlabError(line, f"{name} adds an extension to MATPOWER's OPF, which is not modelled")
        if name not in (*_ELEMENTWISE, "find", "size", "zeros", "ones", "sparse"):
            raise MatlabError(
                line, f"{name} is neither a variable nor a supported function, so it cannot be called"
            )
        values = [self._numbers(argument) for argument in arguments or []]
        if name == "sparse":
            return _sparse(line, values)
        if len(values) == 1 and name in _ELEMENTWISE:
            return _ELEMENTWISE[name](values[0].astype(float))
        if len(values) == 1 and name == "find":
            found = np.flatnonzero(values[0].ravel(order="F")) + 1.0
            return found.reshape((1, -1) if len(values[0]) == 1 else (-1, 1))
        counts = [float(v.item()) for v in values if v.size == 1 and v.item() >= 0 and v.item() % 1 == 0]
        if len(values) == 2 and name == "size" and values[1].size == 1 and values[1].item() in (1, 2):
            return _scalar(values[0].shape[int(values[1].item()) - 1])
        if len(values) == len(counts) == 2 and name in ("zeros", "ones"):
            self._spend(max(counts[0] * counts[1], *counts), line)
            return np.full((int(counts[0]), int(counts[1])), float(name == "ones"))
        raise MatlabError(line, f"{name} is not supported with these arguments")

    def _matrix(self, rows: list[tuple[int, Any]]) -> np.ndarray:
        flat, width, logical = array("d"), None, True
        for line, row in rows:
            if isinstance(row, array):
                columns, logical = len(row), False
            else:
                pieces = [piece for piece in map(self._numbers, row) if piece.size]
                if len({len(piece) for piece in pieces}) > 1:
                    raise MatlabError(line, "the parts of this row differ in height")
                if not pieces:
                    continue
                logical &= all(piece.dtype == bool for piece in pieces)
                joined = np.hstack(pieces).astype(float)
                row, columns = array("d", joined.tobytes()), joined.shape[1]
            if width is not None and columns != width:
                raise MatlabError(line, f"this row has {columns} entries, but the rows above have {width}")
            width = columns
            flat.extend(row)
        if width is None:
            return np.empty((0, 0))
        return np.array(flat).astype(bool if logical else float).reshape(-1, width)


def _sparse(line: int, values: list[np.ndarray]) -> sparse.coo_array:
    """Of a full matrix; of a size alone; or of rows, columns and values, and perhaps a size."""
    if len(values) == 1:
        return sparse.coo_array(values[0], dtype=float)
    parts = [value.ravel(order="F").astype(float) for value in values]
    parts = [*np.empty((3, 0)), *parts] if len(parts) == 2 else parts
    with suppress(ValueError):
        rows, columns, entries = np.broadcast_arrays(*parts[:3])
        height, width = [size.item() for size in parts[3:5]] or [rows.max(initial=0), columns.max(initial=0)]
        whole = np.concatenate([rows, columns, [height, width]])
        if ((whole % 1 == 0) & (abs(whole) <= MAX_ELEMENTS)).all():
            places = rows.astype(int) - 1, columns.astype(int) - 1
            return sparse.coo_array((entries, places), (int(height), int(width)))
    raise MatlabError(line, "sparse is not supported with these arguments")


def _scalar(number: float) -> np.ndarray:
    return np.array([[float(number)]])


def _size(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
