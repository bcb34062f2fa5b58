"""Places the frame of a goal in the world."""

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.nodes.transforms import TransformListener
from budget_dmpc_ros.nodes.waiting_goal import NotReadyError
from budget_dmpc_ros.pilot.estimation.frames import MAP, FrameResolver


class GoalFrames:
    """The poses in the world of the tf frames in which goals are given.

    A simulated plant has no localisation to define `map`. There it means the world, unless tf joins the two.
    """

    def __init__(self, node: FormationNode, frames: FrameResolver, transforms: TransformListener) -> None:
        self._node = node
        self._frames = frames
        self._transforms = transforms

    def locate(self, frame: str, stamp: float = 0.0) -> Array | None:
        """Return the pose of a frame in the world, (7,), or None if the frame is the world.

        Args:
            frame: The name in a message's header.
            stamp: The time in that header, s. If tf has nothing for that time, the present is used.

        Raises:
            NotReadyError: If the transform is missing, and may still come.
            ScenarioError: If it cannot come.
        """
        frames = self._frames
        if frames.is_world(frame):
            return None

        is_listening = self._transforms.open()
        map_is_world = self._map_is_world()
        if map_is_world and frames.frame_name(frame) == MAP:
            return None

        now = self._node.ros_time()
        for time in (stamp or now, now):
            pose = frames.locate(frame, time)
            if pose is None and map_is_world:
                pose = frames.tree.lookup(MAP, frames.frame_name(frame), time)
            if pose is not None:
                return pose

        error = NotReadyError if is_listening else ScenarioError
        raise error(f"it {frames.explain_unknown(frame)}")

    def _map_is_world(self) -> bool:
        node = self._node
        if node.formation.external or self._frames.tree.connects(self._frames.world, MAP):
            return False
        has_publishers = any(node.count_publishers(node.resolve_topic_name(topic)) for topic in ("/tf", "/tf_static"))
        return not (has_publishers and self._transforms.is_discovering)
