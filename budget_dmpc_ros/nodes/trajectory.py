"""A plan as a trajectory_msgs/MultiDOFJointTrajectory. Twists and their rates of change are in the world frame."""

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


def _motion(states: Array, dynamics: Dynamics, chart: Chart, times: Array) -> tuple[Array, Array]:
    """The acceleration in the Hill frame and the body's angular one without any input, and their matrices by inputs."""
    rates, inertia, hill = states[:, RATE], np.array(dynamics.inertia), chart.to_hill(states, times)
    orbital = hill[:, TRANSLATION] @ hcw_matrix(dynamics.mean_motion).T
    matrices = np.tile(np.diag(1 / np.array([1.0, 1.0, 1.0, *inertia])), (len(states), 1, 1))
    if isinstance(chart, CurvilinearChart):
        free, steering = chart.perturbation(states, times, 0.0)
        matrices[:, :3, :3] = turned = np.linalg.inv(steering)
        orbital += (
            RectilinearChart(chart.reference).perturbation(hill, times, 0.0)[0] - (turned @ free[..., None])[..., 0]
        )
    return np.hstack([orbital, -np.cross(rates, inertia * rates) / inertia]), matrices


def _twist(linear: list[float], angular: list[float]) -> Any:
    (x, y, z), (p, q, r) = linear, angular
    return Twist(linear=Vector3(x=x, y=y, z=z), angular=Vector3(x=p, y=q, z=r))


def to_trajectory(plan: Plan | None, dynamics: Dynamics, chart: Chart, *, seconds: float, world: str, body: str) -> Any:
    """It begins at `seconds`, and has a point for each sample. Without a `plan` it has none."""
    message = MultiDOFJointTrajectory(joint_names=[body])
    message.header.stamp, message.header.frame_id = to_stamp(seconds), world
    if plan is None:
        return message
    times = seconds + dynamics.sample_time * np.arange(len(plan.states))
    states, changes = chart.to_hill(plan.states, times), np.zeros((len(plan.states), INPUT_SIZE))
    free, matrices = _motion(plan.states[:-1], dynamics, chart, times[:-1])
    changes[:-1] = free + (matrices @ plan.inputs[..., None])[..., 0]
    rates, spin_ups = (
        so3.rotate(states[:, ATTITUDE], turning).tolist() for turning in (states[:, RATE], changes[:, 3:])
    )
    for stage, state in enumerate(states.tolist()):
        (x, y, z), (a, b, c, w), since = state[POSITION], state[ATTITUDE], to_stamp(stage * dynamics.sample_time)
        point = MultiDOFJointTrajectoryPoint(
            transforms=[Transform(translation=Vector3(x=x, y=y, z=z), rotation=Quaternion(x=a, y=b, z=c, w=w))],
            velocities=[_twist(state[VELOCITY], rates[stage])],
            accelerations=[_twist(changes[stage, :3].tolist(), spin_ups[stage])],
            time_from_start=Duration(sec=since.sec, nanosec=since.nanosec),
        )
        message.points.append(point)
    return message


def from_trajectory(message: Any, dynamics: Dynamics, chart: Chart) -> Plan | None:
    """The reverse. None if it has too few points, or is malformed."""
    points = message.points
    if len(points) < 2 or not all(point.transforms and point.velocities and point.accelerations for point in points):
        return None
    poses = np.array([from_transform(point.transforms[0]) for point in points])
    twists = np.array([[from_twist(point.velocities[0]), from_twist(point.accelerations[0])] for point in points])
    if not (np.isfinite(poses).all() and np.isfinite(twists).all()):
        return None
    twists[..., 3:] = so3.rotate(so3.inverse(poses[:, None, 3:]), twists[..., 3:])
    times = to_seconds(message.header.stamp) + dynamics.sample_time * np.arange(len(points))
    states = chart.from_hill(np.hstack([poses[:, :3], twists[:, 0, :3], poses[:, 3:], twists[:, 0, 3:]]), times)
    free, matrices = _motion(states[:-1], dynamics, chart, times[:-1])
    return Plan(states, np.linalg.solve(matrices, (twists[:-1, 1] - free)[..., None])[..., 0].astype(float))
