"""The transforms between frames over time, kept as tf2 keeps them. Its own buffer is not among the ROS wheels."""

import bisect
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import POSE, at_rest
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.estimation.plausibility import normalised_state

LONGEST_CHAIN = 32  # transforms; a longer one has a loop
MAX_FRAMES = 4096
CACHE_TIME = 10.0  # s of stamps that are kept for each frame, as in tf2
TRANSFORM_LIFE = 2.0  # s after its stamp for which a frame's newest transform holds
STATIC = math.inf  # the stamp of a transform that holds at all times
_IDENTITY = np.array([0.0, 0.0, 0.0, *so3.IDENTITY])


def compose(frame_pose: Array, pose: Array) -> Array:
    """Return a `pose` that is given in a frame at `frame_pose`, in that frame's parent. Each is x y z qx qy qz qw."""
    with np.errstate(all="ignore"):  # what is not finite is refused later
        position = frame_pose[:3] + so3.rotate(frame_pose[3:], pose[:3])
        attitude = so3.multiply(frame_pose[3:], pose[3:])
    return np.concatenate([position, attitude])


def _inverse(pose: Array) -> Array:
    attitude = so3.inverse(pose[3:])
    return np.concatenate([-so3.rotate(attitude, pose[:3]), attitude])


class _Transform(NamedTuple):
    """One tf transform: the pose, (7,), of a frame in its `parent` at the time `stamp`."""

    stamp: float
    parent: str
    pose: Array


def _stamp_of(transform: _Transform) -> float:
    return transform.stamp


def _interpolate(earlier: _Transform, later: _Transform, time: float) -> _Transform:
    """Return the transform at `time`, on the straight line and the shortest turn between two."""
    share = (time - earlier.stamp) / (later.stamp - earlier.stamp)
    position = (1 - share) * earlier.pose[:3] + share * later.pose[:3]
    turn = so3.log(so3.between(earlier.pose[3:], later.pose[3:]))
    attitude = so3.multiply(earlier.pose[3:], so3.exp(share * turn))
    return _Transform(time, earlier.parent, np.concatenate([position, attitude]))


class TransformTree:
    """A buffer of tf transforms, which gives the pose of one coordinate frame in another at a given time.

    It keeps each frame's transforms to its parent over the last `cache_time` seconds, in the order of their stamps.
    A lookup interpolates between two transforms, and fails before the first. After the newest, where tf2 would make
    its caller wait, that one holds for `TRANSFORM_LIFE`.
    """

    def __init__(self, cache_time: float = CACHE_TIME) -> None:
        self._cache_time = cache_time
        self._histories: dict[str, list[_Transform]] = {}
        self._parents: dict[str, str] = {}

    def add(self, parent: str, child: str, pose: Array, stamp: float = STATIC) -> None:
        """Record that `child` is at `pose` in `parent` at the time `stamp`. A malformed transform is ignored."""
        child = child.lstrip("/")
        state = normalised_state(at_rest(pose), twist=False)
        is_one_too_many = child not in self._parents and len(self._parents) >= MAX_FRAMES
        if state is None or is_one_too_many:
            return

        history = self._histories.setdefault(child, [])
        if history and STATIC in (stamp, history[-1].stamp):
            history.clear()  # a static and a stamped transform replace each other

        # Counting from this stamp, and not from the newest, keeps one that is far ahead from emptying the history.
        expired_count = bisect.bisect_left(history, stamp - self._cache_time, key=_stamp_of)
        del history[:expired_count]

        # A transform with the same stamp is replaced.
        first = bisect.bisect_left(history, stamp, key=_stamp_of)
        last = bisect.bisect_right(history, stamp, key=_stamp_of)
        history[first:last] = [_Transform(stamp, parent.lstrip("/"), state[POSE])]
        self._parents[child] = history[-1].parent

    def forget_stamped(self) -> None:
        """Drop all but the static transforms, for when the clock has gone back."""
        for history in self._histories.values():
            history[:] = [transform for transform in history if transform.stamp == STATIC]

    def lineage(self, frame: str) -> list[str]:
        """Return `frame`, its parent, and so on up to the root. A transform that has expired still counts here."""
        frames = [frame]
        while frames[-1] in self._parents and len(frames) < LONGEST_CHAIN:
            frames.append(self._parents[frames[-1]])
        return frames

    def connects(self, target: str, source: str) -> bool:
        """Return whether transforms lead from `source` to `target`, or did until they expired."""
        return not set(self.lineage(target)).isdisjoint(self.lineage(source))

    def lookup(self, target: str, source: str, time: float) -> Array | None:
        """Return the pose, (7,), of the frame `source` in the frame `target` at `time`, or None if it is unknown."""
        above_target = dict(self._ancestors(target, time))
        for frame, pose in self._ancestors(source, time):
            if frame in above_target:
                return compose(_inverse(above_target[frame]), pose)
        return None

    def _ancestors(self, frame: str, time: float) -> Iterator[tuple[str, Array]]:
        """Yield each frame from `frame` itself up to the root, with the pose of `frame` in it."""
        pose = _IDENTITY
        for _ in range(LONGEST_CHAIN):
            yield frame, pose
            transform = self._transform_at(frame, time)
            if transform is None:
                return
            frame = transform.parent
            pose = compose(transform.pose, pose)

    def _transform_at(self, frame: str, time: float) -> _Transform | None:
        """Return the transform from `frame` to its parent at `time`, if one holds then."""
        history = self._histories.get(frame, [])
        if history and history[0].stamp == STATIC:
            return history[0]

        index = bisect.bisect_right(history, time, key=_stamp_of)
        if index == 0:
            return None
        earlier = history[index - 1]
        if index < len(history):
            later = history[index]
            if later.parent == earlier.parent and later.stamp - earlier.stamp <= CACHE_TIME:
                return _interpolate(earlier, later, time)
        return earlier if time <= earlier.stamp + TRANSFORM_LIFE else None
