"""Turns the `trajectory` of a goal, a list or a file, into waypoints."""

import math

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import POSE, at_rest, project_to_plane
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.trajectory import Waypoints
from budget_dmpc_ros.scenario.reading.keys import Key
from budget_dmpc_ros.scenario.reading.trajectories import TrajectoryReader
from budget_dmpc_ros.scenario.schema import GoalSection

# By how much the last point of a path that repeats may miss its first, as it will if its numbers were rounded.
CLOSING_DISTANCE = 1e-3  # m
CLOSING_ANGLE = math.radians(0.1)


def waypoints_of(
    settings: GoalSection, name: str, key: Key, *, files: TrajectoryReader, usual_attitude: Array, height: float | None
) -> tuple[Waypoints, bool]:
    """Return the waypoints of a goal that has a `trajectory`, and whether the goal gives them attitudes.

    Args:
        settings: The goal's keys.
        name: The agent whose goal it is.
        key: Where the goal stands in the scenario, for error messages.
        files: Reads the file, if the goal names one.
        usual_attitude: That of a goal which gives none, (4,).
        height: The z of the plane into which the points are levelled, or None if the vehicle is not planar.
    """
    given = _given_rows(settings, name, (*key, "trajectory"), files)
    rows = np.empty((len(given), 8))
    rows[:, :4] = given[:, :4]
    points_have_attitudes = given.shape[1] > 4 and settings.look_at is None
    if settings.has_orientation:
        rows[:, 4:] = settings.orientation_xyzw
    else:
        rows[:, 4:] = given[:, 4:] if points_have_attitudes else usual_attitude

    if height is not None:
        rows[:, 3] = height
        for row in np.flatnonzero(rows[:, 4:6].any(axis=1)):
            rows[row, 1:] = project_to_plane(at_rest(rows[row, 1:]), height)[POSE]
    if settings.repeat:
        _check_closed(rows[0, 1:], rows[-1, 1:], (*key, "repeat"))
        rows[-1, 1:4] = rows[0, 1:4]
        rows[-1, 4:] = np.sign(rows[-1, 4:] @ rows[0, 4:]) * rows[0, 4:]  # the sign gives the way round a half turn
    return Waypoints(rows), settings.has_orientation or points_have_attitudes


def _given_rows(settings: GoalSection, name: str, key: Key, files: TrajectoryReader) -> Array:
    """Return the time and the position of each point, with its quaternion if it has one: (K, 4) or (K, 8)."""
    if isinstance(settings.trajectory, str):
        return files.read(settings.trajectory, name, key)
    points = settings.trajectory or []
    return np.array([[point.time, *point.position, *(point.orientation_xyzw or ())] for point in points])


def _check_closed(first: Array, last: Array, key: Key) -> None:
    """Refuse to repeat a path whose `last` pose, (7,), is not its `first`."""
    distance = math.dist(first[:3], last[:3])
    angle = float(so3.distance(first[3:], last[3:]))
    if distance <= CLOSING_DISTANCE and angle <= CLOSING_ANGLE:
        return
    gap = f"{distance:.3g} m" if distance > CLOSING_DISTANCE else f"turned {math.degrees(angle):.3g}°"
    raise ScenarioError(
        f"a trajectory that repeats must end where it begins, and its last point is {gap} from its first; "
        "add the first point again, at the time when the next round begins",
        key,
    )
