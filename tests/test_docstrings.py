"""Every public parameter has an entry in its docstring, and every public function an example."""

import inspect

import pytest

from tests.reference import EXPORTED, entries, shown

MEMBERS = {
    f"{name}.{member}": getattr(EXPORTED[name], member)
    for name, members in shown().items()
    for member in members
}
PUBLIC = {name: item for name, item in (EXPORTED | MEMBERS).items() if callable(item)}


def parameters(item):
    if inspect.isclass(item) and not inspect.isfunction(item.__init__):
        return set()
    return set(inspect.signature(item).parameters) - {"self"}


def test_the_reference_shows_what_is_exported():
    assert set(shown()) == set(EXPORTED)


def test_each_member_in_the_reference_has_a_docstring():
    assert len(MEMBERS) > 80 and not [name for name, member in MEMBERS.items() if not member.__doc__]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_parameter_has_an_entry(name):
    item = PUBLIC[name]
    if inspect.isclass(item) and issubclass(item, int):  # An enumeration's signature is not its own.
        assert entries(item, "Attributes") == set(item.__members__)
    else:
        assert item.__doc__ and not parameters(item) - entries(item, "Parameters", "Attributes")
        assert not entries(item, "Parameters") - parameters(item)


@pytest.mark.parametrize("name", [name for name, item in EXPORTED.items() if inspect.isfunction(item)])
def test_each_function_has_an_example_and_says_what_it_returns(name):
    item = PUBLIC[name]
    assert ">>>" in item.__doc__
    assert bool(entries(item, "Returns")) == (inspect.signature(item).return_annotation not in (None, "None"))
