"""What a scenario says will happen when, in steps."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.scenario.derived import state_of
from budget_dmpc_ros.scenario.schema import Scenario

# Seconds that an agent waits, at least, for a network or a node to come back before it calls itself stuck.
OUTAGE = 60.0


class Shove(NamedTuple):
    """Added to an agent's true state just before `step` starts."""

    step: int
    agent: int
    displacement: Array
    velocity: Array


class Timetable:
    """A run has `steps`, or none are set. Then one that is `open_ended` goes on until it is stopped.

    `wishes` are the changes of goal, by step and agent. Nothing is scripted after the step `last_event`, and silence is
    waited out for `outage` samples.
    """

    def __init__(self, scenario: Scenario, index: Mapping[str, int]) -> None:
        faults, changes = scenario.faults, scenario.goal_changes
        self.sample_time, self.steps = scenario.controller.sample_time, scenario.steps
        self.open_ended = scenario.plant.model == "external"
        self.outage = max(scenario.controller.arrival.stuck_after, OUTAGE / self.sample_time)
        wishes: dict[int, dict[int, Array]] = {}
        for change in changes:
            wishes.setdefault(self.step_at(change.time), {})[index[change.agent]] = state_of(change.goal)
        self.wishes = dict(sorted(wishes.items()))
        self.shoves = [
            Shove(max(self.step_at(p.time), 1), index[p.agent], np.array(p.displacement), np.array(p.velocity))
            for p in faults.pushes
        ]
        times = [change.time for change in changes] + [push.time for push in faults.pushes]
        times += [crash.time + (crash.duration or 0.0) for crash in faults.crashes]
        times += [partition.time + (partition.duration or 0.0) for partition in faults.partitions]
        self.last_event = max(map(self.step_at, times), default=-1)

    def step_at(self, time: float) -> int:
        """The first step that starts at or after `time`."""
        return math.ceil(time / self.sample_time - 1e-9)
