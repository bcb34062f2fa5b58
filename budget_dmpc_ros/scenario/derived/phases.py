"""What a scenario's phases are foreseen to ask of each agent, so that settings can be derived for them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.planning.goals.phase import assign_slots
from budget_dmpc_ros.scenario.derived.poses import goals_of, state_of
from budget_dmpc_ros.scenario.reading.keys import Key
from budget_dmpc_ros.scenario.schema import (
    AgentSection,
    GoalSection,
    PhaseSection,
    Scenario,
    StartSection,
    WorldSection,
)


class GivenGoal(NamedTuple):
    """A goal's keys, with the agent to which it is given, and where it stands in the scenario."""

    name: str
    settings: GoalSection
    key: Key = ()


def foreseen_phases(scenario: Scenario) -> list[list[GivenGoal]]:
    """Return the goals that each phase gives, if no agent is written off. A slot that moves is placed only roughly."""
    last_goals = {agent.name: agent.goal for agent in scenario.agents}
    phases = []
    for number, phase in enumerate(scenario.phases):
        key = ("phases", number)
        given = [
            GivenGoal(name, goal, (*key, "goals", name)) for name, goal in phase.goals.items() if name in last_goals
        ]
        if takers := slot_takers(scenario, phase):
            positions = np.array([state_of(last_goals[name], scenario.world)[POSITION] for name in takers])
            places = np.array([state_of(slot, scenario.world)[POSITION] for slot in phase.slots])
            for row, slot in assign_slots(positions, places).items():
                given.append(GivenGoal(takers[row], phase.slots[slot], (*key, "slots", slot)))
        last_goals |= {name: settings for name, settings, _ in given}
        phases.append(given)
    return phases


def slot_takers(scenario: Scenario, phase: PhaseSection) -> list[str]:
    """Return the names of the agents that take the slots of a `phase`, as `Phase.slot_takers` finds them."""
    if not phase.slots:
        return []
    excluded = set(phase.goals).union(*(slot.named_bodies.values() for slot in phase.slots))
    return [agent.name for agent in scenario.agents if agent.name not in excluded]


def fill_standby_goals(
    scenario: Scenario, goal_at_start: Callable[[StartSection, WorldSection], GoalSection | None]
) -> None:
    """Put each agent that has no goal on standby, with a goal that is not flown and only says roughly where it is."""
    for number, agent in enumerate(scenario.agents):
        if agent.goal:
            continue
        if not (scenario.phases or agent.standby):
            message = f"{agent.name} needs `goal: {{position: [x, y, z]}}`, unless there are `phases`"
            raise ScenarioError(message, ("agents", number, "goal"))
        at_start = goal_at_start(agent.start, scenario.world) if agent.start else None
        agent.goal = at_start or _place_in_phases(scenario, agent)
        agent.standby = True


def _place_in_phases(scenario: Scenario, agent: AgentSection) -> GoalSection:
    """Return the first fixed place that a phase has for an agent, or else the origin of the fleet's plane."""
    for phase in scenario.phases:
        goal = phase.goals.get(agent.name)
        takers = slot_takers(scenario, phase)
        if agent.name in takers:
            goal = phase.slots[takers.index(agent.name) % len(phase.slots)]
        if goal and not goal.is_tracked:
            return GoalSection.model_validate({"position": goal.position, "orbit": goal.orbit})

    placed = (goal.position for _, goal in goals_of(scenario) if goal.position and not goal.is_tracked)
    height = next(placed, [0.0, 0.0, 0.0])[2] if scenario.vehicle.planar else 0.0
    return GoalSection.model_validate({"position": [0.0, 0.0, height]})
