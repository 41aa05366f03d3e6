"""A model as an .lp or .mps file."""

from __future__ import annotations

from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from ots_framework.common.errors import InputError
from ots_framework.common.files import PathLike, replacing
from ots_framework.solvers.highs import write_program
from ots_framework.solvers.program import Program

if TYPE_CHECKING:
    import linopy


def write_model(model: linopy.Model, program: Program, path: PathLike) -> None:
    if Path(path).suffix not in (".lp", ".mps"):
        raise InputError(f"{path}: a model is written as .lp or .mps")
    with replacing(path) as scratch:
        if program.indicators is None:
            write_program(program, scratch, _column_names(model))
        elif scratch.suffix == ".lp":
            model.to_file(scratch, progress=False)
        else:
            raise InputError(f"{path}: a model with indicator constraints is written as .lp")


def _column_names(model: linopy.Model) -> list[str]:
    """Names such as flow_12; ids that a file format might not take are replaced by positions."""
    names = []
    for name, variable in model.variables.items():
        labels = variable.labels
        axes = [list(map(str, labels.get_index(dim))) for dim in labels.dims]
        axes = [
            ids if all(i.isascii() and i.isalnum() for i in ids) else list(map(str, range(len(ids))))
            for ids in axes
        ]
        stem = "".join(c if c.isascii() and c.isalnum() else "_" for c in name)
        names += [
            "_".join([stem, *ids])
            for ids, at in zip(product(*axes), labels.values.ravel(), strict=True)
            if at >= 0
        ]
    return names
