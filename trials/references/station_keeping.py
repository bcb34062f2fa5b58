"""How well, and at what cost, a run held the relative orbits that are its goals."""

import math

import numpy as np

from budget_dmpc_ros import Run
from trials.references.hill import on_relative_orbit


def delta_v_per_orbit(run: Run) -> float:
    """Return the most Δv that any agent spent in one period of the reference orbit, in m/s, summed over axes."""
    most_delta_v = max(agent["delta_v_axes"] for agent in run.summary["agents"].values())
    period = math.tau / run.scenario.world.mean_motion
    return float(most_delta_v * period / run.times[-1])


def rms_distance_from_goal_orbit(run: Run) -> float:
    """Return the worst agent's root-mean-square distance, in metres, from its goal's ellipse in Hill's equations."""
    worst = 0.0
    for number, agent in enumerate(run.scenario.agents):
        assert agent.goal is not None and agent.goal.orbit is not None
        ellipse = on_relative_orbit(agent.goal.orbit.model_dump(), run.times, run.scenario.world.mean_motion)
        squared_distances = np.square(run.states[:, number, :3] - ellipse).sum(axis=-1)
        worst = np.maximum(worst, np.sqrt(squared_distances.mean()))
    return float(worst)
