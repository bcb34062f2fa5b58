"""Converts a plan to and from a trajectory_msgs/MultiDOFJointTrajectory.

The message holds accelerations, where a plan holds inputs u. At each stage the two are related by

    acceleration = free_acceleration + input_matrix @ u

In the message, twists and their rates of change are in the world frame.
"""

from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Quaternion, Transform, Twist, Vector3
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, INPUT_SIZE, POSITION, RATE, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics, hcw_matrix
from budget_dmpc_ros.model.orbit.chart import Chart, CurvilinearChart, RectilinearChart
from budget_dmpc_ros.nodes.conversions import from_transform, from_twist, to_seconds, to_stamp


def _acceleration_model(states: Array, dynamics: Dynamics, chart: Chart, times: Array) -> tuple[Array, Array]:
    """Return the acceleration at each of n states, as an affine function of the input.

    Returns:
        The acceleration without any input, (n, 6): linear in the Hill frame, then angular in the body frame.
        The matrices that multiply the inputs, (n, 6, 6).
    """
    rates = states[:, RATE]
    inertia = np.array(dynamics.inertia)
    hill_states = chart.to_hill(states, times)
    linear = hill_states[:, TRANSLATION] @ hcw_matrix(dynamics.mean_motion).T
    angular = -np.cross(rates, inertia * rates) / inertia

    input_matrix = np.diag(1 / np.array([1.0, 1.0, 1.0, *inertia]))
    input_matrices = np.tile(input_matrix, (len(states), 1, 1))
    if isinstance(chart, CurvilinearChart):
        chart_perturbation, hill_to_chart = chart.perturbation(states, times, 0.0)
        chart_to_hill = np.linalg.inv(hill_to_chart)
        input_matrices[:, :3, :3] = chart_to_hill
        hill_perturbation = RectilinearChart(chart.reference).perturbation(hill_states, times, 0.0)[0]
        linear += hill_perturbation - (chart_to_hill @ chart_perturbation[..., None])[..., 0]
    return np.hstack([linear, angular]), input_matrices


def _vector(values: list[float]) -> Any:
    x, y, z = values
    return Vector3(x=x, y=y, z=z)


def _twist(linear: list[float], angular: list[float]) -> Any:
    return Twist(linear=_vector(linear), angular=_vector(angular))


def _transform(state: list[float]) -> Any:
    x, y, z, w = state[ATTITUDE]
    return Transform(translation=_vector(state[POSITION]), rotation=Quaternion(x=x, y=y, z=z, w=w))


def to_trajectory(plan: Plan | None, dynamics: Dynamics, chart: Chart, *, seconds: float, world: str, body: str) -> Any:
    """Return a plan as a trajectory message, with one point for each sample.

    Args:
        plan: The plan. None gives a message without points.
        dynamics: The vehicle's model.
        chart: The coordinates of the plan's states.
        seconds: The time of the first point, s.
        world: The name of the world frame.
        body: The name of the vehicle's frame.
    """
    message = MultiDOFJointTrajectory(joint_names=[body])
    message.header.stamp = to_stamp(seconds)
    message.header.frame_id = world
    if plan is None:
        return message

    times = seconds + dynamics.sample_time * np.arange(len(plan.states))
    states = chart.to_hill(plan.states, times)
    free_accelerations, input_matrices = _acceleration_model(plan.states[:-1], dynamics, chart, times[:-1])
    accelerations = np.zeros((len(plan.states), INPUT_SIZE))
    accelerations[:-1] = free_accelerations + (input_matrices @ plan.inputs[..., None])[..., 0]
    world_rates = so3.rotate(states[:, ATTITUDE], states[:, RATE]).tolist()
    world_angular_accelerations = so3.rotate(states[:, ATTITUDE], accelerations[:, 3:]).tolist()

    for stage, state in enumerate(states.tolist()):
        elapsed = to_stamp(stage * dynamics.sample_time)
        point = MultiDOFJointTrajectoryPoint(
            transforms=[_transform(state)],
            velocities=[_twist(state[VELOCITY], world_rates[stage])],
            accelerations=[_twist(accelerations[stage, :3].tolist(), world_angular_accelerations[stage])],
            time_from_start=Duration(sec=elapsed.sec, nanosec=elapsed.nanosec),
        )
        message.points.append(point)
    return message


def from_trajectory(message: Any, dynamics: Dynamics, chart: Chart) -> Plan | None:
    """Return the plan in a trajectory message, or None if that has too few points or is malformed."""
    points = message.points
    if len(points) < 2 or not all(point.transforms and point.velocities and point.accelerations for point in points):
        return None
    poses = np.array([from_transform(point.transforms[0]) for point in points])
    twists = np.array([[from_twist(point.velocities[0]), from_twist(point.accelerations[0])] for point in points])
    if not (np.isfinite(poses).all() and np.isfinite(twists).all()):
        return None

    world_to_body = so3.inverse(poses[:, None, 3:])
    twists[..., 3:] = so3.rotate(world_to_body, twists[..., 3:])
    velocities = twists[:, 0]
    accelerations = twists[:, 1]
    times = to_seconds(message.header.stamp) + dynamics.sample_time * np.arange(len(points))
    hill_states = np.hstack([poses[:, :3], velocities[:, :3], poses[:, 3:], velocities[:, 3:]])
    states = chart.from_hill(hill_states, times)

    free_accelerations, input_matrices = _acceleration_model(states[:-1], dynamics, chart, times[:-1])
    forced_accelerations = accelerations[:-1] - free_accelerations
    inputs = np.linalg.solve(input_matrices, forced_accelerations[..., None])[..., 0]
    return Plan(states, inputs.astype(float))
