"""Why a new goal cannot be granted."""

from collections.abc import Mapping

import numpy as np

from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.planning.goals.admission import own_refusal_reason, pair_refusal_reason

QUATERNION_TOLERANCE = 0.05  # by which the length of a quaternion that is typed in may differ from 1


def pose_refusal_reason(terms: TightenedProblem, pose: Array) -> str:
    """Return why no agent can rest at a `pose`, x y z qx qy qz qw; or nothing."""
    if reason := terms.limits[0].terminal.rest_refusal_reason(pose[:3]):
        return reason
    if not (np.isfinite(pose).all() and abs(norm(pose[3:]) - 1) < QUATERNION_TOLERANCE):
        return "it is not finite, or its quaternion does not have length 1"
    return ""


def refusal_reasons(terms: TightenedProblem, goals: Array, wishes: Mapping[int, Array]) -> dict[int, str]:
    """Return the reason against each wish that cannot be granted together with the rest.

    Args:
        terms: The fleet's limits and coupling.
        goals: The states of the present goals, (N, 13).
        wishes: The states of the new goals, (13,), by agent.
    """
    refused = {
        agent: reason for agent, wish in wishes.items() if (reason := own_refusal_reason(terms.limits[agent], wish))
    }
    while True:  # each pass refuses at least one more, or is the last
        granted = [agent for agent in wishes if agent not in refused]
        trial = goals.copy()
        for agent in granted:
            trial[agent] = wishes[agent]
        clashes = {agent: reason for agent in granted if (reason := pair_refusal_reason(terms.coupling, agent, trial))}
        if not clashes:
            return refused
        refused |= {agent: f"at their goals {reason}" for agent, reason in clashes.items()}


def refusal_note(place: Array, reason: str) -> str:
    """Return the note for a refused goal. Its `place` is a pose or a state."""
    return f"refused the goal at {np.round(place[:3], 4).tolist()}: {reason}; the old goal stays"
