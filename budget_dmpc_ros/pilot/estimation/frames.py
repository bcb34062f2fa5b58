"""Decides which coordinate frames mean the world, and places the others in it."""

from collections.abc import Collection

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import POSE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.estimation.transform_tree import TransformTree, compose

MAP = "map"  # REP-105's world-fixed frame
MAX_QUOTED_LENGTH = 64  # characters of a frame's name that a message shows


def transform_state(frame_pose: Array, state: Array) -> Array:
    """Return a `state`, (13,), that is given in a frame at rest at `frame_pose`, (7,), in that frame's parent."""
    transformed = state.copy()
    transformed[POSE] = compose(frame_pose, state[POSE])
    transformed[VELOCITY] = so3.rotate(frame_pose[3:], state[VELOCITY])
    return transformed


def _is_odometry(frame: str) -> bool:
    """Return whether `frame` is named as REP-105's odometry frame is: `odom`, `sc1/odom`, `odom_combined` and so on."""
    _, _, last_part = frame.rpartition("/")
    return "odom" in last_part


def _quoted(frame: str) -> str:
    return repr(frame[:MAX_QUOTED_LENGTH])


class FrameResolver:
    """A resolver that places the coordinate frame of a measurement or a goal in the fleet's world frame, using tf.

    An empty frame name means the world. If tf does not join the agents' states to the world, a fixed frame that all
    the agents share stands for it.

    Args:
        world: The name of the world frame.
        names: The names of the agents.

    Attributes:
        tree: The transforms that are known.
        awaiting_transforms: Whether transforms have only just been subscribed to, and may still be on their way.
    """

    def __init__(self, world: str, names: Collection[str] = ()) -> None:
        self.world = world
        self.tree = TransformTree()
        self.awaiting_transforms = False
        self._agent_names = names
        self._agent_frames: dict[str, str] = {}
        self._shared_frame = world

    @property
    def all_agents_reported(self) -> bool:
        """Whether every agent has said in which frame its states are."""
        return len(self._agent_frames) == len(self._agent_names)

    def frame_name(self, frame: str) -> str:
        """Return the name of the frame that a message's header means."""
        return frame.lstrip("/") or self.world

    def fixed_frame(self, frame: str) -> str:
        """Return the frame into which tf says that states in `frame` are to be put.

        That is the world if transforms lead there. Failing that, an odometry frame is corrected by `map`, or by
        whatever its parent is called. The answer outlasts the transforms, so states never fall back to a raw frame.
        """
        frame = self.frame_name(frame)
        if self.tree.connects(self.world, frame):
            return self.world
        if not _is_odometry(frame):
            return frame
        if self.tree.connects(MAP, frame):
            return MAP

        for ancestor in self.tree.lineage(frame):
            if not _is_odometry(ancestor):
                return ancestor
        return frame

    def record_agent_frame(self, agent: str, frame: str) -> None:
        """Record that the states of `agent` come in `frame`, or are put into it."""
        if frame and agent in self._agent_names:
            self._agent_frames[agent] = frame
            self._update_shared_frame()

    def is_world(self, frame: str) -> bool:
        """Return whether poses in `frame` need no transform."""
        frame = self.frame_name(frame)
        return frame == self.world or frame == self._update_shared_frame()

    def locate(self, frame: str, now: float) -> Array | None:
        """Return the pose, (7,), of `frame` in the world at the time `now`, or None if the transforms lack it."""
        frame = self.frame_name(frame)
        shared_frame = self._update_shared_frame()
        pose = self.tree.lookup(shared_frame, frame, now)
        if pose is None and shared_frame != self.world:
            return self.tree.lookup(self.world, frame, now)
        return pose

    def explain_unknown(self, frame: str) -> str:
        """Return why `frame` cannot be located, as the rest of a sentence about a measurement or a goal in it."""
        frame = self.frame_name(frame)
        world = self._update_shared_frame()
        opening = f"is in the frame {_quoted(frame)}"
        if self.tree.connects(world, frame):
            return f"{opening}, whose transform to {_quoted(world)} has no stamp near that time"

        text = f"{opening}, from which no transform leads to {_quoted(world)}"
        own_frame = self.fixed_frame(frame)
        for agent, agent_frame in self._agent_frames.items():
            if agent_frame != own_frame:
                return f"{text}; {agent}'s states are in {_quoted(agent_frame)}"
        return text

    def _update_shared_frame(self) -> str:
        """Return the frame that stands for the world, given all that the agents and tf have said so far.

        A shared frame stays so when one source leaves it, unless that may be because its agent knows a correction.
        """
        fixed_frames = {self.fixed_frame(frame) for frame in set(self._agent_frames.values())}
        if self.all_agents_reported and len(fixed_frames) == 1 and not self.awaiting_transforms:
            self._shared_frame = fixed_frames.pop()
        elif self.world in fixed_frames or _is_odometry(self._shared_frame):
            self._shared_frame = self.world
        return self._shared_frame
