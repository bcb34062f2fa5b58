"""What a scenario's phases are foreseen to ask of each agent, so that settings can be derived for them."""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.planning.goals.phases.phase import assign_slots
from budget_dmpc_ros.scenario.derived.poses import goals_of, state_of
from budget_dmpc_ros.scenario.reading.keys import Key
from budget_dmpc_ros.scenario.schema import AgentSection, GoalSection, PhaseSection, Scenario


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


def fill_standby_goals(scenario: Scenario) -> None:
    """Put each agent that has no goal on standby, with a goal that is not flown and only says roughly where it is."""
    lacking = [number for number, agent in enumerate(scenario.agents) if not agent.goal]
    if not lacking:
        return
    for number in lacking:
        agent = scenario.agents[number]
        if not (scenario.phases or agent.standby):
            message = f"{agent.name} needs `goal: {{position: [x, y, z]}}`, unless there are `phases`"
            raise ScenarioError(message, ("agents", number, "goal"))

    has_orbit_goal = any(goal and goal.orbit for _, goal in goals_of(scenario))
    coasts = has_orbit_goal or scenario.controller.terminal == "coast"
    for number in lacking:
        agent = scenario.agents[number]
        agent.goal = _standby_goal(scenario, agent, coasts=coasts)
        agent.standby = True


def _standby_goal(scenario: Scenario, agent: AgentSection, *, coasts: bool) -> GoalSection:
    """Return an agent's start as a goal. Where that cannot be, return a place that a phase has for the agent."""
    start = agent.start
    if start and coasts and start.orbit:
        return GoalSection.model_validate({"orbit": start.orbit, "orientation_xyzw": start.orientation_xyzw})
    if start and not coasts:
        position = state_of(start, scenario.world)[POSITION].tolist()
        return GoalSection.model_validate({"position": position, "orientation_xyzw": start.orientation_xyzw})

    for phase in scenario.phases:
        goal = phase.goals.get(agent.name)
        takers = slot_takers(scenario, phase)
        if agent.name in takers:
            goal = phase.slots[takers.index(agent.name) % len(phase.slots)]
        if goal and not goal.is_tracked:
            return GoalSection.model_validate({"position": goal.position, "orbit": goal.orbit})

    placed = (goal.position for _, goal in goals_of(scenario) if goal and goal.position and not goal.is_tracked)
    height = next(placed, [0.0, 0.0, 0.0])[2] if scenario.vehicle.planar else 0.0
    return GoalSection.model_validate({"position": [0.0, 0.0, height]})
