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

PHASES = 128  # the number of places round an orbit at which a sample is taken to begin


class LineOfSightMotion(NamedTuple):
    """How fast and how unevenly a vehicle must turn to keep facing a fixed point (`look_at`), over one relative orbit.

    The default settings for flight between orbits are derived from it, so that they allow for those turns. Both values
    are the largest over a set of goals, and are zero if none of those looks at a point.

    Attributes:
        turn: The mean angle through which the line turns in a sample, in rad.
        change: The largest difference between its turns in one sample and in the next, in rad.
    """

    turn: float
    change: float


def line_of_sight_motion(scenario: Scenario, orbits: HcwSolution, goals: Iterable[GoalSection]) -> LineOfSightMotion:
    """Return how the lines of sight of the given goals turn, at worst."""
    environment = coasting_environment(scenario)
    motions = [LineOfSightMotion(0.0, 0.0)]
    for goal in goals:
        if goal.look_point:
            motions.append(_motion_on_orbit(orbits, tuple(environment.charted_state(goal)), tuple(goal.look_point)))
    return LineOfSightMotion(*np.max(motions, axis=0).tolist())


@functools.lru_cache(maxsize=256)
def _motion_on_orbit(orbits: HcwSolution, state: tuple[float, ...], target: tuple[float, ...]) -> LineOfSightMotion:
    """Return how the line of sight to a `target` position turns, on the free flight from a `state`."""
    first_samples = orbits.samples_per_orbit * np.arange(PHASES)[:, None] / PHASES
    samples = first_samples + np.arange(3.0)  # three instants in a row give two turns
    positions = orbits.propagate(np.array(state), samples)[..., POSITION]
    directions = unit(target - positions)

    before = directions[:, :-1]
    after = directions[:, 1:]
    normals = np.cross(before, after)
    angles = np.arctan2(norm(normals), dot(before, after))
    turns = unit(normals) * angles[..., None]  # rotation vectors, (PHASES, 2, 3)
    changes = norm(turns[:, 1] - turns[:, 0])
    return LineOfSightMotion(float(angles.mean()), float(changes.max()))
