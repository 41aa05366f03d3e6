"""The columns that a grid's tables may have: our own names, MATPOWER's, and those of RTS-GMLC."""

from ots_framework.io.tables.sheets import Column

BUS_ID = Column("index id bus busid busi busnumber node", required=True)
DEMAND = Column("demand load pd mwload", required=True, units="mw")
FROM_BUS = Column("node1 from frombus fbus bus1", required=True)
TO_BUS = Column("node2 to tobus tbus bus2", required=True)
COST_COLUMNS = {
    "cost": Column("cost marginalcost linearcost price c1"),
    "quadratic": Column("quadratic quadraticcost costquadratic c2"),
    "constant": Column("constant constantcost fixedcost c0"),
}
HEAT_RATE_STEPS = 5
_HEAT_RATES = {
    "fuel_price": Column("fuelpricemmbtu"),
    "vom": Column("vom"),
    **{f"share_{k}": Column(f"outputpct{k}") for k in range(HEAT_RATE_STEPS)},
    **{f"heat_rate_{k}": Column(f"hrincr{k}" if k else "hravg0") for k in range(HEAT_RATE_STEPS)},
}
_SHARED = {
    "name": Column("name busname genname branchname"),
    "in_service": Column("inservice status genstatus brstatus branchstatus linestatus st isinservice"),
    "active": Column(
        "active isactive enabled connected closed online available", unless_it_holds="[0-9.,/-]+"
    ),
    "state": Column("state", unless_it_holds=".*"),
    "out_of_service": Column("outofservice inactive disabled offline"),
}
_DEGREES = "deg degree degrees °"

COLUMNS = {
    "bus": {
        "id": BUS_ID,
        "demand": DEMAND,
        "shunt": Column("shunt gs mwshuntg", units="mw"),
        "reference": Column("reference slack"),
        "type": Column("bustype type"),
        "x": Column("x lon lng longitude"),
        "y": Column("y lat latitude"),
        **_SHARED,
    },
    "branch": {
        "id": Column("index id branch branchid line lineid uid"),
        "from_bus": FROM_BUS,
        "to_bus": TO_BUS,
        "reactance": Column("reactance x brx", required=True, units="pu"),
        "rating": Column(
            "translimit rating ratea limit capacity contrating ratinga normalrating thermalrating "
            "thermallimit flowlimit linelimit maxflow fmax",
            otherwise="smax snom",
            required=True,
            units="mw mva",
        ),
        "rating_share": Column("smaxpu"),
        "derating": Column("df"),
        "rating_percent": Column("maxloadingpercent"),
        "emergency_rating": Column(
            "emergencyrating ratec sterating ratingc emergencylimit shorttermrating", units="mw mva"
        ),
        "long_term_rating": Column("rateb lterating ratingb longtermrating", units="mw mva"),
        "tap": Column("tap ratio trratio"),
        "shift": Column("shift phaseshift angle", units=_DEGREES),
        "shift_min": Column("shiftmin", units=_DEGREES),
        "shift_max": Column("shiftmax", units=_DEGREES),
        "angle_min": Column("anglemin angmin", units=_DEGREES),
        "angle_max": Column("anglemax angmax", units=_DEGREES),
        "circuits": Column("circuits ncircuits numcircuits numberofcircuits numparallel"),
        "parallel": Column("parallel nparallel"),
        "switchable": Column("switchable"),
        "transformer": Column("transformer"),
        **_SHARED,
    },
    "generator": {
        "id": Column("index id generator gen generatorid genid"),
        "uid": Column("genuid"),
        "bus": Column("bus node genbus busid", required=True),
        "p_max": Column("pmax maxp maxoutput", required=True, units="mw", otherwise="pnom"),
        "p_min": Column("pmin minp minoutput mingen minmw", units="mw"),
        "p_max_share": Column("pmaxpu"),
        "p_min_share": Column("pminpu"),
        "output": Column("output pg mwinj", units="mw"),
        **COST_COLUMNS,
        **_HEAT_RATES,
        **_SHARED,
    },
    "link": {
        "id": Column("index id link uid"),
        "from_bus": FROM_BUS,
        "to_bus": TO_BUS,
        "p_max": Column("pmax rating capacity mwload", required=True, units="mw"),
        "p_min": Column("pmin", units="mw"),
        "efficiency": Column("efficiency"),
        "loss": Column("loss loss0", units="mw"),
        "loss_share": Column("loss1"),
        "output": Column("output pf", units="mw"),
        **COST_COLUMNS,
        **_SHARED,
    },
    "gencost": {
        "model": Column("model", required=True),
        "count": Column("ncost n", required=True),
        "startup": Column("startup"),
        "shutdown": Column("shutdown"),
    },
}
# Headers that are understood, and have no part in a DC cost: reactive power, voltages, results and labels.
HARMLESS = {
    "bus": "qd bs busarea area vm va basekv zone vmax vmin lamp lamq muvmax muvmin mvarload vmag "
    "vangle mvarshuntb subarea",
    "branch": "r b brr brb pf qf pt qt musf must muangmin muangmax length permoutrate tranoutrate duration",
    "generator": "qg qmax qmin vg mbase pc1 pc2 qc1min qc1max qc2min qc2max rampagc ramp10 ramp30 rampq "
    "apf mupmax mupmin muqmax muqmin mvarinj vsetpointpu qmaxmvar qminmvar unitgroup unittype category fuel",
    "link": "pt qf qt vf vt qminf qmaxf qmint qmaxt mupmin mupmax muqminf muqmaxf muqmint muqmaxt",
}
