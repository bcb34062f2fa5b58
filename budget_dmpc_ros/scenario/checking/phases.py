"""Checks that the fleet can take each of a scenario's phases."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.planning.goals.admission import own_refusal_reason, pair_refusal_reason
from budget_dmpc_ros.planning.goals.phase import Phase
from budget_dmpc_ros.scenario.derived.phases import foreseen_phases
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.reading.keys import Key


def check_phases(formation: Formation) -> None:
    """Refuse a phase with too few slots, or with a goal that breaks a limit or is too near another."""
    for number, phase in enumerate(formation.goal_schedule.phases):
        key = ("phases", number)
        for agent, goal in phase.goals.items():
            name = formation.names[agent]
            reason = "" if goal.is_tracked else own_refusal_reason(formation.problem.limits[agent], goal.initial_state)
            if reason:
                raise ScenarioError(f"{name}'s goal cannot be used: {reason}", (*key, "goals", name))
        if phase.slots:
            takers = phase.slot_takers(formation.names)
            _check_slot_count(phase, takers, (*key, "slots"))
            _check_each_slot(formation, phase, takers, (*key, "slots"))
            _check_slot_spacing(formation, phase, takers, (*key, "slots"))
    if formation.goal_schedule.phases:
        _check_foreseen_formations(formation)


def _check_slot_count(phase: Phase, takers: Sequence[int], key: Key) -> None:
    if not takers:
        raise ScenarioError("no agent is left to take a slot: each is named in goals, or by a slot", key)
    if len(phase.slots) < len(takers):
        message = f"there are {len(phase.slots)} for {len(takers)} agents; add slots, or name the other agents in goals"
        raise ScenarioError(message, key)


def _check_each_slot(formation: Formation, phase: Phase, takers: Sequence[int], key: Key) -> None:
    """Refuse a slot that is outside the limits of any agent that may take it. Like agents are tested once."""
    settings = formation.scenario.agents
    unlike = {repr((settings[agent].vehicle, settings[agent].corridor)): agent for agent in reversed(takers)}
    for number, slot in enumerate(phase.slots):
        for agent in () if slot.is_tracked else unlike.values():
            if reason := own_refusal_reason(formation.problem.limits[agent], slot.initial_state):
                raise ScenarioError(f"{formation.names[agent]} could not take this slot: {reason}", (*key, number))


def _check_slot_spacing(formation: Formation, phase: Phase, takers: Sequence[int], key: Key) -> None:
    """Refuse two fixed slots that no two agents could take together. Spare slots count, since any may be chosen."""
    separation = formation.problem.coupling.separation
    least = separation.distance + separation.margin
    fixed = [number for number, slot in enumerate(phase.slots) if not slot.moves]
    places = np.array([phase.slots[number].initial_state[POSITION] for number in fixed])
    for row in range(1, len(fixed) if len(takers) > 1 else 0):
        distances = norm(places[:row] - places[row])
        if distances.min() < least:
            raise ScenarioError(
                f"this slot is {distances.min():.4g} m from slot {fixed[int(distances.argmin())]}, and min_distance "
                f"with its margin is {least:.4g} m; move one of them",
                (*key, fixed[row]),
            )


def _check_foreseen_formations(formation: Formation) -> None:
    """Refuse a phase whose goals conflict with each other, or with those that other agents are sure to keep."""
    schedule = formation.goal_schedule
    goals = list(schedule.first)
    timed = {agent for changes in schedule.changes.values() for agent in changes}
    unknown = timed.union(agent for agent in schedule.standby if not _stands_at_its_goal(formation, agent))

    for new_goals, given_goals in zip(schedule.foreseen, foreseen_phases(formation.scenario), strict=True):
        goals = [new_goals.get(agent, goal) for agent, goal in enumerate(goals)]
        unknown = unknown.difference(new_goals)
        passing = unknown.union(agent for agent, goal in enumerate(goals) if goal.is_tracked)
        states = np.array([goal.initial_state for goal in goals])
        for name, _, key in reversed(given_goals):
            if reason := pair_refusal_reason(
                formation.problem.coupling, formation.index[name], states, passing=passing
            ):
                raise ScenarioError(
                    f"in this phase, {reason}; change one of their goals, or the limit under coupling", key
                )
        unknown |= timed


def _stands_at_its_goal(formation: Formation, agent: int) -> bool:
    """Return whether the first goal of an agent on standby is its start, and so says where it stays."""
    settings = formation.scenario.agents[agent]
    if formation.external or settings.start is None:
        return False
    return settings.goal == formation.mode.goal_at_start(settings.start, formation.scenario.world)
