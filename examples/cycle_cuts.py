"""A formulation with no big-Ms, whose cycle inequalities are separated as they are found broken.

They are those of Kocuk et al. (Operations Research, 2016) for a whole cycle C. With w the widest angle across
each closed branch, and W their sum round C:

    |Σ ±(x·f + shift·z)| ≤ Σ (W − w)·(1 − z).

With all of C closed, that is Kirchhoff's voltage law. With any branch open, the ratings imply it.
"""

from collections.abc import Iterator

import networkx as nx
import numpy as np
import xarray as xr

import ots_framework as ots

BROKEN_RADIANS = 1e-6


class LazyCycles(ots.BigMModel):
    validity = ots.Validity.KEEPS_ALL
    serves = ots.BigMModel.serves - {"split_buses"}  # A split cuts cycles.
    uses_big_ms = False

    def add_switched_kirchhoff(self, big_m: ots.BigM | None = None) -> None:
        """The cycles take its place."""
        if len(self.network.shifters):
            raise ots.InputError("LazyCycles moves no phase shifters")

    def separate(self, solution: xr.Dataset) -> bool:
        network, is_broken = self.network, False
        flows = solution["flow"].values.reshape(-1, network.n_branches)  # A row for each scenario.
        for signs in self.cycles(solution["closed"].values > 0.5):
            if np.abs((flows * network.reactance + network.shift) @ signs).max() > BROKEN_RADIANS:
                self.add_cycle(signs)
                is_broken = True
        return is_broken

    def cycles(self, closed: np.ndarray) -> Iterator[np.ndarray]:
        """A basis of the closed branches' cycles. Each has +1 or −1 for its branches, by their direction."""
        network, tree = self.network, nx.Graph()
        for branch in np.flatnonzero(closed):
            start, end = network.from_bus[branch], network.to_bus[branch]
            if not (start in tree and end in tree and nx.has_path(tree, end, start)):
                tree.add_edge(start, end, branch=branch)
                continue
            signs = 1.0 * (np.arange(network.n_branches) == branch)
            for here, there in nx.utils.pairwise(nx.shortest_path(tree, end, start)):
                step = tree[here][there]["branch"]
                signs[step] = 1 if network.from_bus[step] == here else -1
            yield signs

    def add_cycle(self, signs: np.ndarray) -> None:
        network, width = self.network, self.limits.weight * np.abs(signs)
        # In MW on the cycle's stiffest branch, so that a solver's tolerance is no angle to speak of.
        rate = network.mw_per_radian[signs != 0].max()
        slack, shift = rate * (width.sum() - width) * np.abs(signs), rate * signs * network.shift
        drop = (self.flow * xr.DataArray(rate * signs * network.reactance, [self.branches])).sum("branch")
        for sign in (1, -1):
            on_switches = xr.DataArray((slack + sign * shift)[self.openable], [self.switches])
            limit = slack[self.openable].sum() - sign * shift[~self.openable].sum()
            self.linopy.add_constraints(sign * drop + (self.closed * on_switches).sum() <= limit)


if __name__ == "__main__":
    grid = ots.read_grid("paper14")
    for model in (ots.BigMModel, LazyCycles):
        result = ots.solve(grid, strategy="lwp-dp", model=model, max_open=2)
        print(f"{model.__name__}: {result.status}, {result.cost:,.2f} in {result.seconds['milp']:.2f} s")
    print(ots.check_claim(LazyCycles, grid, max_open=1))
