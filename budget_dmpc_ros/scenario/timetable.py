"""What a scenario says will happen when, in steps."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived import state_of
from budget_dmpc_ros.scenario.schema import Scenario

# Seconds that an agent waits, at least, for a network or a node to come back before it calls itself stuck.
OUTAGE = 60.0
FIRST = -1  # the step of the goals that agents begin with


Lasting = schema.Crash | schema.Partition | schema.Spell


class Shove(NamedTuple):
    """Added to an agent's true state just before `step` starts."""

    step: int
    agent: int
    displacement: Array
    velocity: Array


class Timetable:
    """A run has `steps`, or none are set. Then one that is `open_ended` goes on until it is stopped.

    `wishes` are the changes of goal, by step and agent, as are the points of `looks`. `write_offs` are steps and
    agents. Nothing is scripted after the step `last_event`, and silence is waited out for `outage` samples.
    """

    def __init__(self, scenario: Scenario, index: Mapping[str, int]) -> None:
        faults, changes = scenario.faults, scenario.goal_changes
        self.sample_time, self.steps = scenario.controller.sample_time, scenario.steps
        self.open_ended = scenario.plant.model == "external"
        self.outage = max(scenario.controller.arrival.stuck_after, OUTAGE / self.sample_time)
        wishes: dict[int, dict[int, Array]] = {}
        goals = {(FIRST, agent): settings.goal for agent, settings in enumerate(scenario.agents)}
        for change in changes:
            step, agent = self.step_at(change.time), index[change.agent]
            wishes.setdefault(step, {})[agent], goals[step, agent] = (
                state_of(change.goal, scenario.world, scenario.vehicle.planar),
                change.goal,
            )
        self.looks = {when: np.array(goal.look_at) for when, goal in goals.items() if goal.look_at}
        self.wishes = dict(sorted(wishes.items()))
        self.write_offs = [(self.step_at(word.time), index[word.agent]) for word in faults.write_offs]
        self.shoves = [
            Shove(max(self.step_at(p.time), 1), index[p.agent], np.array(p.displacement), np.array(p.velocity))
            for p in faults.pushes
        ]
        self._vehicle_faults = [
            (agent, fault) for fault in faults.vehicle for name, agent in index.items() if fault.agent in (None, name)
        ]
        spells: list[Lasting] = [*faults.crashes, *faults.partitions, *faults.sensor, *faults.vehicle]
        times = [change.time for change in changes] + [push.time for push in faults.pushes]
        times += [word.time for word in faults.write_offs]
        times += [spell.time + (spell.duration or 0.0) for spell in spells]
        self.last_event = max(map(self.step_at, times), default=-1)

    def step_at(self, time: float) -> int:
        """The first step that starts at or after `time`."""
        return math.ceil(time / self.sample_time - 1e-9)

    def vehicle_faults(self, step: int) -> list[tuple[int, schema.VehicleFault]]:
        """Those that act in `step`, each with its agent."""
        return [(agent, fault) for agent, fault in self._vehicle_faults if self.covers(fault, step)]

    def covers(self, spell: Lasting, step: int) -> bool:
        """Whether `step` is in a `spell`, which lasts for one at least."""
        first = self.step_at(spell.time)
        return first <= step and (
            spell.duration is None or step < max(self.step_at(spell.time + spell.duration), first + 1)
        )
