"""When a pilot begins a sample and when it commands, and what it needs for that of the node that carries it."""

import enum
import math
from abc import ABC, abstractmethod
from typing import Protocol

from budget_dmpc_ros.certificate.packets import Packet
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.pilot import Pilot

SILENCE_TIMEOUT = 3.0  # s after which a topic that has never spoken is named


class AgentIO(Protocol):
    """All of a schedule's contact with the world. `origin` is the time of step 0, once the formation is armed.

    Its `process` has a number of its own. A `newcomer` was not the one that was ready at the first arming.
    """

    pilot: Pilot
    flying: bool
    origin: float | None
    process: int
    newcomer: bool

    def now(self) -> float: ...
    def start_run(self) -> None: ...
    def begin(self, step: int, window: float) -> None: ...
    def execute(self, when: float, seconds: float) -> None: ...
    def command(self, wrench: Array, seconds: float) -> None: ...
    def stop(self) -> None: ...
    def send(self, *packets: Packet) -> None: ...
    def listeners(self) -> int: ...
    def is_connected(self) -> bool: ...
    def is_recorded(self) -> bool: ...
    def is_down(self, step: int) -> bool: ...


class StateFeedFault(enum.Enum):
    """What keeps a state from a pilot. The node can say which topic that is about."""

    SILENT = enum.auto()
    CLOCK_STANDS_STILL = enum.auto()
    UNUSABLE = enum.auto()  # the navigator's `complaint` says why


class Scheduler(ABC):
    """Keeps an agent in time with its vehicle. `now` is on the cockpit's clock, and `wall` is monotonic wall time."""

    def __init__(self, cockpit: AgentIO, timetable: Timetable, wall: float) -> None:
        self._cockpit, self._heard = cockpit, wall
        self._sample_time, self._steps = timetable.sample_time, timetable.steps or math.inf
        self.permanent_disarm_reason = ""  # why the agent can never fly again

    def disarm_permanently(self, reason: str) -> None:
        """Disarm for good."""
        if not self.permanent_disarm_reason:
            self.permanent_disarm_reason, self._cockpit.flying = f"{reason}; start the run again", False

    def flight_time(self, now: float) -> float:
        """The present, on the clock of the measurements."""
        return now

    @abstractmethod
    def observe(self, reading: Reading, wall: float) -> None:
        """Take in a state that has just come."""

    @abstractmethod
    def tick(self, now: float, wall: float) -> float:
        """Begin or command if it is time. Returns the time at which it will be, if known."""

    @abstractmethod
    def feed_fault(self, now: float, wall: float) -> StateFeedFault | None:
        """What is wrong with the states, if anything."""
