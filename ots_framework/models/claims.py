"""Whether a model states the problem as it is, and on whose word."""

from abc import ABC
from typing import Any

from ots_framework.common.errors import InputError
from ots_framework.common.plugins import is_from_this_package
from ots_framework.models.big_m_values import Validity
from ots_framework.problem.features import declared, name_of


class InheritedValidity:
    """The `validity` of a class that states none: its base's, unless it has steps of its own.

    It is worked out when it is read, since a class may be given a step after it is defined.
    """

    def __get__(self, _: Any, kind: type) -> Validity | None:
        for base in kind.__mro__:
            if not isinstance(stated := vars(base).get("validity", self), InheritedValidity):
                return stated
            if _writes_steps(base):
                return None
        return Validity.KEEPS_ALL


def _writes_steps(kind: type) -> bool:
    if kind in (ABC, object) or is_from_this_package(kind):
        return False
    members = (own for name, own in vars(kind).items() if name not in ("__dict__", "__weakref__", "validity"))
    return any(callable(member) or hasattr(member, "__get__") for member in members)


def has_own_steps(factory: Any) -> bool:
    """Whether a user has written any of what builds a model."""
    return not isinstance(factory, type) or any(map(_writes_steps, factory.__mro__))


def stated_validity(maker: Any) -> Validity | None:
    """Of a model, its class or a factory. A function has none until its model is built."""
    if not isinstance(validity := declared(maker, "validity", None), Validity | None):
        name = name_of(maker, type(maker).__name__)
        raise InputError(f"the validity of {name} must be a Validity or None, not {validity!r}")
    return validity
