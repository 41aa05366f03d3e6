"""A user's model that ties scenarios together: one topology, with commitment, start-up costs and ramps."""

import attrs
import xarray as xr

import ots_framework as ots


@attrs.frozen
class Unit:
    """While on, it gives at least `least` MW. It moves by at most `ramp` MW an hour, starts and stops too."""

    least: float
    ramp: float
    start_cost: float


UNITS = {1: Unit(least=30, ramp=60, start_cost=400), 2: Unit(least=20, ramp=80, start_cost=150)}


class UnitCommitment(ots.BigMModel):
    """The day repeats, so its first hour follows its last."""

    def build(self) -> None:
        super().build()
        units, model = list(UNITS), self.linopy

        def each(values: list[float]) -> xr.DataArray:
            return xr.DataArray(values, {"generator": units})

        least, ramp, start_cost = map(each, map(list, zip(*map(attrs.astuple, UNITS.values()), strict=True)))
        most = each([next(g.p_max for g in self.grid.generators if g.id == unit) for unit in units])
        output = self.dispatch.sel(generator=units)
        on = model.add_variables(coords=output.coords, binary=True, name="on")
        starts = model.add_variables(0, 1, coords=output.coords, name="starts")

        model.add_constraints(output - least * on >= 0, name="least")
        model.add_constraints(output - most * on <= 0, name="most")
        model.add_constraints(starts - on + on.roll(scenario=1) >= 0, name="starts")
        rise = output - output.roll(scenario=1)
        model.add_constraints(rise <= ramp, name="ramp_up")
        model.add_constraints(rise >= -ramp, name="ramp_down")
        # The objective is a mean over the hours, and so must this be.
        per_hour = (start_cost * starts).sum() / len(self.scenarios)
        model.add_objective(model.objective.expression + per_hour, overwrite=True)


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
            ots.Generator(1, bus=1, cost=10, p_max=120),
            ots.Generator(2, bus=2, cost=25, p_max=100),
            ots.Generator(3, bus=3, cost=90, p_max=200),
        ],
    )
    hours = {f"{hour}:00": grid.with_demand({3: demand}) for hour, demand in enumerate(demands)}
    return ots.Problem(grid, max_open=1, scenarios=hours)
