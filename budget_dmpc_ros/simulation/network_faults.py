"""The scenario's network faults, as one node suffers them. One process and the ROS graph use the same model."""

import random
from collections.abc import Sequence

from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.formation import Formation

_AT_ONCE = (0.0,)
_LOST = ()


class FaultyLink:
    """A model of one node's network connection, which loses, delays or duplicates packets as the scenario says.

    It also knows in which steps the node has crashed.

    Args:
        node: The name of the receiving node: an agent's, or `sync`.
        faults: The scenario's faults.
        timetable: Converts their times to steps.
        seed: The scenario's seed. Each node draws its own random numbers from it.

    Attributes:
        is_perfect: Whether every packet comes at once.
    """

    def __init__(self, node: str, faults: schema.FaultsSection, timetable: Timetable, seed: int) -> None:
        self._node = node
        self._faults = faults
        self._timetable = timetable
        self._random = random.Random(f"{seed} {node}")
        self._crashes = [crash for crash in faults.crashes if crash.node == node]
        self._has_random_faults = bool(faults.packet_loss or faults.delay or faults.latency or faults.duplication)
        self.is_perfect = not (self._has_random_faults or faults.partitions)

    def is_down(self, step: int) -> bool:
        """Return whether the node has crashed, and is not running in `step`."""
        return bool(self._crashes) and any(self._timetable.covers(crash, step) for crash in self._crashes)

    def delays(self, sender: str, step: int) -> Sequence[float]:
        """Return the delay in s of each copy that arrives of a packet sent in `step`. A lost packet has none."""
        faults = self._faults
        for partition in faults.partitions:
            is_across = (sender in partition.nodes) != (self._node in partition.nodes)
            if is_across and self._timetable.covers(partition, step):
                return _LOST

        if not self._has_random_faults or step < self._timetable.step_at(faults.after):
            return _AT_ONCE

        draw = self._random.random
        if draw() < faults.packet_loss:
            return _LOST
        copies = 2 if draw() < faults.duplication else 1
        return [faults.latency + faults.delay * draw() for _ in range(copies)]


def scenario_link(formation: Formation, node: str) -> FaultyLink:
    """Return the link of the node of that name, with the scenario's own faults."""
    return FaultyLink(node, formation.scenario.faults, formation.timetable, formation.scenario.seed)
