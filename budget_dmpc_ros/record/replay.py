"""/tf and /markers in run.mcap, so that a viewer can replay a run."""

from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.record.bag import BagWriter
from budget_dmpc_ros.record.drawing.messages import MARKER_ARRAY, TF_MESSAGE, definition
from budget_dmpc_ros.record.drawing.scene import Scene

PERIOD = 0.2  # s of flight, at least, between two pictures


class ReplayWriter:
    """Writes a picture at most every `PERIOD` and at the end, unless it would look like the last."""

    def __init__(self, bag: BagWriter, scene: Scene, timetable: Timetable) -> None:
        self._bag, self._scene = bag, scene
        self._stride, self._due = max(timetable.step_at(PERIOD), 2), 0
        for topic, kind in (("tf", TF_MESSAGE), ("markers", MARKER_ARRAY)):
            bag.declare(topic, kind, definition(kind))

    def add(self, frame: StepRecord, nanoseconds: int) -> None:
        """Take in the next frame."""
        self._scene.add(frame)
        if frame.step >= self._due or not frame.statuses:
            self._due = frame.step + self._stride
            if self._scene.has_changed():
                self._bag.write("tf", self._scene.transforms(nanoseconds, self._scene.names), nanoseconds)
                self._bag.write("markers", self._scene.markers(nanoseconds), nanoseconds)
