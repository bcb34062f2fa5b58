"""Everything that is recorded of one step. The verdict and the audit are computed from this alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros.certificate.packets import Budget, Packet, PostSolve, Shift, Status
from budget_dmpc_ros.geometry.state import STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array


@dataclass
class StepRecord:
    """The record of one step of the whole fleet: the true states at its start, and every agent's packets.

    The record that closes a run has states and no packets.

    Attributes:
        step: The sample's number.
        states: Of the vehicles, (N, 13). On an external plant they are the agents' estimates, with NaN for an agent
            that had none.
        shifts, budgets, plans, statuses: The packets of each kind, by the index of their sender.
        objects: The states of the objects, (m, 13), likewise.
    """

    step: int
    states: Array
    shifts: dict[int, Shift] = field(default_factory=dict)
    budgets: dict[int, Budget] = field(default_factory=dict)
    plans: dict[int, PostSolve] = field(default_factory=dict)
    statuses: dict[int, Status] = field(default_factory=dict)
    objects: Array = field(default_factory=lambda: np.empty((0, STATE_SIZE)))

    @classmethod
    def unknown(cls, step: int, agents: int, objects: int) -> "StepRecord":
        """Return a record without packets, of so many agents and objects, whose states are all NaN."""
        return cls(step, np.full((agents, STATE_SIZE), np.nan), objects=np.full((objects, STATE_SIZE), np.nan))

    def without_packets(self) -> "StepRecord":
        """Return a record of the states alone."""
        return StepRecord(self.step, self.states, objects=self.objects)

    def add(self, agent: int, packet: Packet) -> None:
        """Keep an agent's packet, if its kind is recorded and it is the agent's first of that kind."""
        match packet:
            case Shift():
                self.shifts.setdefault(agent, packet)
            case Budget():
                self.budgets.setdefault(agent, packet)
            case PostSolve():
                self.plans.setdefault(agent, packet)
            case Status():
                self.statuses.setdefault(agent, packet)

    def packets(self) -> list[Packet]:
        """Return all packets, round by round, and by sender within a round."""
        packets: list[Packet] = []
        for by_sender in self._packets_by_kind():
            packets += [by_sender[agent] for agent in sorted(by_sender)]
        return packets

    def incomplete_agents(self, size: int) -> list[int]:
        """Return the agents, in a fleet of that `size`, of which some packet is not on record."""
        kinds = self._packets_by_kind()
        if sum(len(by_sender) for by_sender in kinds) == len(kinds) * size:
            return []
        return [agent for agent in range(size) if not all(agent in by_sender for by_sender in kinds)]

    def _packets_by_kind(self) -> tuple[Mapping[int, Packet], ...]:
        return self.shifts, self.budgets, self.plans, self.statuses
