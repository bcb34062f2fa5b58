"""What the preflight node heard, as plain values that the command line judges without ROS."""

from dataclasses import dataclass, field

from budget_dmpc_ros.pilot.estimation.transform_tree import TransformTree
from budget_dmpc_ros.pilot.navigator import Reading


@dataclass
class StateStream:
    """The states of one vehicle or object that were received during a preflight check.

    Attributes:
        topic: The full name of the state topic.
        arrivals: Each reading, after the ROS time at which it came.
        silence: The explanation to give if no state came.
        unsubscribed_topic: A command topic of the vehicle that nobody reads, or "".
        silent_status: The vehicle's status topics that are silent, and without which it would be sent no thrust, or "".
    """

    topic: str
    arrivals: list[tuple[float, Reading]] = field(default_factory=list)
    silence: str = ""
    unsubscribed_topic: str = ""
    silent_status: str = ""

    @property
    def last_reading(self) -> Reading:
        """The reading that came last. There must be one."""
        _, reading = self.arrivals[-1]
        return reading


@dataclass
class LabRecording:
    """Everything that a preflight check received from a lab's topics.

    Attributes:
        streams: The states of each agent and object, by name.
        tree: The transforms that came on tf.
        end: The ROS time at which listening ended, s.
        clock_failure: What is wrong with the ROS clock, or "".
    """

    streams: dict[str, StateStream]
    tree: TransformTree
    end: float
    clock_failure: str = ""
