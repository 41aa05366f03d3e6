"""From each older version of a stored format to the next."""

from ots_framework.report.stored.records import LISTS, MARGINS, Data, big_m_checksum

# The strategies that claimed validity, in the releases that did not record whose claim it was.
_RELEASED_VALID_STRATEGIES = {
    "LongestPath", "ExactLongestPath", "BudgetedPaths", "CostBoundedTightening", "SpanningTree", "FixedPath",
}  # fmt: skip


def big_m_from_version_1(data: Data) -> Data:
    """Version 1 has only the strategy's name to tell the package's proof from a user's claim."""
    is_ours = data["strategy"].partition("(")[0] in _RELEASED_VALID_STRATEGIES
    return {"library_proof": big_m_checksum(data) if is_ours else None} | data


def big_m_from_version_2(data: Data) -> Data:
    return data | {"unmodelled": []}


def result_from_version_1(data: Data) -> Data:
    """Version 1 knew a budget and a list of outages, and no other part of a problem."""
    problem = {
        "opening_cost": 0.0,
        "rules": [],
        "security": None if data["outages"] is None else {"outages": data["outages"]},
        "overload_price": None,
        "scenarios": [],
        "hold_dispatch": False,
    }
    parts = None if data["cost"] is None else {"generation": data["cost"], "openings": 0.0, "overloads": 0.0}
    added: Data = {name: [] for name in (*LISTS, "overloads")}
    added |= dict.fromkeys(["model_name", "nodes", "points", *MARGINS])
    added |= {"physics": "dc", "alternatives_proven": False, "priced_by_model": False, "cost_parts": parts}
    return added | data | {"problem": problem, "grid": data["grid"] | {"links": []}}


def result_from_version_2(data: Data) -> Data:
    """Version 3 has splits, and says whether a proof rests on a claim. Its other fields have defaults."""
    big_m = data["big_m"] and big_m_from_version_1(data["big_m"])
    is_claim = bool(big_m) and big_m["validity"] != "heuristic" and big_m["library_proof"] is None
    is_from_milp = None not in (data["milp_bound"], data["lower_bound"]) and (
        data["milp_bound"] >= data["lower_bound"]
    )
    return data | {
        "big_m": big_m,
        "rests_on_claim": is_claim and (is_from_milp or data["status"] == "infeasible"),
        "splits": [],
        "base_overloads": None,
        "problem": data["problem"]
        | dict.fromkeys(["split_buses", "split_cost", "redispatch_cost"])
        | {"overload_measure": "sum", "no_worse": False, "slack": "reference"},
    }


def result_from_version_3(data: Data) -> Data:
    """Its gap was a share of the whole cost. Only its notes tell what there was no time to compute."""
    is_unlisted = any(note.startswith("time ran out before the overloads") for note in data["notes"])
    is_unlisted |= data["status"] == "no_solution"
    is_explained = any(note.startswith("in the grid as given") for note in data["notes"])
    rows, is_cut_short = data["by_scenario"], data["stop_reason"] in ("time_limit", "interrupted")
    are_known = not is_cut_short or any(row["base_cost"] is not None for row in rows)
    return data | {
        "big_m": data["big_m"] and big_m_from_version_2(data["big_m"]),
        "by_scenario": [row | {"base_cost_known": are_known} for row in rows],
        "base_cost_known": data["base_cost"] is not None or data["status"] != "no_solution" or is_explained,
        "grid": data["grid"] | _without_limits_on_shares(data["grid"]),
        "problem": _problem_from_version_3(data["problem"]),
        "fixed_cost": 0.0,
        "oracle_name": None,
        "solver_options": {},
        "solution": None,
        "starts_from_snapshot": False,
        "overloads": None if is_unlisted else data["overloads"],
    }


def _problem_from_version_3(problem: Data) -> Data:
    """The defaults of its time are stated, so that it asks what it asked then."""
    return problem | {
        **dict.fromkeys(["demands", "shed_price", "closable", "move_shifters", "shifter_range"]),
        "security": problem["security"] and problem["security"] | {"islanding": "skip", "propagate": False},
        "allow_worse": True,
        "bill_losses": problem["redispatch_cost"] is not None,
        "scenarios": [scenario | _without_limits_on_shares(scenario) for scenario in problem["scenarios"]],
    }


def _without_limits_on_shares(tables: Data) -> Data:
    """A unit took its whole share of a loss or a mismatch."""
    units = tables["generators"]
    return {"generators": units and [unit | {"reserve_range": ["-inf", "inf"]} for unit in units]}
