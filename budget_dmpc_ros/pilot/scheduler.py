"""The interface of a scheduler, which times a pilot's samples, and what it needs of the node that carries it."""

import enum
import math
from abc import ABC, abstractmethod
from typing import Protocol

from budget_dmpc_ros.certificate.packets import Packet
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.pilot import Pilot

SILENCE_TIMEOUT = 3.0  # s after which a topic that has never had a message is reported


class AgentIO(Protocol):
    """The interface through which a scheduler reads the clock, sends packets and commands the vehicle.

    The agent's ROS node implements it, so that the scheduler itself does no I/O.

    Attributes:
        pilot: The pilot that is scheduled.
        flying: Whether the agent is armed.
        origin: The time of step 0 in s, once the formation is armed.
        process: A number that tells this process from others that ran the same agent.
        newcomer: Whether this process is not the one that was ready at the first arming.
    """

    pilot: Pilot
    flying: bool
    origin: float | None
    process: int
    newcomer: bool

    def now(self) -> float:
        """Return the time on the node's clock, in s."""

    def start_run(self) -> None:
        """Note that a simulated plant is at step 0."""

    def begin(self, step: int, window: float) -> None:
        """Start the rounds of `step`, which must end within `window` seconds."""

    def execute(self, when: float, seconds: float) -> None:
        """End the rounds of the sample that begins at `when`, and command its wrench with the stamp `seconds`."""

    def command(self, wrench: Array, seconds: float) -> None:
        """Send a body wrench, (6,), with the stamp `seconds`."""

    def stop(self) -> None:
        """Cut the thrust."""

    def send(self, *packets: Packet) -> None:
        """Send packets to the other nodes."""

    def listeners(self) -> int:
        """Return how many subscribe to the wrench."""

    def is_connected(self) -> bool:
        """Return whether the sync node, the neighbours and the objects have been found."""

    def is_recorded(self) -> bool:
        """Return whether the recorder has been found."""

    def is_down(self, step: int) -> bool:
        """Return whether the scenario's faults have this node crashed in `step`."""


class StateFeedFault(enum.Enum):
    """The reason for which a pilot gets no usable measurements. Its node can add which topic that is about."""

    SILENT = enum.auto()
    CLOCK_STANDS_STILL = enum.auto()
    UNUSABLE = enum.auto()  # the navigator's `rejection` says why


class Scheduler(ABC):
    """The base class of the schedulers, which decide when an agent begins a sample's rounds and when it commands.

    In its methods, `now` is the time on the node's clock, and `wall` is monotonic wall time. Both are in s.

    Attributes:
        permanent_disarm_reason: Why the agent can never fly again in this run, or "".
    """

    def __init__(self, io: AgentIO, timetable: Timetable, wall: float) -> None:
        self._io = io
        self._last_state_wall = wall  # when the last state came
        self._sample_time = timetable.sample_time
        self._steps = timetable.steps or math.inf
        self.permanent_disarm_reason = ""

    def disarm_permanently(self, reason: str) -> None:
        """Disarm the agent for the rest of the run. The first reason is kept."""
        if not self.permanent_disarm_reason:
            self.permanent_disarm_reason = f"{reason}; start the run again"
            self._io.flying = False

    def flight_time(self, now: float) -> float:
        """Return the present on the clock of the measurements."""
        return now

    @abstractmethod
    def observe(self, reading: Reading, wall: float) -> None:
        """Take in a state that has just come."""

    @abstractmethod
    def tick(self, now: float, wall: float) -> float:
        """Begin a sample or command it, if that is due. Return when to call again, or infinity if that is unknown."""

    @abstractmethod
    def feed_fault(self, now: float, wall: float) -> StateFeedFault | None:
        """Return what is wrong with the stream of states, if anything."""
