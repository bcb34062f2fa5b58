"""/tf and /markers in run.mcap, so that a viewer can replay a run."""

from budget_dmpc_ros.record.bag import BagWriter
from budget_dmpc_ros.record.drawing import MARKER_ARRAY, TF_MESSAGE, definition
from budget_dmpc_ros.record.frame import Frame
from budget_dmpc_ros.record.scene import Scene
from budget_dmpc_ros.scenario.formation import Formation

PERIOD = 0.2  # s of flight, at least, between two pictures


class Replay:
    """Writes a picture at most every `PERIOD` and at the end, unless it would look like the last."""

    def __init__(self, bag: BagWriter, formation: Formation) -> None:
        self._bag, self._scene, self._bodies = bag, Scene(formation), formation.names
        self._stride, self._due = max(formation.step_at(PERIOD), 2), 0
        for topic, kind in (("tf", TF_MESSAGE), ("markers", MARKER_ARRAY)):
            bag.declare(topic, kind, definition(kind))

    def add(self, frame: Frame, nanoseconds: int) -> None:
        """Take in the next frame."""
        self._scene.add(frame)
        if frame.step >= self._due or not frame.statuses:
            self._due = frame.step + self._stride
            if self._scene.changed():
                self._bag.write("tf", self._scene.transforms(nanoseconds, self._bodies), nanoseconds)
                self._bag.write("markers", self._scene.markers(nanoseconds), nanoseconds)
