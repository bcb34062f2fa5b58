"""The topics /tf and /markers in run.mcap, with which a viewer can replay a run."""

from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.record.bag import BagWriter
from budget_dmpc_ros.record.drawing.messages import MARKER_ARRAY, TF_MESSAGE, definition
from budget_dmpc_ros.record.drawing.scene import Scene

PERIOD = 0.2  # s of flight, at least, between two pictures
_MIN_STEPS_BETWEEN_PICTURES = 2


class ReplayWriter:
    """The writer of a run's transforms and rviz markers into its bag, so that a viewer can replay the run.

    It writes a picture at most every `PERIOD`, and one at the end. A picture that would look like the last is skipped.
    """

    def __init__(self, bag: BagWriter, scene: Scene, timetable: Timetable) -> None:
        self._bag = bag
        self._scene = scene
        self._steps_between_pictures = max(timetable.step_at(PERIOD), _MIN_STEPS_BETWEEN_PICTURES)
        self._next_picture_step = 0
        bag.declare("tf", TF_MESSAGE, definition(TF_MESSAGE))
        bag.declare("markers", MARKER_ARRAY, definition(MARKER_ARRAY))

    def add(self, frame: StepRecord, nanoseconds: int) -> None:
        """Take in the next step record, and write its picture if one is due."""
        self._scene.add(frame)
        is_closing_frame = not frame.statuses
        if frame.step < self._next_picture_step and not is_closing_frame:
            return

        self._next_picture_step = frame.step + self._steps_between_pictures
        if self._scene.has_changed():
            self._bag.write("tf", self._scene.transforms(nanoseconds, self._scene.names), nanoseconds)
            self._bag.write("markers", self._scene.markers(nanoseconds), nanoseconds)
