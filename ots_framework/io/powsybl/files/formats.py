"""Which format some files are in, and what is wrong with them that PowSyBl would not say."""

import re
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from xml.parsers import expat

from ots_framework.common.errors import InputError, listing
from ots_framework.io.powsybl.files.archives import COMPRESSIONS, Files
from ots_framework.io.powsybl.files.psse_raw import number_fault
from ots_framework.io.text import decoded


class Format(NamedTuple):
    """`name` is PowSyBl's for it, and `suffix` one by which PowSyBl knows it."""

    name: str
    suffix: str


RAW, RAWX, UCTE = Format("PSS/E", ".raw"), Format("PSS/E", ".rawx"), Format("UCTE", ".uct")
XIIDM, JIIDM, BIIDM = Format("XIIDM", ".xiidm"), Format("JIIDM", ".jiidm"), Format("BIIDM", ".biidm")
CGMES = Format("CGMES", ".zip")
BY_SUFFIX = {own.suffix: own for own in (RAW, RAWX, UCTE, XIIDM, JIIDM, BIIDM, CGMES)} | {
    ".ucte": UCTE,
    ".iidm": XIIDM,
    ".xml": XIIDM,
    ".bin": BIIDM,
}
# Enough of a file to hold its header.
_HEAD = 20_000
_PROFILES = {
    "boundary": rb"Boundary",
    "equipment (EQ)": rb"/EquipmentCore/|/CoreEquipment",
    "steady state hypothesis (SSH)": rb"/SteadyStateHypothesis",
}


def is_powsybl_file(path: Path) -> bool:
    """By its name. A folder or a .json file is known by what it holds."""
    suffix = path.suffix.lower()
    try:
        if path.is_dir():
            suffixes = {member.suffix.lower() for member in path.iterdir()}
            return bool(suffixes & {".xml", ".zip"}) and not suffixes & {".csv", ".tsv", ".xlsx"}
        if suffix == ".json" and path.is_file():
            with path.open("rb") as file:
                return _format_of(path.name, file.read(_HEAD)) is not None
    except OSError:
        return False
    return suffix in (*BY_SUFFIX, *COMPRESSIONS, ".zst")


def _format_of(name: str, content: bytes) -> Format | None:
    suffix, head = PurePosixPath(name).suffix.lower(), content[:_HEAD]
    if suffix == ".json":
        is_iidm = b'"caseDate"' in head and b'"forecastDistance"' in head and b'"ots-' not in head
        return JIIDM if is_iidm else None
    if suffix == ".xml":
        return CGMES if b"RDF" in head else XIIDM if b"/schema/iidm" in head else None
    return BY_SUFFIX.get(suffix)


def grid_files(files: Files, origin: Path) -> tuple[Format, Files]:
    """The format of the one grid among some files, and its own files as PowSyBl needs them."""
    formats = {name: found for name, content in files.items() if (found := _format_of(name, content))}
    if not formats:
        holds = f"; it holds {listing(files) or 'no file'}" if list(files) != [origin.name] else ""
        raise InputError(f"{origin}: this is no PSS/E, CGMES, UCTE or IIDM grid{holds}")
    if set(formats.values()) == {CGMES}:
        return CGMES, _checked_cgmes({name: files[name] for name in formats}, origin)
    if len(formats) > 1:
        raise InputError(f"{origin}: it holds several grids ({listing(formats)}): give one of them")
    ((name, found),) = formats.items()
    content = files[name]
    if found in (RAW, RAWX, UCTE, JIIDM):
        text = decoded(content, origin)
        content = (_checked_ucte(text, origin) if found == UCTE else text).encode()
    if found == XIIDM:
        _check_no_entities(name, content, origin)
    return found, {f"grid{found.suffix}": content}


def _checked_ucte(text: str, origin: Path) -> str:
    lines = [line for line in text.split("\n") if line.strip()]
    if not (lines and lines[0].startswith("##C")):
        raise InputError(
            f"{origin}: a UCTE file starts with a line such as ##C 2007.05.01, and this does not"
        )
    if missing := [mark for mark in ("##N", "##L") if not any(line.startswith(mark) for line in lines)]:
        raise InputError(f"{origin}: there is no {missing[0]} block; is the file cut off?")
    return "\n".join([*lines, ""])


def has_profile(content: bytes, profile: str) -> bool:
    stated = re.findall(rb"Model\.profile[^<]*", content[:_HEAD])
    return any(re.search(_PROFILES[profile], own) for own in stated)


def boundary_files(files: Files) -> Files:
    return {name: content for name, content in files.items() if has_profile(content, "boundary")}


def _checked_cgmes(files: Files, origin: Path) -> Files:
    for name, content in files.items():
        _check_no_entities(name, content, origin)
    is_stated = any(b"Model.profile" in content[:_HEAD] for content in files.values())
    for profile in list(_PROFILES)[1:] if is_stated else ():
        if not any(has_profile(content, profile) for content in files.values()):
            raise InputError(
                f"{origin}: the CGMES model has no {profile} file; give one zip or folder with the EQ, SSH "
                "and TP files and the boundary set"
            )
    return files


def _check_no_entities(name: str, content: bytes, origin: Path) -> None:
    if b"<!ENTITY" in content:
        raise InputError(
            f"{origin}: {name} declares XML entities, which could name other files, so it is not read"
        )


def iidm_version(files: Files) -> str | None:
    stated = (
        re.search(rb"schema/iidm/(?:equipment/)?([0-9]+_[0-9]+)", own[:_HEAD]) for own in files.values()
    )
    return next((found[1].decode().replace("_", ".") for found in stated if found), None)


def syntax_fault(files: Files) -> str | None:
    """Where some files go wrong, once PowSyBl has refused them."""
    for name, content in files.items():
        # A line's record ends with its reactance, at the earliest.
        if name.endswith(UCTE.suffix) and re.search(rb"\n[^#\n][^\n]{0,33}\n\Z", content):
            return "the file is cut off in its last line"
        if name.endswith(RAW.suffix):
            return number_fault(content.decode())
        if name.lower().endswith((".xml", ".xiidm")):
            try:
                expat.ParserCreate().Parse(content, True)
            except expat.ExpatError as error:
                place = (f"{name}: " if len(files) > 1 else "") + f"line {error.lineno}"
                return f"{place}: the XML is cut off or broken: {expat.ErrorString(error.code)}"
    return None
