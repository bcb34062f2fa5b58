"""Turns a file's starts and goals into states."""

import cmath
from typing import Any

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, TRANSLATION, VELOCITY, at_rest
from budget_dmpc_ros.geometry.vectors import Array, unit
from budget_dmpc_ros.model.orbit.hcw import relative_orbit_state
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.reading.keys import Key
from budget_dmpc_ros.scenario.schema import GoalSection, PoseSection, Scenario, StartSection


def _on_orbit(orbit: schema.RelativeOrbitSection, world: schema.WorldSection) -> Array:
    mean_motion = world.mean_motion
    if orbit.relative_elements:
        along_track, ex, ey, ix, iy = orbit.relative_elements
        latitude = cmath.rect(1.0, world.orbit.argument_of_perigee + world.orbit.mean_anomaly if world.orbit else 0.0)
        return relative_orbit_state(mean_motion, along_track, latitude * complex(-ey, -ex), latitude * complex(ix, -iy))
    in_plane = cmath.rect(orbit.in_plane or 0.0, orbit.in_plane_phase or 0.0)
    cross_track = cmath.rect(orbit.cross_track or 0.0, orbit.cross_track_phase or 0.0)
    circle = cmath.rect(orbit.projected_circle or 0.0, orbit.phase or 0.0)
    return relative_orbit_state(mean_motion, orbit.along_track or 0.0, in_plane + circle / 2, cross_track + circle)


def state_of(pose: PoseSection, world: schema.WorldSection, planar: bool = False) -> Array:
    """The state that a file's start or goal describes. That of an orbit is for time 0."""
    state = at_rest(np.concatenate([pose.position or np.zeros(3), so3.canonical(np.array(pose.orientation_xyzw))]))
    if isinstance(pose, StartSection):
        state[VELOCITY], state[RATE] = pose.velocity, pose.angular_velocity
    if pose.orbit is not None:
        state[TRANSLATION] = _on_orbit(pose.orbit, world)
    if (
        isinstance(pose, GoalSection)
        and pose.look_at
        and (sight := (pose.look_at - state[POSITION]) * [1, 1, not planar]).any()
    ):
        state[ATTITUDE] = so3.pointing(sight, np.eye(3)[2 if abs(unit(sight)[2]) < 0.99 else 0])
    return state


def goals_of(scenario: Scenario) -> list[tuple[Key, GoalSection]]:
    """All that the file gives, with their keys."""
    lists: dict[str, list[Any]] = {"agents": scenario.agents, "goal_changes": scenario.goal_changes}
    return [((name, number, "goal"), entry.goal) for name, own in lists.items() for number, entry in enumerate(own)]
