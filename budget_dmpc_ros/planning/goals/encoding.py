"""Writes a goal of any kind as the numbers of a claim, and reads it back.

A goal is a few layers, from the outside in. Each layer is its `Layer` number and a fixed count of values.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.fixed_pose import FixedPose
from budget_dmpc_ros.planning.goals.kinds import make_goal
from budget_dmpc_ros.planning.goals.looking_at import LookingAt, LookingAtBody, course_of
from budget_dmpc_ros.planning.goals.relative import RelativeGoal
from budget_dmpc_ros.planning.goals.streams.streamed_pose import STREAMED_POSE_SIZE, StreamedPose
from budget_dmpc_ros.planning.goals.trajectory import Trajectory
from budget_dmpc_ros.planning.goals.waypoint_store import UNIT_TOLERANCE, WaypointLabel, WaypointStore

MAX_SENT_POINTS = 10_000  # of a trajectory that is sent in flight, or of all those in one phase

_UNRESOLVED = FixedPose((0.0, 0.0, 0.0, *so3.IDENTITY.tolist()))  # the motion of a body that a decoded goal names


class Layer(IntEnum):
    """The kinds of layer. Those up to `STREAM` are innermost. A body is given by its place among agents and objects."""

    STATE = 0  # of a fixed pose, or of an orbit at time 0
    TRAJECTORY = 1  # the attitude that is kept; whether that is known; the label; the start time; its two flags
    STREAM = 2  # the numbers of a `StreamedPose`
    RELATIVE = 3  # the body, and whether the goal turns with it
    LOOK_AT_POINT = 4
    LOOK_AT_BODY = 5


_SIZES = {
    Layer.STATE: STATE_SIZE,
    Layer.TRAJECTORY: 10,
    Layer.STREAM: STREAMED_POSE_SIZE,
    Layer.RELATIVE: 2,
    Layer.LOOK_AT_POINT: 3,
    Layer.LOOK_AT_BODY: 1,
}
_QUATERNIONS = {Layer.STATE: ATTITUDE, Layer.TRAJECTORY: slice(0, 4), Layer.STREAM: slice(0, 4)}
_LABEL = slice(5, 7)  # of a trajectory


class GoalCodec:
    """The translator between one fleet's goals and the numbers of claims.

    Args:
        bodies: The names of the agents, and then of the objects.
        orbits: As for `make_goal`.
        store: Holds the waypoints, of which the numbers have only a label.
    """

    def __init__(self, bodies: Sequence[str], orbits: HcwSolution | None, store: WaypointStore) -> None:
        self._bodies = bodies
        self._orbits = orbits
        self._store = store

    def encode(self, goal: Goal) -> Array:
        """Return the numbers of a `goal`. Its waypoints are put in the store."""
        match goal:
            case LookingAtBody():
                return np.r_[Layer.LOOK_AT_BODY, self._bodies.index(goal.body), self.encode(goal.course)]
            case LookingAt():
                return np.r_[Layer.LOOK_AT_POINT, goal.point, self.encode(goal.course)]
            case RelativeGoal():
                body = self._bodies.index(goal.body)
                return np.r_[Layer.RELATIVE, body, goal.turns_with_body, self.encode(goal.offset)]
            case StreamedPose():
                return np.array([Layer.STREAM, *goal.numbers])
            case Trajectory():
                kept = [*(goal.kept_attitude or so3.IDENTITY), bool(goal.kept_attitude)]
                label = self._store.add(goal.waypoints)
                return np.array([Layer.TRAJECTORY, *kept, *label, goal.start_time, goal.repeat, goal.keeps_attitude])
        return np.r_[Layer.STATE, goal.initial_state]

    def decode(self, numbers: Array) -> Goal | None:
        """Return the goal that screened `numbers` stand for, or None if its waypoints have not all come."""
        *outer_layers, (layer, values) = _layers(numbers)
        goal = self._innermost_goal(layer, values)
        if goal is None:
            return None
        for layer, values in reversed(outer_layers):
            if layer == Layer.RELATIVE:
                goal = RelativeGoal(goal, self._bodies[int(values[0])], bool(values[1]), _UNRESOLVED)
            elif layer == Layer.LOOK_AT_BODY:
                goal = LookingAtBody(goal, self._bodies[int(values[0])], _UNRESOLVED)
            else:
                goal = LookingAt(goal, tuple(values))
        return goal

    def _innermost_goal(self, layer: Layer, values: list[float]) -> Goal | None:
        if layer == Layer.STATE:
            return make_goal(np.array(values), self._orbits)
        if layer == Layer.STREAM:
            return StreamedPose(tuple(values))

        *attitude, is_attitude_known, digest, points, start_time, repeat, keeps_attitude = values
        waypoints = self._store.get(WaypointLabel(int(digest), int(points)))
        if waypoints is None:
            return None
        kept_attitude = tuple(attitude) if is_attitude_known else ()
        return Trajectory(waypoints, start_time, bool(repeat), bool(keeps_attitude), kept_attitude)


def trajectory_in(goal: Goal) -> Trajectory | None:
    """Return the trajectory that a `goal` is, or has in it, if there is one."""
    course = course_of(goal)
    if isinstance(course, RelativeGoal):
        course = course.offset
    return course if isinstance(course, Trajectory) else None


def label_in(numbers: Array) -> WaypointLabel | None:
    """Return the label of the waypoints that a goal's screened `numbers` name, if they name any."""
    for layer, values in _layers(numbers):
        if layer == Layer.TRAJECTORY:
            return WaypointLabel(*map(int, values[_LABEL]))
    return None


def goal_numbers_refusal_reason(numbers: Array, bodies: int) -> str:
    """Return why finite `numbers` are no goal among so many agents and objects, or an empty string if they are one."""
    try:
        layers = list(_layers(numbers))
    except ValueError:
        return "a goal is of no known kind"
    kinds = [layer for layer, _ in layers]
    are_nested = kinds == sorted(set(kinds), reverse=True) and sum(kind <= Layer.STREAM for kind in kinds) == 1
    if not are_nested or any(len(values) != _SIZES[layer] for layer, values in layers):
        return "a goal is of no known kind"

    for layer, values in layers:
        if layer in (Layer.RELATIVE, Layer.LOOK_AT_BODY) and not 0 <= values[0] < bodies:
            return "a goal names an unknown body"
        if layer in _QUATERNIONS and abs(np.linalg.norm(values[_QUATERNIONS[layer]]) - 1) > UNIT_TOLERANCE:
            return "an attitude is not on SO(3)"
        if layer == Layer.TRAJECTORY and values[_LABEL][1] < 1:
            return "a trajectory has no points"
    return ""


def _layers(numbers: Array) -> Iterator[tuple[Layer, list[float]]]:
    """Yield each layer of a goal with its values, from the outside in."""
    values = numbers.tolist()
    begin = 0
    while begin < len(values):
        layer = Layer(values[begin])
        end = begin + 1 + _SIZES[layer]
        yield layer, values[begin + 1 : end]
        begin = end
