"""Which frames mean the world, and how to get there from the others."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import POSE, VELOCITY, at_rest
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.sensing.admission import normalised

LONGEST_CHAIN = 32  # transforms; a longer one has a loop
MOST_FRAMES = 4096
TRANSFORM_LIFE = 2.0  # s for which a transform on /tf holds
_IDENTITY = np.array([0.0, 0.0, 0.0, *so3.IDENTITY])


def compose(outer: Array, pose: Array) -> Array:
    """A `pose`, x y z qx qy qz qw, that is given in a frame which is itself at `outer`."""
    with np.errstate(all="ignore"):  # what is not finite is refused later
        return np.concatenate([outer[:3] + so3.rotate(outer[3:], pose[:3]), so3.multiply(outer[3:], pose[3:])])


def transformed(outer: Array, state: Array) -> Array:
    """Likewise a state. The frame is taken to be at rest."""
    moved = state.copy()
    moved[POSE], moved[VELOCITY] = compose(outer, state[POSE]), so3.rotate(outer[3:], state[VELOCITY])
    return moved


def _inverse(pose: Array) -> Array:
    back = so3.inverse(pose[3:])
    return np.concatenate([-so3.rotate(back, pose[:3]), back])


class TransformTree:
    """The latest transform of each frame. tf2's own buffer is not among the ROS wheels, and cannot be tested there."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Array, float]] = {}

    def add(self, parent: str, child: str, pose: Array, stamp: float = math.inf) -> None:
        """`child` is at `pose` in `parent`. A static transform has no `stamp`. One that is malformed is ignored."""
        state, child = normalised(at_rest(pose), twist=False), child.lstrip("/")
        if state is not None and (child in self._links or len(self._links) < MOST_FRAMES):
            self._links[child] = parent.lstrip("/"), state[POSE], stamp

    def lookup(self, target: str, source: str, now: float) -> Array | None:
        """Where `source` is in `target`, if that is known."""
        above_target = dict(self._ancestors(target, now))
        for frame, pose in self._ancestors(source, now):
            if frame in above_target:
                return compose(_inverse(above_target[frame]), pose)
        return None

    def _ancestors(self, frame: str, now: float) -> Iterator[tuple[str, Array]]:
        """Each, from `frame` itself upwards, with the pose of `frame` in it."""
        pose = _IDENTITY
        for _ in range(LONGEST_CHAIN):
            yield frame, pose
            if frame not in self._links or self._links[frame][2] < now - TRANSFORM_LIFE:
                return
            frame, link, _ = self._links[frame]
            pose = compose(link, pose)


class Frames:
    """The `world` is also meant by no frame at all, and by the frame that the states of all `names` share."""

    def __init__(self, world: str, names: Collection[str] = ()) -> None:
        self.world, self.tree = world, TransformTree()
        self._names, self._said = names, dict[str, str]()
        self.expecting = False  # transforms have only just been asked for
        self._shared = world  # it stays the world even if one source then leaves it

    @property
    def settled(self) -> bool:
        """Whether all agents have said what their frames are."""
        return len(self._said) == len(self._names)

    def name(self, frame: str) -> str:
        """That of a header's frame."""
        return frame.lstrip("/") or self.world

    def hear(self, agent: str, frame: str) -> None:
        """An agent's states come in `frame`."""
        if frame and agent in self._names:
            self._said[agent] = frame
            if self.settled and set(self._said.values()) == {frame}:
                self._shared = frame

    def is_world(self, frame: str) -> bool:
        """Whether poses in `frame` need no transform."""
        return self.name(frame) in (self.world, self._shared)

    def locate(self, frame: str, now: float) -> Array | None:
        """Where the transforms put `frame` in the world."""
        found = (self.tree.lookup(world, self.name(frame), now) for world in dict.fromkeys((self._shared, self.world)))
        return next((pose for pose in found if pose is not None), None)

    def stranger(self, frame: str) -> str:
        """Why a `frame` that cannot be located is no use, said of what is in it."""
        text = f"is in the frame {self.name(frame)[:64]!r}, from which no transform leads to {self._shared[:64]!r}"
        others = [
            f"{agent}'s states are in {said[:64]!r}" for agent, said in self._said.items() if said != self.name(frame)
        ]
        return f"{text}; {others[0]}" if others else text

    def disagreement(self, now: float) -> str:
        """A caution, if the transforms say that the shared frame is not the world."""
        pose = None if self._shared == self.world else self.tree.lookup(self.world, self._shared, now)
        if pose is None or np.allclose(np.abs(pose), _IDENTITY, atol=1e-6):
            return ""
        return f"is in {self._shared[:64]!r}, as all are; that is the world, though tf puts {self.world!r} elsewhere"
