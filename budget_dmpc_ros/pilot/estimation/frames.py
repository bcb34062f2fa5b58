"""Which frames mean the world, and how to get there from the others."""

from collections.abc import Collection

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import POSE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.estimation.transform_tree import TransformTree, compose

MAP = "map"  # REP-105's frame that does not drift


def transform_state(outer: Array, state: Array) -> Array:
    """A `state` that is given in a frame which is itself at the pose `outer`. The frame is taken to be at rest."""
    moved = state.copy()
    moved[POSE], moved[VELOCITY] = compose(outer, state[POSE]), so3.rotate(outer[3:], state[VELOCITY])
    return moved


def _is_odometry(frame: str) -> bool:
    """Whether `frame` is named as REP-105's drifting frame is: `odom`, `sc1/odom`, `odom_combined` and the like."""
    return "odom" in frame.rpartition("/")[2]


class FrameResolver:
    """Places frames in the `world`, which no frame at all also means.

    If tf does not join the agents' states to the `world`, the `fixed_frame` that all the agents in `names` share
    stands for it.
    """

    def __init__(self, world: str, names: Collection[str] = ()) -> None:
        self.world, self.tree = world, TransformTree()
        self._names, self._said = names, dict[str, str]()
        self.awaiting_transforms = False  # transforms have only just been asked for
        self._shared = world

    @property
    def all_agents_reported(self) -> bool:
        """Whether all agents have said what their frames are."""
        return len(self._said) == len(self._names)

    def frame_name(self, frame: str) -> str:
        """That of a header's frame."""
        return frame.lstrip("/") or self.world

    def fixed_frame(self, frame: str) -> str:
        """The frame into which tf says that states in `frame` are to be put.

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
        return next((above for above in self.tree.lineage(frame) if not _is_odometry(above)), frame)

    def record_agent_frame(self, agent: str, frame: str) -> None:
        """An agent's states come in `frame`, or are put into it."""
        if frame and agent in self._names:
            self._said[agent] = frame
            self._update_shared()

    def is_world(self, frame: str) -> bool:
        """Whether poses in `frame` need no transform."""
        frame = self.frame_name(frame)
        return frame == self.world or frame == self._update_shared()

    def locate(self, frame: str, now: float) -> Array | None:
        """Where the transforms put `frame` in the world, at the time `now`."""
        worlds = dict.fromkeys((self._update_shared(), self.world))
        found = (self.tree.lookup(world, self.frame_name(frame), now) for world in worlds)
        return next((pose for pose in found if pose is not None), None)

    def explain_unknown(self, frame: str) -> str:
        """Why a `frame` that cannot be located is no use, said of what is in it."""
        frame = self.frame_name(frame)
        world = self._update_shared()
        if self.tree.connects(world, frame):
            return f"is in the frame {frame[:64]!r}, whose transform to {world[:64]!r} has no stamp near that time"
        text = f"is in the frame {frame[:64]!r}, from which no transform leads to {world[:64]!r}"
        own = self.fixed_frame(frame)
        others = [f"{agent}'s states are in {said[:64]!r}" for agent, said in self._said.items() if said != own]
        return f"{text}; {others[0]}" if others else text

    def _update_shared(self) -> str:
        """Return the frame that stands for the world, given all that the agents and tf have said so far.

        It stays so when one source leaves it, unless that may be because the source's agent knows a correction.
        """
        fixed = {self.fixed_frame(frame) for frame in set(self._said.values())}
        if self.all_agents_reported and len(fixed) == 1 and not self.awaiting_transforms:
            self._shared = fixed.pop()
        elif self.world in fixed or _is_odometry(self._shared):
            self._shared = self.world
        return self._shared
