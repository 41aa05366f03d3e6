"""How large an input may be. docs/reference/limits.md lists these for users."""

from dataclasses import dataclass

from ots_framework.common.errors import InputError


@dataclass
class Limit:
    most: int
    of: str


BUSES = Limit(1_000_000, "buses")
SCENARIOS = Limit(100_000, "scenarios")
DEMAND_VALUES = Limit(200_000_000, "demand values (scenarios × buses)")
CONTINGENCIES = Limit(1_000_000, "contingencies")
# Room for a column for each scenario, or for each bus of PGLib's largest grid, and for remarks beside them.
COLUMNS = Limit(200_000, "columns")
# A contingency may take several rows, and a grid has more branches than buses.
ROWS = Limit(5_000_000, "rows")


def check_limit(limit: Limit, count: int, origin: object = None) -> None:
    """Call it before the memory is spent. `count` may be the count so far, and `origin` is a file or name."""
    if count > limit.most:
        place = f"{origin}: " if origin else ""
        raise InputError(f"{place}there are more than the limit of {limit.most:,} {limit.of}")


def check_scenarios(n_scenarios: int, n_buses: int, origin: object = None) -> None:
    check_limit(SCENARIOS, n_scenarios, origin)
    check_limit(DEMAND_VALUES, n_scenarios * n_buses, origin)
