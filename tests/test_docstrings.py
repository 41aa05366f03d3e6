"""Every public parameter has an entry in its docstring, and every public function an example."""

import inspect
import re

import pytest

import ots_framework as ots
from ots_framework import testing
from tests.support import ROOT

# The methods that a subclass writes or calls. Those of the main objects are listed in docs/api.md.
FOR_SUBCLASSES = {
    ots.BigMStrategy: "big_m prepare compute",
    ots.Context: "opf needed rng cached shortest_paths fixed_path spanning_tree_bound longest_path",
    ots.OPFOracle: "solve optimise",
    ots.BigMModel: "solve write kirchhoff_mismatch "
    + " ".join(name for name in dir(ots.BigMModel) if re.match("add_(?!variable|state)", name)),
    ots.Search: "run",
}


def exported():
    names = re.findall(r" as (\w+)$", (ROOT / "ots_framework" / "__init__.pyi").read_text(), re.MULTILINE)
    found = {name: getattr(ots, name) for name in names} | {
        name: getattr(testing, name) for name in testing.__all__
    }
    return {name: item for name, item in found.items() if callable(item)}


def methods():
    rows = re.findall(
        r"^\| `(\w+)` \| (.*) \|$", (ROOT / "docs/reference/api.md").read_text("utf-8"), re.MULTILINE
    )
    listed = {getattr(ots, name): re.findall(r"`(\w+)`", cell) for name, cell in rows if name[0].isupper()}
    listed |= {kind: names.split() for kind, names in FOR_SUBCLASSES.items()}
    found = {
        f"{kind.__name__}.{name}": getattr(kind, name, None)
        for kind, names in listed.items()
        for name in names
    }
    return {name: item for name, item in found.items() if inspect.isfunction(item)}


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


def parameters(item):
    if inspect.isclass(item) and not inspect.isfunction(item.__init__):
        return set()
    return set(inspect.signature(item).parameters) - {"self"}


PUBLIC = exported() | methods()


@pytest.mark.parametrize("name", PUBLIC)
def test_each_parameter_has_an_entry(name):
    item = PUBLIC[name]
    if inspect.isclass(item) and issubclass(item, int):  # An enumeration's signature is not its own.
        assert entries(item, "Attributes") == set(item.__members__)
    else:
        assert item.__doc__ and not parameters(item) - entries(item, "Parameters", "Attributes")
        assert not entries(item, "Parameters") - parameters(item)


@pytest.mark.parametrize("name", [name for name, item in exported().items() if inspect.isfunction(item)])
def test_each_function_has_an_example_and_says_what_it_returns(name):
    item = PUBLIC[name]
    assert ">>>" in item.__doc__
    assert bool(entries(item, "Returns")) == (inspect.signature(item).return_annotation not in (None, "None"))
