"""Train a nearest-neighbour method on one study, and test it in another.

The test is fair in three ways. Its demands are drawn with another seed. The look-up is in the model's
`build`, so it is timed. And the model says that it is heuristic, so its plans are priced on the true problem,
beside those of a valid entrant that shows what it cuts off.
"""

from functools import partial

import xarray as xr

import ots_framework as ots


class Neighbours(ots.BigMModel):
    """A branch stays closed unless it was opened for one of the `count` nearest known demands."""

    validity = ots.Validity.HEURISTIC

    def __init__(self, problem: ots.Problem, big_m: ots.BigM, lessons: xr.Dataset, count: int) -> None:
        self.lessons, self.count = lessons, count
        super().__init__(problem, big_m)

    def build(self) -> None:
        super().build()
        demand = xr.DataArray([self.grid.bus(bus).demand for bus in self.buses], [self.buses])
        distance = ((self.lessons["demand"] - demand) ** 2).sum("bus")
        nearest = self.lessons["closed"].isel(scenario=distance.argsort().values[: self.count])
        stays_closed = nearest.min("scenario").sel(branch=self.switches).values == 1
        self.linopy.add_constraints(self.closed.isel(branch=stays_closed) == 1, name="learned")


if __name__ == "__main__":
    case, budget = "pglib_opf_case30_ieee", 2
    training = ots.compare(case, "default", scenarios=ots.RandomDemand(8, seed=1), max_open=budget, gap=1e-6)
    lessons = ots.training_set(training).squeeze(drop=True)
    lessons = lessons.where(lessons["status"] == "optimal", drop=True)

    models = {"whole": ots.BigMModel, "3 neighbours": partial(Neighbours, lessons=lessons, count=3)}
    test = ots.compare(case, "lwp-dp", models=models, scenarios=ots.RandomDemand(4, seed=2), max_open=budget)
    table = ots.summarise(test).droplevel(["grid", "max_open", "solver"])
    print(table[["solved", "cut_off", "rel_gap", "speed_up"]].to_string())
    print(f"The training took {training['seconds'].sum():.1f} s, which the table leaves out.")
