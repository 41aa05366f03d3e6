"""A program that follows the manual of the latest release keeps working."""

import re
import subprocess

import pytest

import ots_framework as ots
from ots_framework import testing
from tests.support import ROOT
from tests.test_docs import run_snippets

RELEASE = "c284183"


def git(*arguments):
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, encoding="utf-8")
    return done.stdout if done.returncode == 0 else ""


FILES = git("ls-tree", "-r", "--name-only", RELEASE, "README.md", "docs").split()
pytestmark = pytest.mark.skipif(not FILES, reason=f"this checkout lacks the commit {RELEASE}")


@pytest.mark.slow
@pytest.mark.parametrize("page", [name for name in FILES if name.endswith(".md")])
def test_its_snippets_run(page):
    run_snippets(git("show", f"{RELEASE}:{page}"), page)


def test_each_name_that_it_shows_is_there_or_has_its_upgrade_step():
    pages = "\n".join(git("show", f"{RELEASE}:{name}") for name in FILES if name.endswith(".rst"))
    shown = re.findall(
        r"^\.\. (?:auto\w+|py:data):: (\w+)(?:\(\))?$(?:\n   :members: (.*?)\n$)?", pages, re.M | re.S
    )
    upgrading = (ROOT / "CHANGELOG.md").read_text("utf-8").split("### Upgrading")[1].split("\n#")[0]
    assert len(shown) > 80
    for name, members in shown:
        item = getattr(ots, name, None) or getattr(testing, name, None)
        gone = (
            [name] if item is None else [own for own in re.findall(r"\w+", members) if not hasattr(item, own)]
        )
        assert [own for own in gone if f"`{own}" not in upgrading] == []
