"""Why a new goal cannot be granted."""

from collections.abc import Collection, Mapping

import numpy as np

from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.planning.goals.admission import MAX_COORDINATE, own_refusal_reason, pair_refusal_reason
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.encoding import MAX_SENT_POINTS, trajectory_in
from budget_dmpc_ros.planning.goals.looking_at import course_of
from budget_dmpc_ros.planning.goals.phase import Phase
from budget_dmpc_ros.planning.goals.relative import RelativeGoal
from budget_dmpc_ros.planning.goals.waypoint_store import are_waypoints

QUATERNION_TOLERANCE = 0.05  # by which the length of a quaternion that is typed in may differ from 1


def pose_refusal_reason(problem: TightenedProblem, pose: Array) -> str:
    """Return why no agent can rest at a `pose`, x y z qx qy qz qw, or an empty string."""
    reason = problem.limits[0].terminal.rest_refusal_reason(pose[:3])
    if reason:
        return reason
    if not (np.isfinite(pose).all() and abs(norm(pose[3:]) - 1) < QUATERNION_TOLERANCE):
        return "it is not finite, or its quaternion does not have length 1"
    return ""


def goal_refusal_reason(problem: TightenedProblem, agent: int, goal: Goal) -> str:
    """Return why an agent cannot take a `goal` that is sent to it, whatever the others' goals are, or ""."""
    limits = problem.limits[agent]
    if limits.terminal.goal_change_refusal:
        return limits.terminal.goal_change_refusal
    if not goal.is_tracked:
        return own_refusal_reason(limits, goal.initial_state)
    if not limits.terminal.ends_at_rest:
        return "a moving reference needs controller.terminal: rest"

    trajectory = trajectory_in(goal)
    if trajectory is None:
        return ""
    rows = trajectory.waypoints.rows
    if len(rows) > MAX_SENT_POINTS:
        return f"it has {len(rows):,} points, and one that is sent in flight may have {MAX_SENT_POINTS:,}"
    numbers = np.r_[trajectory.start_time, rows.ravel()]
    if not (len(rows) and np.abs(numbers).max() <= MAX_COORDINATE and are_waypoints(rows)):
        return "its points must be finite, with rising times and quaternions of length 1"
    return ""


def phase_refusal_reason(problem: TightenedProblem, phase: Phase) -> str:
    """Return why a fleet cannot take a `phase` that is sent to it, wherever its agents are, or an empty string."""
    names = problem.coupling.names
    takers = phase.slot_takers(names)
    if phase.slots and not takers:
        return "no agent is left to take a slot"
    if not phase.all_goals:
        return "it has no goals and no slots"

    trajectories = [trajectory_in(goal) for goal in phase.all_goals]
    points = sum(len(trajectory.waypoints.rows) for trajectory in trajectories if trajectory)
    if points > MAX_SENT_POINTS:
        return f"its trajectories have {points:,} points, and a phase that is sent may have {MAX_SENT_POINTS:,}"
    for agent, goal in phase.goals.items():
        if reason := goal_refusal_reason(problem, agent, goal):
            return f"{names[agent]}'s goal is refused: {reason}"
    for number, slot in enumerate(phase.slots):
        if reason := goal_refusal_reason(problem, takers[0], slot):
            return f"slot {number} is refused: {reason}"
    return ""


def refusal_reasons(
    problem: TightenedProblem, goals: Array, requested_goals: Mapping[int, Array], passing: Collection[int] = ()
) -> dict[int, str]:
    """Return, by agent, the reason against each requested goal that cannot be granted together with the rest.

    An agent that is refused keeps its present goal, which may in turn conflict with another request.

    Args:
        problem: The fleet's limits and coupling.
        goals: The states of the present goals, (N, 13).
        requested_goals: The states of the new goals, (13,), by agent.
        passing: The agents whose goals are tracked, counting the new goals. Those are never refused, nor in the way.
    """
    refused = {}
    for agent, state in requested_goals.items():
        reason = own_refusal_reason(problem.limits[agent], state)
        if reason and agent not in passing:
            refused[agent] = reason

    while True:  # each pass refuses at least one more, or is the last
        granted = [agent for agent in requested_goals if agent not in refused]
        new_goals = goals.copy()
        for agent in granted:
            new_goals[agent] = requested_goals[agent]

        conflicts = {}
        for agent in granted:
            reason = pair_refusal_reason(problem.coupling, agent, new_goals, passing=passing)
            if reason:
                conflicts[agent] = f"at their goals {reason}"
        if not conflicts:
            return refused
        refused |= conflicts


def shared_place_reason(problem: TightenedProblem, agent: int, goals: Mapping[int, Goal]) -> str:
    """Return why an agent's fixed place beside its leader is too near to another follower's, or an empty string.

    Such a conflict lasts however the leader moves. The `goals` are the fleet's, by agent.
    """
    own = course_of(goals[agent])
    if not isinstance(own, RelativeGoal) or own.offset.is_tracked:
        return ""
    coupling = problem.coupling
    for other, goal in goals.items():
        course = course_of(goal)
        if other == agent or not isinstance(course, RelativeGoal) or course.offset.is_tracked:
            continue
        if (course.body, course.turns_with_body) != (own.body, own.turns_with_body):
            continue
        distance = norm(own.offset.initial_state[POSITION] - course.offset.initial_state[POSITION])
        excess = np.max(coupling.separation.limits(agent, other) - distance)
        if excess > coupling.tolerance:
            pair = f"{coupling.names[agent]} and {coupling.names[other]}"
            return f"at their places beside {own.body}, {pair} break min_distance by {excess:.4g}"
    return ""


def refusal_note(place: Array, reason: str) -> str:
    """Return the note for a refused goal. Its `place` is a pose or a state."""
    return f"refused the goal at {np.round(place[:3], 4).tolist()}: {reason}; the old goal stays"


def goal_refusal_note(goal: Goal, reason: str) -> str:
    """Return the note for a refused `goal` of any kind."""
    if goal.leader:
        return f"refused the goal relative to {goal.leader}: {reason}; the old goal stays"
    if goal.is_tracked:
        return f"refused a trajectory: {reason}; the old goal stays"
    return refusal_note(goal.initial_state, reason)
