"""The cost of a dispatch that cannot move: one power flow, and no LP."""

import attrs
import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.common.runtime import Deadline
from ots_framework.grid.network import Network
from ots_framework.oracles.multipliers import HARD, Multipliers
from ots_framework.oracles.point import OperatingPoint
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.factors.outages import INTACT
from ots_framework.physics.overloads import UNPRICED, Penalty


class HeldFlow:
    """Like `DispatchSolver`, for a network whose controls are all fixed.

    A bus's price is what one more MW there, from its reference bus, adds in overloads. With a
    `breach_price`, the limits that are hard beside a penalty may be passed too, at that price per MW.
    """

    def __init__(self, network: Network, penalty: Penalty | None, breach_price: float | None = None) -> None:
        self._network, self._penalty, self._breach_price = network, penalty, breach_price
        # The branches that the last solve found beyond a limit, and the outage of each.
        self.violations = np.empty(0, dtype=int), np.empty(0, dtype=int)

    @staticmethod
    def suits(network: Network) -> bool:
        """Flows round a loop of zero reactances would be free to move."""
        return bool((network.control_min == network.control_max).all()) and not network.has_loop_of_ties

    def set_price(self, price: float) -> None:
        self._penalty = self._penalty and attrs.evolve(self._penalty, price=price)

    def solve(self, factors: OutageFactors, deadline: Deadline) -> OperatingPoint | None:
        network, closed = self._network.with_bars(factors.topology.bars), factors.closed
        tolerance = UNPRICED * network.unit_mw
        injection = network.injection @ network.control_min - network.load
        if np.abs(np.bincount(network.islands(closed), injection)).max() > tolerance:
            return None
        try:
            flows, angles = factors.flow.state(network.control_min, network)
        except InputError:
            return None
        settings, unsplit, beyond = network.control_min, self._network, np.empty(0, dtype=int)
        outside = np.where(closed, np.maximum(flows - network.flow_max, network.flow_min - flows), 0.0)
        if network.overload > 0:
            if len(beyond := np.flatnonzero(outside > tolerance)):
                self.violations = beyond, np.full(len(beyond), HARD)
                if self._breach_price is None:
                    return None
            excess, outage, flow = factors.overloads(flows, settings, unsplit, deadline)
        else:
            excess, outage, flow = factors.worst(flows, settings, unsplit, deadline)
            intact = outside >= excess
            excess, outage = np.maximum(outside, excess), np.where(intact, HARD, outage)
            flow = np.where(intact, flows - network.flow_max, flow)
        self.violations = np.flatnonzero(excess > tolerance), outage[excess > tolerance]
        if (priced := self._priced(np.where(excess > tolerance, excess, 0.0))) is None:
            return None

        over = np.flatnonzero(priced[1])
        cost, weight, outage = priced[0], priced[1][over] * np.sign(flow[over]), outage[over]
        if len(beyond) and self._breach_price:
            cost += self._breach_price * outside[beyond].sum()
            weight = np.append(weight, self._breach_price * np.where(flows > network.flow_max, 1, -1)[beyond])
            over, outage = np.append(over, beyond), np.append(outage, [HARD] * len(beyond))
        after = outage > INTACT
        on_flows = np.bincount(over, weight, network.n_branches).astype(float)
        pair, source, factor = factors.terms(over[after], outage[after])
        on_flows += np.bincount(source, weight[after][pair] * factor, len(flows))[: len(flows)]
        prices = -factors.flow.injection_effects(on_flows)
        self._multipliers = Multipliers(over, outage, weight, prices)
        return OperatingPoint.of(network, settings, cost, flows=flows, angles=angles, prices=prices)

    def _priced(self, overloads: np.ndarray) -> tuple[float, np.ndarray] | None:
        """Their cost per hour, and what one more MW adds on each branch. None if they are not allowed."""
        penalty, prices = self._penalty, np.zeros(len(overloads))
        if not overloads.any():
            return 0.0, prices
        if penalty is None:
            return None
        prices[overloads.argmax() if penalty.is_worst else overloads > 0] = penalty.price
        cost = penalty.cost(overloads)
        # Angles that an LP has chosen stand at a cap, up to its rounding.
        if (
            penalty.caps is None
            or (breach := overloads - penalty.caps).max() <= UNPRICED * self._network.unit_mw
        ):
            return cost, prices
        if self._breach_price is None:
            return None
        prices[breach.argmax()] += self._breach_price
        return cost + self._breach_price * float(breach.max()), prices

    def multipliers(self) -> Multipliers:
        return self._multipliers
