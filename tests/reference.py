"""What the site's API reference shows, which is what is public."""

import inspect
import re
from pathlib import Path

import ots_framework as ots
from ots_framework import testing

DOCS = Path(ots.__file__).parents[1] / "docs"
EXPORTED = {name: getattr(module, name) for module in (ots, testing) for name in module.__all__}


def shown():
    """Each name in the reference, with the methods and properties that are shown under it."""
    pages = "\n".join(page.read_text("utf-8") for page in sorted(DOCS.glob("reference/api/*.rst")))
    found = re.findall(
        r"^\.\. (?:auto\w+|py:data):: (\w+)(?:\(\))?$(?:\n   :members: (.*?)\n$)?", pages, re.M | re.S
    )
    return {name: re.findall(r"\w+", members) for name, members in found}


def entries(item, *sections):
    """The names that have a line of their own in these sections, with a description under it."""
    found = set()
    for section in sections:
        text = re.search(
            rf"^{section}\n-+\n(.*?)(?=\n\n|\Z)", inspect.cleandoc(item.__doc__ or ""), re.M | re.S
        )
        for names in re.findall(r"^(\S[^:\n]*?)(?: : .*)?\n {4}\S", text[1] if text else "", re.MULTILINE):
            found |= {name.strip("* ") for name in names.split(",")}
    return found
