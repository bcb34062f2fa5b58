"""What a scenario's moving references need of the horizon, the budget and the length of the run."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.chains import leaders_above
from budget_dmpc_ros.scenario.derived.actuators import plan_actuator_of
from budget_dmpc_ros.scenario.derived.goals import GoalBuilder
from budget_dmpc_ros.scenario.derived.poses import goals_of
from budget_dmpc_ros.scenario.derived.turning import angular_acceleration
from budget_dmpc_ros.scenario.schema import Scenario

MIN_PROBES = 400  # times at which a reference's speed is read; a longer one is read in each sample
MAX_FLEET_PROBES = 300_000  # of all references together, unless that leaves each fewer than `MIN_PROBES`
MIN_PROBED_SAMPLES = 400  # for which a reference without a trajectory is probed
CATCH_UP_FACTOR = 1.25  # times a reference's top speed that plans can fly
BRAKING_STAGE_SHARE = 0.75  # of the horizon that is left for braking, after the stages that follow
MAX_FOLLOWING_HORIZON = 64  # samples; a reference that needs more is too fast for the sample time


class ReferenceNeeds(NamedTuple):
    """What following the scenario's references asks of plans. It is nothing if no goal moves.

    Attributes:
        horizon: The samples in which a plan can follow for a while, and then stop.
        speeds: The speed that each agent's plans must reach, in m/s.
        thrusts: The acceleration that each agent's plans have, in m/s².
    """

    horizon: int
    speeds: list[float]
    thrusts: list[float]

    def speed_within(self, span: float) -> float:
        """Return the highest of the speeds, as far as plans that must stop within `span` seconds can reach it."""
        return max(
            (min(speed, thrust * span) for speed, thrust in zip(self.speeds, self.thrusts, strict=True)), default=0.0
        )


def reference_needs(scenario: Scenario) -> ReferenceNeeds:
    """Return what the references need, as far as the vehicles' limits let them be followed."""
    if not any(goal.is_tracked for _, goal in goals_of(scenario)):
        return ReferenceNeeds(0, [], [])

    sample_time = scenario.controller.sample_time
    thrusts = [plan_actuator_of(scenario, agent).guaranteed_acceleration for agent in scenario.agents]
    references = _tracked_references(scenario)
    max_probes = MAX_FLEET_PROBES // max(sum(map(len, references)), 1)
    speeds = []
    braking_time = 0.0
    for index, agent in enumerate(scenario.agents):
        peaks = [_peaks(goal, sample_time, max_probes) for goal in references[index]]
        speed, rate = CATCH_UP_FACTOR * np.max([(0.0, 0.0), *peaks], axis=0)
        speeds.append(min(float(speed), agent.vehicle.max_speed or math.inf))
        braking_time = max(
            braking_time,
            speeds[index] / thrusts[index],
            min(float(rate), scenario.vehicle.max_angular_rate) / angular_acceleration(scenario, agent),
        )
    horizon = math.ceil(min(braking_time / (BRAKING_STAGE_SHARE * sample_time), MAX_FOLLOWING_HORIZON))
    return ReferenceNeeds(horizon, speeds, thrusts)


def last_reference_time(scenario: Scenario) -> float | None:
    """Return when the last trajectory ends, or has gone round once if it repeats, in s. None if no goal moves.

    Those of phases do not count, since it is not known beforehand when a phase begins.
    """
    if not any(goal.is_tracked for _, goal in goals_of(scenario)):
        return None
    builder = GoalBuilder(scenario)
    schedule = builder.schedule()
    last_goals = list(schedule.first)
    for changes in schedule.changes.values():
        last_goals = [changes.get(agent, goal) for agent, goal in enumerate(last_goals)]
    return max(goal.span[1] for goal in _anchored(scenario, builder, last_goals))


def _tracked_references(scenario: Scenario) -> list[list[Goal]]:
    """Return each agent's moving references: its own goals, and those that it keeps while a leader gets a new one."""
    builder = GoalBuilder(scenario)
    schedule = builder.schedule()
    references = [
        [goal for goal in schedule.of_agent(agent) if goal.is_tracked] for agent in range(len(schedule.first))
    ]
    for later in (list(schedule.changes.values()), schedule.foreseen):
        for agent, goal in _carried_references(scenario, builder, schedule.first, later):
            references[agent].append(goal)
    return references


def _carried_references(
    scenario: Scenario, builder: GoalBuilder, first: Sequence[Goal], later: Sequence[Mapping[int, Goal]]
) -> Iterator[tuple[int, Goal]]:
    """Yield a follower and its reference, whenever one of the `later` goals sets one of its leaders moving."""
    index = {agent.name: number for number, agent in enumerate(scenario.agents)}
    goals = list(first)
    for changes in later:
        goals = [changes.get(agent, goal) for agent, goal in enumerate(goals)]
        movers = {agent for agent, goal in changes.items() if goal.is_tracked}
        if not movers:
            continue
        for agent, goal in enumerate(_anchored(scenario, builder, goals)):
            if agent not in changes and movers.intersection(leaders_above(goals, index, goal.leader)):
                yield agent, goal


def _anchored(scenario: Scenario, builder: GoalBuilder, goals: Sequence[Goal]) -> list[Goal]:
    """Return the `goals` that the agents have at one time, each resolved against the others."""
    by_name = {agent.name: goal for agent, goal in zip(scenario.agents, goals, strict=True)}
    return list(builder.anchored(by_name, {}).values())


def _peaks(goal: Goal, sample_time: float, max_probes: int) -> tuple[float, float]:
    """Return a reference's top speed, in m/s, and its top angular rate, in rad/s."""
    start, end = goal.span
    if end <= start:
        end = start + MIN_PROBED_SAMPLES * sample_time
    probes = min(round((end - start) / sample_time), max_probes)
    states = goal.states(np.linspace(start, end, max(probes, MIN_PROBES)))
    return float(norm(states[:, VELOCITY]).max()), float(norm(states[:, RATE]).max())
