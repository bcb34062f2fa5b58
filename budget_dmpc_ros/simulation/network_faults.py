"""The scenario's network faults, as one node suffers them. One process and the ROS graph use the same model."""

import random
from collections.abc import Sequence

from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.formation import Formation

_AT_ONCE = (0.0,)


class FaultyLink:
    """The fate of packets on their way to `node`, an agent's name or `sync`."""

    def __init__(self, node: str, faults: schema.FaultsSection, timetable: Timetable, seed: int) -> None:
        self._node, self._faults, self._step_at, self._covers = node, faults, timetable.step_at, timetable.covers
        self._random = random.Random(f"{seed} {node}")
        self._noisy = bool(faults.packet_loss or faults.delay or faults.latency or faults.duplication)
        self.is_perfect = not (self._noisy or faults.partitions)  # every packet comes at once
        self._crashes = [crash for crash in self._faults.crashes if crash.node == node]

    def is_down(self, step: int) -> bool:
        """Whether the node is dead in `step`."""
        return bool(self._crashes) and any(self._covers(crash, step) for crash in self._crashes)

    def delays(self, sender: str, step: int) -> Sequence[float]:
        """The delay in seconds of each copy that arrives of a packet sent in `step`; none if it is lost."""
        faults, draw = self._faults, self._random.random
        for partition in faults.partitions:
            if (sender in partition.nodes) != (self._node in partition.nodes) and self._covers(partition, step):
                return ()
        if not self._noisy or step < self._step_at(faults.after):
            return _AT_ONCE
        if draw() < faults.packet_loss:
            return ()
        copies = 2 if draw() < faults.duplication else 1
        return [faults.latency + faults.delay * draw() for _ in range(copies)]


def scenario_link(formation: Formation, node: str) -> FaultyLink:
    """The scenario's own faults, as the node of that name suffers them."""
    return FaultyLink(node, formation.scenario.faults, formation.timetable, formation.scenario.seed)
