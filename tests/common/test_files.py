"""What a replaced file keeps."""

import os
import stat
from pathlib import Path

import pytest

import ots_framework as ots
from ots_framework.common.files import replacing, write_text

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these are POSIX permissions")


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


@pytest.mark.parametrize("permissions", [0o600, 0o664, 0o444, 0o750])
def test_a_file_behind_a_link_keeps_its_permissions_and_the_link(permissions):
    write_text("elsewhere/real.txt", "old")
    Path("elsewhere/real.txt").chmod(permissions)
    os.utime("elsewhere/real.txt", (0, 0))
    Path("link.txt").symlink_to("elsewhere/real.txt")
    with replacing("link.txt") as scratch:
        scratch.write_text("new")
        assert not (mode(scratch) | mode(scratch.parent)) & 0o077 and Path("link.txt").read_text() == "old"
    assert Path("link.txt").is_symlink() and Path("elsewhere/real.txt").read_text() == "new"
    assert mode("link.txt") == permissions and Path("link.txt").stat().st_mtime > 0
    assert [file.name for file in Path("elsewhere").iterdir()] == ["real.txt"]


def test_a_new_file_is_made_as_any_other_also_behind_a_link():
    Path("plain.txt").touch()
    Path("link.txt").symlink_to("new.txt")
    write_text("link.txt", "new")
    assert Path("link.txt").is_symlink() and mode("new.txt") == mode("plain.txt")


def test_a_replaced_file_keeps_its_owner_and_group():
    if os.geteuid():
        pytest.skip("only root can give a file away")
    Path("theirs.txt").touch(0o640)
    os.chown("theirs.txt", 1234, 5678)
    write_text("theirs.txt", "new")
    assert (Path("theirs.txt").stat().st_uid, Path("theirs.txt").stat().st_gid) == (1234, 5678)


def test_only_a_regular_file_is_replaced():
    os.mkfifo("pipe")
    Path("to_pipe.txt").symlink_to("pipe")
    Path("loop.txt").symlink_to("loop.txt")
    for name in ("to_pipe.txt", "loop.txt"):
        with pytest.raises(ots.InputError, match="not a regular file"):
            write_text(name, "")
    assert Path("pipe").is_fifo()
