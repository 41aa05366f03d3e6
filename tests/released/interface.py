"""The public interface of the package, as plain data.

At each release, run `python -m tests.released.interface > tests/released/COMMIT.json` in its checkout.
A record is never made again.
"""

import contextlib
import inspect
import io
import json
import re

import ots_framework as ots
from ots_framework import cli, testing
from tests.reference import DOCS, EXPORTED, entries, shown


def public_objects():
    """Each exported name's object, and an instance of the classes that set members on their own."""
    objects = {name: getattr(ots, name) for name in ots.__all__}
    objects |= {f"testing.{name}": getattr(testing, name) for name in testing.__all__}
    grid = ots.read_grid("paper7")
    big_m = ots.SpanningTree().compute(grid)
    return objects | {
        "Grid().network": grid.network,
        "Context()": ots.Context(grid),
        "SearchState()": ots.SearchState(grid),
        "WarmOracle()": ots.WarmOracle(grid),
        "OPFResult()": ots.opf(grid),
        "BigMModel()": ots.BigMModel(grid, big_m),
        "testing.GroundTruth()": testing.GroundTruth(grid),
    }


def parameters(function):
    """[name, kind, default] of each. The default is "required", its repr if it is plain, or else None."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | int | float | None) else None

    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[parameter.name, parameter.kind.name, default(parameter.default)] for parameter in listed]


def names(is_offered=lambda name, member: True):
    """Each name and offered member, with its parameters if it can be called."""
    found = {}
    for name, item in public_objects().items():
        found[name] = parameters(item) if callable(item) else None
        if inspect.isclass(item):
            members = {m: getattr(item, m) for m in dir(item) if _is_ours(item, m)}
        else:
            members = dict.fromkeys(vars(item) if "()" in name else ())
            members |= {m: getattr(item, m) for m in dir(item) if name.endswith(".network")}
        for member, value in members.items():
            is_internal = member.startswith("_") or "library's own use" in (inspect.getdoc(value) or "")
            if not is_internal and is_offered(name, member):
                found[f"{name}.{member}"] = parameters(value) if inspect.isroutine(value) else None
    return found


def _is_ours(kind, member):
    return any(member in vars(base) for base in kind.__mro__ if base.__module__.startswith("ots_framework"))


def flags():
    """Each command's options."""
    return {
        command: sorted(
            flag
            for argument in cli.app[command].assemble_argument_collection(
                default_parameter=cli.app.default_parameter
            )
            for flag in argument.names
            if flag.startswith("--") and argument.show
        )
        for command in cli.app
        if not command.startswith("-")
    }


def json_keys():
    keys = {}
    for command in ("solve paper7", "opf paper7", "bigm paper7 --strategy lwp-dp", "cases", "solvers"):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            cli.main([*command.split(), "--json"])
        keys[command] = sorted(json.loads(printed.getvalue()))
    return keys


def record():
    """A member is public if the API reference shows it, in its own entry or in its class's docstring.

    The arrays of a grid's network and the members of the ground truth are public if a guide names them.
    """
    guides = "".join(page.read_text("utf-8") for page in DOCS.glob("guides/*.md"))
    in_guides = {word for span in re.findall(r"`[^`]+`", guides) for word in re.findall(r"\w+", span)}
    members = shown()

    def is_offered(name, member):
        kind = EXPORTED.get(name.removeprefix("testing.").removesuffix("()"))
        if name in ("Grid().network", "testing.GroundTruth", "testing.GroundTruth()"):
            return member in in_guides
        bases = [base for base in getattr(kind, "__mro__", ()) if base.__name__ in members]
        return any(
            member in {*members[base.__name__], *entries(base, "Parameters", "Attributes")} for base in bases
        )

    offered = names(is_offered)
    return {"names": offered, "flags": flags(), "json_keys": json_keys()}


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in found.items()) + "\n}"
        for part, found in record().items()
    )
    print("{\n" + ",\n".join(parts) + "\n}")
