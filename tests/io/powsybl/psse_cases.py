"""One small PSS/E case in each version, from records with the field names of rawx."""

import json
from pathlib import Path

NAMES = ["v32.raw", "v33.raw", "v35.raw", "v35.rawx"]


def _rates(prefix=""):
    return " ".join(f"{'+' * (k > 3)}{prefix}rate{k}=0" for k in range(1, 13))


def _winding(k):
    rest = "cod{0}=0 cont{0}=0 +node{0}=0 rma{0}=1.1 rmi{0}=0.9 vma{0}=1.1 vmi{0}=0.9 ntp{0}=33 tab{0}=0"
    return f"windv{k}=1 nomv{k}=0 ang{k}=0 {_rates(f'wdg{k}')} {rest.format(k)} cr{k}=0 cx{k}=0"


def _lcc(k):
    return (
        f"ip{k} nb{k}=2 anmx{k}=25 anmn{k}=5 rc{k}=0 xc{k}=5 ebas{k}=230 tr{k}=1 tap{k}=1 tmx{k}=1.5 "
        f"tmn{k}=0.5 stp{k}=0.01 ic{k}=0 +nd{k}=0 if{k}=0 it{k}=0 id{k}='1' xcap{k}=0"
    )


def _vsc(k):
    return (
        f"ibus{k} type{k} mode{k}=2 dcset{k} acset{k}=1 aloss{k}=0 bloss{k}=0 minloss{k}=0 smax{k}=400 "
        f"imax{k}=1200 pwf{k}=1 maxq{k}=100 minq{k}=-100 vsreg{k}=0 +nreg{k}=0 rmpct{k}=100"
    )


# In the file's order, with usual values. A semicolon starts a line, and only version 35 has what has a plus.
SECTIONS = {
    "+system": "",
    "bus": "ibus name='N' baskv=230 ide=1 area=1 zone=1 owner=1 vm=1 va=0 nvhi=1.1 nvlo=0.9 "
    "evhi=1.1 evlo=0.9",
    "load": "ibus loadid='1' stat=1 area=1 zone=1 pl ql=0 ip=0 iq=0 yp=0 yq=0 owner=1 scale=1 +intrpt=0 "
    "+dgenp=0 +dgenq=0 +dgenm=0",
    "fixshunt": "",
    "generator": "ibus machid='1' pg qg=0 qt=999 qb=-999 vs=1 ireg=0 +nreg=0 mbase=100 zr=0 zx=1 rt=0 xt=0 "
    "gtap=1 stat=1 rmpct=100 pt=999 pb=0",
    "acline": f"ibus jbus ckt='1' rpu=0 xpu=0.1 bpu=0 +name='L' {_rates()} gi=0 bi=0 gj=0 bj=0 stat=1",
    "+sysswd": f"ibus jbus ckt='@1' xpu=0.0001 {_rates()} stat=1 nstat=1 met=1 stype=2 name='CB'",
    "transformer": "ibus jbus kbus=0 ckt='1' cw=1 cz=1 cm=1 mag1=0 mag2=0 nmet=2 name='T' stat=1; "
    "r1_2=0 x1_2=0.1 sbase1_2=100 r2_3=0 x2_3=0.1 sbase2_3=100 r3_1=0 x3_1=0.1 sbase3_1=100 "
    "vmstar=1 anstar=0; " + "; ".join(map(_winding, "123")),
    "area": "",
    "twotermdc": "name='DC' mdc=1 rdc=0 setvl vschd=250 vcmod=0 rcomp=0 delti=0 met='I' dcvmin=0 cccitmx=20 "
    f"cccacc=1; {_lcc('r')}; {_lcc('i')}",
    "vscdc": f"name='VSC' mdc=1 rdc=0 o1=1 f1=1; {_vsc(1)}; {_vsc(2)}",
    "impcor": "",
    "ntermdc": "",
    "msline": "ibus jbus mslid='&1' met=1 dum1",
    **dict.fromkeys(["zone", "iatrans", "owner"], ""),
    "facts": "name='F' ibus jbus mode=1",
    **dict.fromkeys(["swshunt", "gne"], ""),
}


def triangle(**more):
    """300 MW go from bus 1 to bus 2, and the lines are equal. Other buses and records are added."""
    case = {
        "bus": [{"ibus": 1, "ide": 3}, {"ibus": 2}, {"ibus": 3}],
        "load": [{"ibus": 2, "pl": 300}],
        "generator": [{"ibus": 1, "pg": 300}],
        "acline": [{"ibus": i, "jbus": j, "rate1": 500} for i, j in ((1, 2), (1, 3), (3, 2))],
    }
    return case | {name: case.get(name, []) + records for name, records in more.items()}


def _lines(section, record, version):
    lines = []
    for line in SECTIONS[section].split(";"):
        pairs = (own.lstrip("+").partition("=") for own in line.split() if version == 35 or own[0] != "+")
        lines.append(
            {
                name: record[name] if name in record else json.loads(usual.replace("'", '"'))
                for name, _, usual in pairs
            }
        )
    return lines


def saved(name, case):
    """A value of None is a blank field."""
    version = int(name[1:3])
    if name.endswith("rawx"):
        tables = {"caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 100.0, 35]}}
        for section in (own for own in SECTIONS if case.get(own.lstrip("+"))):
            lines = (_lines(section, record, 35) for record in case[section.lstrip("+")])
            rows = [{name: value for line in own for name, value in line.items()} for own in lines]
            tables[section.lstrip("+")] = {"fields": list(rows[0]), "data": [[*row.values()] for row in rows]}
        Path(name).write_text(json.dumps({"network": tables}))
        return name
    text = [f"0, 100.0, {version}, 0, 0, 50.0 / a comment", "a title", ""]
    for section in (own for own in SECTIONS if version == 35 or own[0] != "+"):
        for record in case.get(section.lstrip("+"), []):
            lines = [list(line.values()) for line in _lines(section, record, version)]
            if section == "transformer" and not record.get("kbus"):
                lines = [lines[0], lines[1][:3], lines[2], lines[3][:2]]
            if section == "bus" and version == 32:
                lines = [lines[0][:9]]
            text += [", ".join("" if own is None else repr(own) for own in line) for line in lines]
        text.append("0 / the end of a section")
    Path(name).write_text("\n".join([*text, "Q", ""]))
    return name
