"""What is established about each of a set of big-Ms, by a proof or by a witness."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ots_framework.actions.plan import Plan
from ots_framework.checks.big_ms.angle_lp import SIGNS, Side
from ots_framework.checks.big_ms.needs import Needs
from ots_framework.grid.components import Id
from ots_framework.grid.network import Network
from ots_framework.models.big_m_values import BigM, Estimate
from ots_framework.results.big_m_check import BranchVerdict, Witness
from ots_framework.search.state.bound_ledger import withdrawal


def tolerated(big_m: Any, network: Network) -> Any:
    """The largest need in MW that a big-M counts as covering, given the LP solver's tolerances."""
    return big_m * (1 + 1e-7) + 1e-6 * network.size


class Verdicts:
    """Sets big-Ms against `needs`. Branches go by position. Threads share one.

    `unreached` are the branches whose values are not the strategy's own, so that nothing can be said of them.
    """

    def __init__(self, needs: Needs, big_m: BigM, unreached: Collection[Id] = ()) -> None:
        self.needs, self.big_m, self._network = needs, big_m, needs.network
        self._unreached = set(unreached)
        self.witnesses: dict[int, Witness] = {}
        self.searched: set[int] = set()
        self.notes: list[str] = []
        self._proofs: dict[int, str] = {}
        self._ceilings: Mapping[Id, Estimate] = {}
        self._submitted: set[tuple[Side, Plan]] = set()
        network = self._network
        self.branches = np.flatnonzero(network.openable).tolist()
        self._given = np.full(needs.mw.shape, np.inf)
        for branch in self.branches:
            estimate = big_m.estimates[network.branch_ids[branch]]
            self._given[:, branch] = estimate.forward, estimate.backward

    def covers(self, branch: int, mw: float) -> bool:
        """Whether the branch's big-Ms allow that much on both sides."""
        return mw <= tolerated(self._given[:, branch].min(), self._network)

    def is_exceeded(self, branch: int) -> bool:
        """Whether a need has been seen above a big-M of the branch, confirmed or not."""
        side = self._tightest_side(branch)
        return self.needs.mw[side.place] > tolerated(self._given[side.place], self._network)

    def undecided(self) -> list[int]:
        """The branches with no proof and no witness, less those that the strategy did not reach."""
        ids, decided = self._network.branch_ids, {*self._proofs, *self.witnesses}
        return [
            branch for branch in self.branches if branch not in decided and ids[branch] not in self._unreached
        ]

    def prove(self, branch: int, proof: str) -> None:
        self._proofs[branch] = proof

    def prove_all(self, proof: str) -> None:
        self._proofs |= dict.fromkeys(self.undecided(), proof)

    def apply_ceilings(self, ceilings: Mapping[Id, Estimate]) -> None:
        """A big-M at or above a proven one is safe."""
        self._ceilings = ceilings
        for branch in self.undecided():
            ceiling = ceilings.get(self._network.branch_ids[branch])
            if ceiling and self.covers(branch, ceiling.value):
                self.prove(branch, f"at least the proven ceiling ({ceiling.reason})")

    def by_suspicion(self, branches: list[int]) -> list[int]:
        """Those whose big-M is the smallest share of its ceiling first."""

        def share(branch: int) -> float:
            ceiling = self._ceilings.get(self._network.branch_ids[branch])
            return self._given[:, branch].min() / ceiling.value if ceiling and ceiling.value else 0.0

        return sorted(branches, key=share)

    def unconfirmed(self) -> list[int]:
        """The branches with a need above their big-M and no witness yet, the largest factor first."""
        factors = (self.needs.mw.clip(0) / tolerated(self._given, self._network)).max(axis=0)
        exceeded = np.argsort(-factors, kind="stable")[: np.count_nonzero(factors > 1)].tolist()
        return [branch for branch in exceeded if branch not in self.witnesses]

    def confirm(self, branch: int) -> Witness | None:
        """If the largest need seen is above the big-M, have the reference LP find it again, as a witness."""
        side = self._tightest_side(branch)
        plan, is_reached = self.needs.plan(side), self._network.branch_ids[branch] not in self._unreached
        if plan and is_reached and self.is_exceeded(branch) and (side, plan) not in self._submitted:
            self._submitted.add((side, plan))
            self._submit(side, plan)
        return self.witnesses.get(branch)

    def _submit(self, side: Side, plan: Plan) -> None:
        network, reference, label = self._network, self.needs.reference, self._network.branch_ids[side.branch]
        opened, given = network.ids(~network.closed(plan)), float(self._given[side.place])
        widest = reference.widest(opened, label, side.sign) if reference.allows(opened) else None
        if widest is None or widest[0] <= tolerated(given, network):
            return
        direction = "forward" if side.sign > 0 else "backward"
        self.witnesses[side.branch] = Witness(label, opened, given, widest[0], direction, widest[1])
        if proof := self._proofs.pop(side.branch, None):
            self.notes.append(withdrawal(f"branch {label} was called safe ({proof}), but has a witness"))

    def doubts(self) -> list[str]:
        """Notes on the branches that are unknown for lack of time."""
        counts = {
            "the strategy ran out of time before {} of the branches": len(self._unreached),
            "{} of the unknown branches seem too small, but that is not confirmed": len(self.unconfirmed()),
            "time ran out before {} of the unknown branches were searched": len(
                {*self.undecided()} - self.searched
            ),
        }
        return [words.format(count) for words, count in counts.items() if count]

    def verdict(self, branch: int) -> BranchVerdict:
        label, place = self._network.branch_ids[branch], self._tightest_side(branch).place
        ceiling = self._ceilings[label].value if label in self._ceilings else None
        if witness := self.witnesses.get(branch):
            reason = f"a witness opens {len(witness.open_branches)} of the branches"
            return BranchVerdict(label, "too_small", witness.big_m, witness.needed, ceiling, reason, witness)
        given, seen = float(self._given[place]), float(self.needs.mw[place])
        needed = None if seen == -math.inf else max(seen, 0.0)
        if label in self._unreached:
            doubt = "the strategy ran out of time before this branch"
        elif self.is_exceeded(branch):
            doubt = "a larger need was found, but not confirmed"
        elif branch in self._proofs:
            return BranchVerdict(label, "safe", given, needed, ceiling, self._proofs[branch])
        elif branch not in self.searched:
            doubt = "time ran out before it was searched"
        elif needed is None:
            doubt = "no plan with a dispatch was found that opens it"
        else:
            doubt = "no witness was found"
        return BranchVerdict(label, "unknown", given, needed, ceiling, doubt)

    def _tightest_side(self, branch: int) -> Side:
        return Side(branch, SIGNS[int(np.argmax(self.needs.mw[:, branch] - self._given[:, branch]))])
