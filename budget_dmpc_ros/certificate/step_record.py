"""Everything that is recorded of one sample."""

from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros.certificate.packets import Budget, Packet, PostSolve, Shift, Status
from budget_dmpc_ros.geometry.state import STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array


@dataclass
class StepRecord:
    """Packets by the index of their sender, and the plant's `states` (N, 13) at the start of the step.

    On an external plant the states are the agents' estimates, with NaN for an agent that had none. The frame that
    closes a run has states and no packets.
    """

    step: int
    states: Array
    shifts: dict[int, Shift] = field(default_factory=dict)
    budgets: dict[int, Budget] = field(default_factory=dict)
    plans: dict[int, PostSolve] = field(default_factory=dict)
    statuses: dict[int, Status] = field(default_factory=dict)
    objects: Array = field(default_factory=lambda: np.empty((0, STATE_SIZE)))  # their states, likewise

    @classmethod
    def unknown(cls, step: int, agents: int, objects: int) -> "StepRecord":
        """One whose states are all NaN."""
        return cls(step, np.full((agents, STATE_SIZE), np.nan), objects=np.full((objects, STATE_SIZE), np.nan))

    def without_packets(self) -> "StepRecord":
        """Without its packets."""
        return StepRecord(self.step, self.states, objects=self.objects)

    def add(self, agent: int, packet: Packet) -> None:
        """Keep `packet` if it is of a kind that is recorded."""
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
        """All packets, round by round."""
        return [box[agent] for box in (self.shifts, self.budgets, self.plans, self.statuses) for agent in sorted(box)]

    def incomplete_agents(self, size: int) -> list[int]:
        """The agents, of `size`, of which some packet is absent."""
        boxes = self.shifts, self.budgets, self.plans, self.statuses
        if sum(len(box) for box in boxes) == 4 * size:
            return []
        return [agent for agent in range(size) if not all(agent in box for box in boxes)]
