"""MATPOWER's column numbers, from 1, in the order that each idx_* function returns them."""


def _numbered(names: str, numbers: list[int] | None = None) -> dict[str, int]:
    split = names.split()
    return dict(zip(split, numbers or range(1, len(split) + 1), strict=True))


IDX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
        "PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _numbered("CT_LABEL CT_PROB CT_TABLE")
    | _numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _numbered("CT_ROW CT_COL CT_CHGTYPE CT_REP CT_REL CT_ADD", [4, 5, 6, 1, 2, 3])
    | _numbered("CT_NEWVAL CT_TLOAD CT_TAREALOAD", [7, 7, 8])
    | _numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | _numbered("CT_TGENCOST CT_TAREAGENCOST CT_MODCOST_F CT_MODCOST_X", [9, 10, -1, -2]),
}
CONSTANTS = {name: number for table in IDX_FUNCTIONS.values() for name, number in table.items()}

# The same, from 0, for indexing arrays.
COLUMN = {name: number - 1 for name, number in CONSTANTS.items()}
# idx_dcline's, from 0. Its names clash with those of the other matrices.
DCLINE_COLUMN = {
    name: number - 1
    for name, number in _numbered(
        "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"
    ).items()
}
# Those of PowerModels' switch table, from 0.
SWITCH_COLUMN = {
    name: at for at, name in enumerate(["F_BUS", "T_BUS", "P", "Q", "STATE", "RATING", "STATUS"])
}
