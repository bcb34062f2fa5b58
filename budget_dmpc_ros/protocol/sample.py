"""What one agent accumulates during one sample, and its report of it."""

import math
from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros.certificate.packets import SHIFT_BARRIER, Status
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.planner import Outcome, Situation

DONE = 3
MOST_NOTES = 8


@dataclass
class Sample:
    """`barrier` is the one being waited at, or `DONE`. `awaited` are the neighbours whose packets it needs."""

    step: int
    shift: Plan
    outline: Array
    began: float
    window: float
    barrier: int = SHIFT_BARRIER
    awaited: list[int] = field(default_factory=list)
    situation: Situation | None = None
    outcome: Outcome | None = None
    pair_caps: Array = field(default_factory=lambda: np.empty(0))
    held: str = ""
    budget: float = 0.0
    cap: float = math.nan
    shift_reserve: float = math.nan
    failures: list[str] = field(default_factory=list)
    missed_packets: int = 0
    missed_deadline: bool = False
    work: float = 0.0

    def status(
        self,
        header: tuple[int, int, str, int],
        notes: list[str],
        refused: int,
        progress: tuple[bool, str],
        goal: Array,
        state: Array | None,
        command: Array,
        errors: tuple[float, float],
    ) -> Status:
        """The report on a finished sample. `progress` is whether the agent has arrived, and what it is stuck on."""
        assert self.situation is not None and self.outcome is not None
        choice, arrived = self.outcome.choice, progress[0]
        return Status(
            *header,
            certified=not self.failures,
            failures=self.failures,
            notes=notes,
            source=choice.source,
            held=self.held,
            fallback=bool(self.outcome.complaint or (self.held and not arrived)) and choice.source != "optimiser",
            arrived=arrived,
            stuck=progress[1],
            budget=self.budget,
            cap=self.cap,
            measured_update=choice.measured_update,
            shift_reserve=self.shift_reserve,
            cost=choice.cost,
            iterations=min(max(self.outcome.iterations, 0), 2**31),
            position_error=errors[0],
            attitude_error=errors[1],
            solve_time=self.outcome.solve_time,
            step_time=self.work,
            missed_packets=self.missed_packets,
            refused_packets=refused,
            missed_deadline=self.missed_deadline,
            neighbours=self.situation.neighbours.astype(np.uint16),
            goal=goal,
            state=np.empty(0) if state is None else state,
            command=command,
        )
