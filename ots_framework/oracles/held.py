"""The cost of a dispatch that cannot move: one power flow, and no LP."""

import numpy as np

from ots_framework.common.errors import InputError
from ots_framework.common.runtime import Deadline
from ots_framework.factors.outage_factors import OutageFactors
from ots_framework.factors.outages import INTACT
from ots_framework.grid.network import Network
from ots_framework.oracles.multipliers import HARD, Multipliers
from ots_framework.oracles.point import OperatingPoint

_TOLERANCE_MW = 1e-6


class HeldFlow:
    """Like `DispatchSolver`, for a network whose controls are all fixed.

    A bus's price is what one more MW there, from its reference bus, adds in overloads.
    """

    def __init__(self, network: Network, price: float | None = None) -> None:
        self._network, self._price = network, price

    @staticmethod
    def suits(network: Network) -> bool:
        """Flows round a loop of zero reactances would be free to move."""
        return bool((network.control_min == network.control_max).all()) and not network.has_loop_of_ties

    def set_price(self, price: float) -> None:
        self._price = price

    def solve(self, factors: OutageFactors, deadline: Deadline) -> OperatingPoint | None:
        network, closed = self._network.with_splits(factors.splits), factors.closed
        tolerance = _TOLERANCE_MW * network.unit_mw
        injection = network.injection @ network.control_min - network.load
        if np.abs(np.bincount(network.islands(closed), injection)).max() > tolerance:
            return None
        try:
            flows, angles = factors.flow.state(network.control_min, network)
        except InputError:
            return None
        dispatch = network.p_min
        outside = np.where(closed, np.maximum(flows - network.flow_max, network.flow_min - flows), 0.0)
        if network.overload > 0:
            if outside.max(initial=0) > tolerance:
                return None
            excess, outage, flow = factors.overloads(flows, dispatch, network, deadline)
        else:
            excess, outage, flow = factors.worst(flows, dispatch, network, deadline)
            intact = outside >= excess
            excess, outage = np.maximum(outside, excess), np.where(intact, HARD, outage)
            flow = np.where(intact, flows - network.flow_max, flow)
        over = np.flatnonzero(excess > tolerance)
        if self._price is None and len(over):
            return None

        weight, after = (self._price or 0.0) * np.sign(flow[over]), outage[over] > INTACT
        on_flows = np.bincount(over, weight, network.n_branches).astype(float)
        pair, source, factor = factors.terms(over[after], outage[over][after])
        on_flows += np.bincount(source, weight[after][pair] * factor, len(flows))[: len(flows)]
        prices = -factors.flow.injection_effects(on_flows)
        self._multipliers = Multipliers(over, outage[over], weight, prices)
        penalty = float((self._price or 0.0) * excess[over].sum())
        return OperatingPoint.of(
            network, network.control_min, penalty, flows=flows, angles=angles, prices=prices
        )

    def multipliers(self) -> Multipliers:
        return self._multipliers
