"""Reads the messages that hold goals, as the keys of a `goal` in a scenario file. So one schema checks them all."""

import contextlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.splines import cubic_spline
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes.conversions import from_transform, to_seconds
from budget_dmpc_ros.pilot.estimation.transform_tree import compose
from budget_dmpc_ros.planning.goals.encoding import MAX_SENT_POINTS
from budget_dmpc_ros.scenario.problem.goals import read_goal_keys
from budget_dmpc_ros.scenario.reading.keys import format_key, format_value

Keys = dict[str, Any]  # of a `goal`, as a scenario file has them

ATTITUDE_KEYS = ("orientation_xyzw", "orientation_rpy_deg", "look_at")


@contextlib.contextmanager
def naming_keys(place: str = "") -> Iterator[None]:
    """Begin the text of a `ScenarioError` with the `place` of the goal in its message, and with the key at fault."""
    try:
        yield
    except ScenarioError as error:
        prefixes = [prefix for prefix in (place, format_key(error.key) if error.key else "") if prefix]
        raise type(error)(": ".join([*prefixes, str(error)])) from None


def check_point_count(count: int) -> None:
    """Refuse a trajectory that is too long to be sent."""
    if count > MAX_SENT_POINTS:
        raise ScenarioError(f"it has {count:,} points, and the limit for one that is sent is {MAX_SENT_POINTS:,}")


def load_trajectory_support() -> None:
    """Build the schema of a goal, and import the splines. Both happen on first use, which would outlast a sample."""
    read_goal_keys({"trajectory": [{"time": 0.0, "position": [0.0, 0.0, 0.0]}], "look_at": [1.0, 0.0, 0.0]})
    cubic_spline(np.arange(3.0), np.zeros((3, 1)), periodic=False)


def orbit_keys(message: Any) -> Keys:
    """Return the keys in a GoalOrbit. A field that is zero or empty counts as omitted."""
    fields = {name: np.asarray(getattr(message, name)).tolist() for name in message.get_fields_and_field_types()}
    orbit = {name: value for name, value in fields.items() if value}
    attitude = {name: orbit.pop(name) for name in ATTITUDE_KEYS if name in orbit}
    return {"orbit": orbit, **attitude}


def goal_keys(message: Any) -> Keys:
    """Return the keys in an AgentGoal, in its own frame. A field that is empty counts as omitted."""
    check_point_count(len(message.trajectory))
    if message.look_at and message.look_at_name:
        raise ScenarioError("give either look_at or look_at_name, not both")

    fields = {
        "position": list(message.position),
        "orientation_xyzw": list(message.orientation_xyzw),
        "orientation_rpy_deg": list(message.orientation_rpy_deg),
        "look_at": message.look_at_name or list(message.look_at),
        "trajectory": [_waypoint_keys(point) for point in message.trajectory],
        "repeat": message.repeat,
        "relative_to": message.relative_to,
        "frame": message.frame,
    }
    keys = {name: value for name, value in fields.items() if value}
    return orbit_keys(message.orbit[0]) | keys if message.orbit else keys


def _waypoint_keys(point: Any) -> Keys:
    keys = {"time": point.time, "position": list(point.position)}
    if point.orientation_xyzw:
        keys["orientation_xyzw"] = list(point.orientation_xyzw)
    return keys


def reference_rows(message: Any, own_names: Collection[str]) -> Array:
    """Return the points of a MultiDOFJointTrajectory, (K, 8): the time from its stamp, and x y z qx qy qz qw.

    Of several joints, the one that has any of the vehicle's `own_names` is read.
    """
    check_point_count(len(message.points))
    if not message.points:
        raise ScenarioError("it has no points")

    joint_names = [name.lstrip("/") for name in message.joint_names]
    joint_count = max(len(joint_names), 1)
    joints = [joint for joint, name in enumerate(joint_names) if name in own_names] if joint_count > 1 else [0]
    if len(joints) != 1:
        own_name = format_value(min(own_names, key=len))
        raise ScenarioError(f"joint_names: it has {joint_count} joints, so exactly one must be named {own_name}")

    rows = np.empty((len(message.points), 8))
    for number, point in enumerate(message.points):
        if len(point.transforms) != joint_count:
            count = len(point.transforms)
            raise ScenarioError(
                f"point {number} has {count} transforms, and must have {joint_count}: one for each joint"
            )
        rows[number, 0] = to_seconds(point.time_from_start)
        rows[number, 1:] = from_transform(point.transforms[joints[0]])
    return rows


def trajectory_keys(rows: Array) -> Keys:
    """Return the keys of the trajectory through some `rows`, (K, 8), which are as `reference_rows` gives them."""
    points = [{"time": row[0], "position": row[1:4], "orientation_xyzw": row[4:]} for row in rows.tolist()]
    return {"trajectory": points}


def keys_in_world(keys: Keys, frame_pose: Array | None) -> Keys:
    """Return the keys of a goal that is given in a frame at `frame_pose`, (7,), or in the world if that is None."""
    if frame_pose is None:
        return keys
    settings = read_goal_keys(keys)
    for name in ("relative_to", "orbit"):
        if name in keys:
            raise ScenarioError(f"frame_id: a goal with {name} has its own frame; leave frame_id empty")

    def placed(position: list[float] | None, attitude: list[float] | None) -> Keys:
        pose = compose(frame_pose, np.array([*(position or np.zeros(3)), *(attitude or so3.IDENTITY)])).tolist()
        parts = {"position": position and pose[:3], "orientation_xyzw": attitude and pose[3:]}
        return {name: value for name, value in parts.items() if value}

    has_attitude = settings.has_orientation if settings.trajectory else settings.look_at is None
    in_world = {name: value for name, value in keys.items() if name != "orientation_rpy_deg"}
    in_world |= placed(settings.position, settings.orientation_xyzw if has_attitude else None)
    if settings.look_point:
        in_world["look_at"] = placed(settings.look_point, None)["position"]
    if isinstance(settings.trajectory, list):
        points = settings.trajectory
        in_world["trajectory"] = [{"time": at.time, **placed(at.position, at.orientation_xyzw)} for at in points]
    return in_world
