"""Turns a file's starts and goals into states."""

import cmath

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, TRANSLATION, VELOCITY, at_rest
from budget_dmpc_ros.geometry.vectors import Array, unit
from budget_dmpc_ros.model.orbit.hcw import relative_orbit_state
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.reading.keys import Key
from budget_dmpc_ros.scenario.schema import GoalSection, PoseSection, Scenario, StartSection

NEARLY_VERTICAL = 0.99  # the z of a unit line of sight, beyond which the z axis cannot fix the roll about it


def state_of(pose: PoseSection, world: schema.WorldSection, planar: bool = False) -> Array:
    """Return the state, (13,), that a file's start or goal describes. That of an orbit is for time 0.

    A `planar` vehicle ignores the height of a `look_at`. A relative goal gives its offset, and a trajectory the
    origin: `derived/goals.py` has their true states.
    """
    position = pose.position or np.zeros(3)
    attitude = so3.canonical(np.array(pose.orientation_xyzw))
    state = at_rest(np.concatenate([position, attitude]))

    if isinstance(pose, StartSection):
        state[VELOCITY] = pose.velocity
        state[RATE] = pose.angular_velocity
    if pose.orbit is not None:
        state[TRANSLATION] = _orbit_state(pose.orbit, world)
    if isinstance(pose, GoalSection) and pose.look_point and not pose.is_tracked:
        axes = [1, 1, 0] if planar else [1, 1, 1]
        line_of_sight = (pose.look_point - state[POSITION]) * axes
        if line_of_sight.any():
            state[ATTITUDE] = attitude_along(line_of_sight)
    return state


def attitude_along(line_of_sight: Array) -> Array:
    """Return the quaternion that points the body's x axis along a direction, (3,), and is upright if it can be."""
    up_axis = 2 if abs(unit(line_of_sight)[2]) < NEARLY_VERTICAL else 0
    return so3.pointing(line_of_sight, np.eye(3)[up_axis])


def goals_of(scenario: Scenario) -> list[tuple[Key, GoalSection]]:
    """Return every goal that the file gives, with its key: the agents' first goals, the changes, and the phases'."""
    goals: list[tuple[Key, GoalSection]] = []
    for kind in ("agents", "goal_changes"):
        for number, entry in enumerate(getattr(scenario, kind)):
            if entry.goal:  # an agent may have none until the scenario is resolved
                goals.append(((kind, number, "goal"), entry.goal))
    for number, phase in enumerate(scenario.phases):
        goals += [(("phases", number, "goals", name), goal) for name, goal in phase.goals.items()]
        goals += [(("phases", number, "slots", slot), goal) for slot, goal in enumerate(phase.slots)]
    return goals


def _orbit_state(orbit: schema.RelativeOrbitSection, world: schema.WorldSection) -> Array:
    """Return the position and velocity, (6,), of a relative orbit at time 0.

    Each oscillation is held as a complex number, whose modulus is its amplitude and whose argument is its phase.
    """
    if orbit.relative_elements:
        along_track, ex, ey, ix, iy = orbit.relative_elements
        argument_of_latitude = world.orbit.argument_of_perigee + world.orbit.mean_anomaly if world.orbit else 0.0
        rotation = cmath.rect(1.0, argument_of_latitude)
        in_plane = rotation * complex(-ey, -ex)
        cross_track = rotation * complex(ix, -iy)
    else:
        along_track = orbit.along_track or 0.0
        circle = cmath.rect(orbit.projected_circle or 0.0, orbit.phase or 0.0)
        in_plane = cmath.rect(orbit.in_plane or 0.0, orbit.in_plane_phase or 0.0) + circle / 2
        cross_track = cmath.rect(orbit.cross_track or 0.0, orbit.cross_track_phase or 0.0) + circle
    return relative_orbit_state(world.mean_motion, along_track, in_plane, cross_track)
