"""Why a new goal cannot be granted."""

from collections.abc import Collection, Mapping

import numpy as np

from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.planning.goals.admission import own_refusal_reason, pair_refusal_reason

QUATERNION_TOLERANCE = 0.05  # by which the length of a quaternion that is typed in may differ from 1


def pose_refusal_reason(problem: TightenedProblem, pose: Array) -> str:
    """Return why no agent can rest at a `pose`, x y z qx qy qz qw, or an empty string."""
    reason = problem.limits[0].terminal.rest_refusal_reason(pose[:3])
    if reason:
        return reason
    if not (np.isfinite(pose).all() and abs(norm(pose[3:]) - 1) < QUATERNION_TOLERANCE):
        return "it is not finite, or its quaternion does not have length 1"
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


def refusal_note(place: Array, reason: str) -> str:
    """Return the note for a refused goal. Its `place` is a pose or a state."""
    return f"refused the goal at {np.round(place[:3], 4).tolist()}: {reason}; the old goal stays"
