"""Applies the scenario's network faults to the packets that reach a node."""

import heapq
import itertools
import math
from collections.abc import Callable

from budget_dmpc_ros.certificate.packets import Packet
from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.simulation.network_faults import scenario_link


class PacketFaultInjector:
    """A filter on a node's incoming packets, which drops, delays or repeats them as the scenario's `faults` say.

    Call it with each packet that arrives. It calls `deliver` with each copy that survives, when that is due.

    Attributes:
        link: The model of the faults on the way to this node.
    """

    def __init__(self, node: FormationNode, name: str, deliver: Callable[[Packet], None]) -> None:
        self._node = node
        self._deliver = deliver
        self.link = scenario_link(node.formation, name)
        self._delayed: list[tuple[float, int, Packet]] = []  # a heap of due time, sequence number and packet
        self._sequence = itertools.count()

    def __call__(self, packet: Packet) -> None:
        if self.link.is_perfect:
            self._deliver(packet)
            return

        node = self._node
        for delay in self.link.delays(packet.sender, packet.step):
            if delay:
                due = node.now() + delay * node.window / node.formation.sample_time
                heapq.heappush(self._delayed, (due, next(self._sequence), packet))
            else:
                self._deliver(packet)

    def deliver_due(self, now: float) -> float:
        """Deliver the delayed packets that are due, and return the time at which the next one is."""
        while self._delayed:
            due, _, packet = self._delayed[0]
            if due > now:
                return due
            heapq.heappop(self._delayed)
            self._deliver(packet)
        return math.inf
