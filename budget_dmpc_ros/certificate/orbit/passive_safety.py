"""The test of passive safety on the true states of one step."""

import dataclasses

import numpy as np

from budget_dmpc_ros.geometry.state import RATE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.passive import TOLERANCE, PassiveSafety


def passive_safety_violations(
    passive: PassiveSafety, limits: Array, before: Array, after: Array
) -> list[tuple[int, int, float]]:
    """Return each pair that would come too near, had both lost their thrust after any part of the step's burns.

    The burns are those that explain the true change of velocity, and the free flights are the model's.

    Args:
        passive: The constraint to test.
        limits: The distance that each agent keeps from each agent and then each object, in metres, (N, N + m).
        before: The true states of the agents and then of the objects at the start of the step, (N + m, 13), in the
            chart. A pair with a state that is not known is not judged.
        after: The same at the end of the step.

    Returns:
        For each such pair: the agent, the row of the other, and the metres by which they break their distance.
    """
    passive = dataclasses.replace(passive, partial_burns=True)
    size = len(limits)
    agents, others = np.triu_indices(size, 1, len(before))
    ends = np.stack([before, after], axis=1)
    ends[size:, :, RATE] = 0.0  # no thrust turns with an object

    own_paths = passive.orbits.paths(ends[agents])
    other_paths = passive.orbits.paths(ends[others])
    reserves = passive.both_adrift_clearance(own_paths, other_paths, limits[agents, others, None], TOLERANCE)
    shortfalls = -np.fmin.reduce(reserves, axis=1)
    return [(int(agents[pair]), int(others[pair]), float(shortfalls[pair])) for pair in np.flatnonzero(shortfalls > 0)]
