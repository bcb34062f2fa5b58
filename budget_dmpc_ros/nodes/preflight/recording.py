"""What was heard."""

from dataclasses import dataclass, field

from budget_dmpc_ros.pilot.estimation.transform_tree import TransformTree
from budget_dmpc_ros.pilot.navigator import Reading


@dataclass
class StateStream:
    """One vehicle's states, each with the ROS time at which it came.

    `silence` is what is to be said if there are none, and `unheard` a topic of its commands that nobody reads.
    `missing_news` names the silent topics for which its relay would pass on no thrust.
    """

    topic: str
    arrivals: list[tuple[float, Reading]] = field(default_factory=list)
    silence: str = ""
    unsubscribed_topic: str = ""
    silent_status: str = ""


@dataclass
class LabRecording:
    """The stream of each agent and object until the ROS time `end`. `clock` is what is wrong with that, if anything."""

    streams: dict[str, StateStream]
    tree: TransformTree
    end: float
    clock_failure: str = ""
