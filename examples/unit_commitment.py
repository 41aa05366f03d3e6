"""A plan for each hour of a day, with commitment, start-up costs, ramps, and one rule of our own."""

import numpy as np

import ots_framework as ots

UNITS = {
    1: ots.Unit(ramp=60, start_cost=400, min_up=4, min_down=4),
    2: ots.Unit(ramp=80, start_cost=150),
}


class NoCrewAtNight(ots.DayModel):
    """Nothing is switched before six."""

    def build(self) -> None:
        super().build()
        self.linopy.add_constraints(self.changes.sel(period=self.periods[:6]) == 0, name="no_crew")


def day(demands: list[float]) -> ots.Problem:
    """A town at bus 3, with two units far away and a peaker of its own."""
    grid = ots.Grid(
        [ots.Bus(1), ots.Bus(2), ots.Bus(3, max(demands))],
        [
            ots.Branch(1, 1, 2, reactance=0.1, rating=120),
            ots.Branch(2, 2, 3, reactance=0.1, rating=150),
            ots.Branch(3, 1, 3, reactance=0.1, rating=40),
        ],
        [
            ots.Generator(1, bus=1, cost=10, p_min=30, p_max=120),
            ots.Generator(2, bus=2, cost=25, p_min=20, p_max=100),
            ots.Generator(3, bus=3, cost=90, p_max=200),
        ],
    )
    hours = {f"{hour}:00": {3: demand} for hour, demand in enumerate(demands)}
    return ots.Problem(grid, max_open=1, opening_cost=50, scenarios=hours)


if __name__ == "__main__":
    demands = 90 - 70 * np.cos(2 * np.pi * (np.arange(24) - 4) / 24)
    found = ots.schedule(day(demands.round().tolist()), units=UNITS, max_changes=2, model=NoCrewAtNight)
    print(f"{found.status}: {found.base_cost:,.2f} with no action, {found.cost:,.2f} with the schedule")
    print("line 3 open", "".join("#" if 3 in period.plan else "." for period in found.periods))
    for unit in UNITS:
        hours = found.solution["on"].sel(generator=unit).values
        print(f"unit {unit} runs", "".join("#" if is_on else "." for is_on in hours))
