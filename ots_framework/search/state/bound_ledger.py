"""Who proved which bound, so that a false proof can be taken back."""

import logging
import math
from collections.abc import Collection

import attrs

_log = logging.getLogger(__name__)
# A bound this far above a plan's cost, as a share, is still only the solvers' rounding.
_ROUNDING = 2e-6


@attrs.define
class BoundLedger:
    """Each source's highest bound, and when it rose. `noise` is the cost per hour that counts as 0."""

    noise: float
    _claims: dict[str, list[tuple[float, float]]] = attrs.field(factory=dict, init=False)
    _refuted: set[str] = attrs.field(factory=set, init=False)

    def best(self, by: float = math.inf) -> float:
        """The highest bound that stands, of those claimed `by` so many seconds."""
        standing = (bound for claims in self._claims.values() for at, bound in claims if at <= by)
        return max(standing, default=-math.inf)

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(source for source, claims in self._claims.items() if claims[-1][1] > -math.inf)

    def best_without(self, sources: Collection[str]) -> float:
        """The highest bound that would stand without these sources."""
        others = (claims[-1][1] for source, claims in self._claims.items() if source not in sources)
        return max(others, default=-math.inf)

    def claim(self, source: str, bound: float, seconds: float) -> None:
        """A source that has been refuted once is not heard again."""
        if source not in self._refuted:
            claims = self._claims.setdefault(source, [])
            if not claims or bound > claims[-1][1]:
                claims.append((seconds, bound))

    def refute(self, cost: float) -> list[str]:
        """Withdraw every claim of the sources that a plan at `cost` undercuts. Returns a note for each."""
        notes = []
        for source, claims in list(self._claims.items()):
            if undercuts(cost, bound := claims[-1][1], self.noise):
                del self._claims[source]
                self._refuted.add(source)
                claim = "that no plan exists" if bound == math.inf else f"the bound {bound:.8g}"
                notes.append(withdrawal(f"{source} claimed {claim}, but a plan costs {cost:.8g}"))
        return notes


def withdrawal(cause: str) -> str:
    """The note for a refuted bound. That is a fault in whoever proved it, so it is logged as an error too."""
    note = f"{cause}: its proof is withdrawn"
    _log.error(note)
    return note


def undercuts(cost: float, bound: float, noise: float = 0.0) -> bool:
    return bound > cost + _ROUNDING * abs(cost) + noise
