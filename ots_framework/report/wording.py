"""Sentences that the terminal and the page share."""

from ots_framework.results.result import Result

_WHY_STOPPED = {
    "gap_reached": "the gap was met",
    "time_limit": "the time limit was reached",
    "interrupted": "it was interrupted",
    "finished": "the method had nothing more to try",
    "infeasible": "no plan can exist",
}


def money(value: float | None, missing: str = "none") -> str:
    return missing if value is None else f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def why_stopped(result: Result) -> str:
    return f"stopped after {result.seconds['total']:.1f} s because {_WHY_STOPPED[result.stop_reason]}"


def base_words(result: Result) -> str:
    if result.base_cost is not None or result.history or result.status == "infeasible":
        return money(result.base_cost, "infeasible" if result.outages is None else "no secure dispatch")
    return "not solved in time"


def headline(result: Result) -> str:
    actions = f"Open {counted(len(result.open_branches), 'branch', 'branches')}"
    if result.cost is None:
        return (
            "No plan can meet the demand" + ("" if result.outages is None else " securely")
            if result.status == "infeasible"
            else "No plan was found"
        )
    if not result.open_branches:
        return "Leave every branch closed"
    if result.saving is None:
        return f"{actions} to make the grid {'feasible' if result.outages is None else 'secure'}"
    share = "" if result.saving_share is None else f" ({result.saving_share:.2%})"
    return f"{actions} to save {money(result.saving)} per hour{share}"


def proof(result: Result) -> str:
    if result.lower_bound is None:
        return "Infeasibility is proven." if result.status == "infeasible" else "No lower bound is proven."
    budget = "" if result.max_open is None else f" with at most {result.max_open} open"
    kind = "plan" if result.outages is None else "secure plan"
    within = "" if result.gap is None else f", so this one is within {result.gap:.2%} of the best possible"
    return f"No {kind}{budget} can cost less than {money(result.lower_bound)} per hour{within}."
