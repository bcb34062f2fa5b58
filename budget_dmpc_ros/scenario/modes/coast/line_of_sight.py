"""How the line of sight of a `look_at` turns as a vehicle flies round its goal's ellipse."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import dot, norm, unit
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.scenario.modes.coast.environment import coasting_environment
from budget_dmpc_ros.scenario.schema import GoalSection, Scenario

PHASES = 128  # of an orbit, at which a sample may begin


class LineOfSightMotion(NamedTuple):
    """The most over some goals, in radians. Both are zero if none looks at a point.

    Attributes:
        turn: The mean angle through which the line turns in a sample.
        change: The largest difference between its turns in one sample and in the next.
    """

    turn: float
    change: float


def line_of_sight_motion(scenario: Scenario, orbits: HcwSolution, goals: Iterable[GoalSection]) -> LineOfSightMotion:
    """Return how the lines of sight of those `goals` turn."""
    environment = coasting_environment(scenario)
    lines = [
        _sightline(orbits, tuple(environment.charted_state(goal)), tuple(goal.look_at))
        for goal in goals
        if goal.look_at
    ]
    return LineOfSightMotion(*np.max([LineOfSightMotion(0.0, 0.0), *lines], axis=0).tolist())


@functools.lru_cache(maxsize=256)
def _sightline(orbits: HcwSolution, state: tuple[float, ...], target: tuple[float, ...]) -> LineOfSightMotion:
    samples = orbits.samples_per_orbit * np.arange(PHASES)[:, None] / PHASES + np.arange(3.0)
    sights = unit(target - orbits.propagate(np.array(state), samples)[..., POSITION])
    normals = np.cross(sights[:, :-1], sights[:, 1:])
    angles = np.arctan2(norm(normals), dot(sights[:, :-1], sights[:, 1:]))
    turns = unit(normals) * angles[..., None]
    return LineOfSightMotion(float(angles.mean()), float(norm(turns[:, 1] - turns[:, 0]).max()))
