"""Each fault is named, where PowSyBl would say "Unsupported file format"."""

import gzip
import io
import re
import sys
import zipfile
from pathlib import Path

import pytest

import ots_framework as ots
from ots_framework.io import text
from ots_framework.io.powsybl.files import archives
from tests.io.powsybl.networks import node_breaker, pp, raw_text, read, ucte_text
from tests.support import DATA, needs_data


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name.replace("_dot_", "."), content)
    return buffer.getvalue()


def cgmes(network, without=""):
    archive = zipfile.ZipFile(network.save_to_binary_buffer("CGMES"))
    return zipped(
        **{name: archive.read(name) for name in archive.namelist() if not name.endswith(f"_{without}.xml")}
    )


RAW = raw_text()
FAULTS = {
    "change.raw": (lambda: "1" + RAW[1:], "a change case"),
    "old.raw": (
        lambda: RAW.replace(",33,", ",30,", 1),
        "raw version 30; save it as one of the versions 32 to 35",
    ),
    "new.raw": (lambda: RAW.replace(",33,", ",36,", 1), "raw version 36"),
    "unstated.raw": (lambda: "0,100\n" + RAW.partition("\n")[2], "no version"),
    "mislabelled.raw": (lambda: raw_text(34).replace(",'a line'", ""), "states raw version 34"),
    "cut.raw": (lambda: RAW[: RAW.index("3,4,'1")], "cut off in its branch data"),
    "prose.raw": (lambda: "Dear colleague,\n", "no PSS/E raw file"),
    "word.raw": (lambda: RAW.replace("0.005,0.04", "0.005,much"), "line 22: much is not a number"),
    "twice.raw": (lambda: RAW.replace("1,2,'B '", "1,2,'1 '"), "line 21: an earlier record is also L-1-2-1"),
    "cut.rawx": (lambda: '{"network": {"bus": ', "cut off"),
    "list.rawx": (lambda: "[1, 2]", "no PSS/E rawx file"),
    "prose.uct": (lambda: "Dear colleague,\n", "starts with a line such as ##C"),
    "cut.uct": (lambda: ucte_text().partition("##L")[0], "no ##L block"),
    "cut_line.uct": (lambda: ucte_text().partition("##T")[0][:-32], "cut off in its last line"),
    "newer.xiidm": (
        lambda: re.sub(r"iidm/1_\d+", "iidm/1_99", node_breaker().save_to_string()),
        "IIDM version 1.99",
    ),
    "cut.xiidm": (lambda: node_breaker().save_to_string()[:3000], r"line \d+: the XML is cut off"),
    "entity.xiidm": (
        lambda: '<!DOCTYPE a [<!ENTITY b SYSTEM "other.txt">]><a>&b;</a>',
        "declares XML entities",
    ),
    "page.xml": (lambda: "<html></html>", "no PSS/E, CGMES, UCTE or IIDM grid"),
    "cut.zip": (lambda: cgmes(node_breaker())[:2000], "the archive is cut off or damaged"),
    "cut.raw.gz": (lambda: gzip.compress(RAW.encode())[:-20], "the archive is cut off or damaged"),
    "notes.zip": (lambda: zipped(notes_dot_txt="hello"), "it holds notes.txt"),
    "two.zip": (lambda: zipped(a_dot_raw=RAW, b_dot_raw=RAW), "several grids"),
    "deep.zip": (
        lambda: zipped(a_dot_zip=zipped(b_dot_zip=zipped(c_dot_zip=zipped()))),
        "nested more than 3",
    ),
    "no_state.zip": (
        lambda: cgmes(node_breaker(), without="SSH"),
        r"no steady state hypothesis \(SSH\) file",
    ),
    "no_equipment.zip": (lambda: cgmes(node_breaker(), without="EQ"), r"no equipment \(EQ\) file"),
    "no_boundary.zip": (lambda: cgmes(pp.network.create_micro_grid_be_network()), "has no boundary set"),
    "grid.xiidm.zst": (lambda: b"packed", "Zstandard is not read"),
    "empty.raw": (lambda: "", "the file is empty"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_the_cause_is_named(name, capfd):
    make, cause = FAULTS[name]
    content = make()
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    capfd.readouterr()
    with pytest.raises(ots.InputError, match=f"^{name}: .*{cause}"):
        ots.read_grid(name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["large.zip", "large.xiidm.gz", "nested.zip"])
def test_an_archive_that_expands_too_far_is_refused(name, monkeypatch):
    for module in (text, archives):
        monkeypatch.setattr(module, "MAX_UNPACKED_BYTES", 3_000_000)
    part = zipped(a_dot_xml=bytes(2_000_000))
    packed = {
        "large.zip": zipped(a_dot_xml=bytes(4_000_000)),
        "nested.zip": zipped(a_dot_zip=part, b_dot_zip=part),
    }
    Path(name).write_bytes(packed.get(name) or gzip.compress(bytes(4_000_000)))
    with pytest.raises(ots.InputError, match="unpacks to more than the limit of 3 MB"):
        ots.read_grid(name)


def test_the_missing_extra_is_named_with_its_command(monkeypatch):
    Path("five.raw").write_text(RAW)
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(ots.MissingExtraError, match=r"pypowsybl is not installed: run pip install .*powsybl"):
        ots.read_grid("five.raw")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("name", "content"), [("five.raw", RAW), ("five.uct", ucte_text())], ids=["raw", "ucte"]
)
def test_text_from_windows_is_the_same_grid(name, content, encoding):
    Path(name).write_text(content)
    plain = read(name)
    Path(name).write_bytes(
        ("\r\n" + content.replace("test", "tëst").replace("\n", "\r\n") + "\r\n").encode(encoding)
    )
    assert read(name) == plain


def test_a_metered_end_is_no_other_bus():
    Path("five.raw").write_text(RAW)
    Path("metered.raw").write_text(RAW.replace("\n3,4,'1", "\n3,-4,'1"))
    assert read("metered.raw") == read("five.raw")


@needs_data
def test_a_status_that_powsybl_overrules_is_named():
    assert (
        "B1-G2 , B3-G1  has the status 0" in read(DATA / "operators" / "twoSubstations_rev35.raw").notes[-1]
    )


def test_data_that_powsybl_passes_over_is_refused():
    machine = "3,'1',1,1,2,1,1,1,1,1,100,0,1,25"
    Path("five.raw").write_text(RAW.replace("0 / END\nQ", f"{machine}\n0 / END\nQ"))
    with pytest.raises(ots.InputError, match=r"not modelled, .*: the induction machines at bus 3\."):
        read("five.raw")
