"""Show people the names in their file, in place of ids that are UUIDs or the like."""

import re
from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any

# An id in brackets tells two elements of one name apart, and stays.
_WORD = re.compile(r"(?<![\[\w-])\w[\w-]*(?:\.\w[\w-]*)*")

# Those of the grid that the running command has read.
command_names: ContextVar[Mapping[str, str]] = ContextVar("command_names")


def names_of(grid: Any) -> Mapping[str, str]:
    """By id. It is empty where the ids are what people know."""
    return getattr(grid.source, "shown_names", {})


def in_names(text: object, names: Mapping[str, str]) -> str:
    return _WORD.sub(lambda word: names.get(word[0], word[0]), str(text)) if names else str(text)
