"""Oracles and models as users write them, each beside a plain grid that has the same answers."""

import attrs
import xarray as xr

import ots_framework as ots


def rerated(grid, factor):
    def branch(own):
        emergency = own.emergency_rating and factor * own.emergency_rating
        return attrs.evolve(own, rating=factor * own.rating, emergency_rating=emergency)

    return attrs.evolve(grid, branches=map(branch, grid.branches))


def loaded(grid, bus, mw):
    return grid.with_demand({bus: grid.bus(bus).demand + mw})


def supplied(grid, bus, mw, price):
    return attrs.evolve(grid, generators=[*grid.generators, ots.Generator(99, bus, price, mw)])


def changed(given, change):
    """A grid or a problem, with each of its grids changed."""
    if isinstance(given, ots.Grid):
        return change(given)
    scenarios = {own.name: change(own.grid) for own in given.scenarios}
    weights = [own.weight for own in given.scenarios]
    return attrs.evolve(given, grid=change(given.grid), scenarios=scenarios or None, weights=weights or None)


def wrapping(change):
    """An oracle that asks another about a changed grid."""

    class Wrapping(ots.OPFOracle):
        honours = ots.WarmOracle.honours

        def __init__(self, given):
            super().__init__(given)
            self.inner = ots.WarmOracle(changed(given, change))

        def optimise(self, closed):
            return self.inner.optimise(closed)

    return Wrapping


def inheriting(change):
    """One that writes no `optimise`, and hands its base class a changed grid."""

    class Inheriting(ots.WarmOracle):
        def __init__(self, given):
            super().__init__(changed(given, change))

    return Inheriting


def claiming():
    return type("Claiming", (wrapping(lambda grid: grid),), {"is_dc_opf": True})


def feeding(bus, least, most, price=0.0):
    """A mixin for a model, with a variable that feeds so many MW in at a bus."""

    class Feeding:
        def build(self):
            super().build()
            coords = [self.scenarios] if self.problem.scenarios else []
            fed = self.linopy.add_variables(least, most, coords=coords, name="fed")
            balance = self.linopy.constraints["balance"]
            balance.update(lhs=balance.lhs + xr.DataArray(1.0 * (self.buses == bus), [self.buses]) * fed)
            if price:
                shares = xr.DataArray(self.problem.shares, coords) if coords else 1.0
                cost = self.linopy.objective.expression + (price * shares * fed).sum()
                self.linopy.add_objective(cost, overwrite=True)

    return Feeding


def building_on(change):
    """A mixin that builds the model for a changed grid."""

    class BuildingOn:
        def __init__(self, given, big_m, **options):
            super().__init__(changed(given, change), big_m, **options)

    return BuildingOn


def capping(generator, mw):
    """A mixin that only adds a row."""

    class Capping:
        def build(self):
            super().build()
            self.linopy.add_constraints(self.dispatch.sel(generator=generator) <= mw)

    return Capping


def capped(grid, generator, mw):
    units = [attrs.evolve(g, p_max=min(g.p_max, mw)) if g.id == generator else g for g in grid.generators]
    return attrs.evolve(grid, generators=units)
