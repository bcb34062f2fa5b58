"""Turns the stamps of goals into the run's own time, which is zero at the start of step 0."""

import time
from collections.abc import Callable

from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.pilot.scheduler import AgentIO


class RunClock:
    """The time of the run, in s, as one agent's node knows it.

    On an external plant, stamps are on the ROS clock. A simulated plant stamps its states with the run's own time, and
    a goal may be stamped either with that or with the ROS clock. Whichever is nearer is taken to be meant.

    Args:
        node: Gives the ROS clock.
        agent_io: Gives the time of step 0 on an external plant.
        sample_start: Returns the time of the sample that a simulated plant is flying; negative before the first.
    """

    def __init__(self, node: FormationNode, agent_io: AgentIO, sample_start: Callable[[], float]) -> None:
        self._node = node
        self._agent_io = agent_io
        self._sample_time = node.formation.sample_time
        # Seconds of the run in one of the ROS clock. An unpaced run has no such rate, and uses 1.
        self._rate = self._sample_time / node.period if node.period else 1.0
        self._sample_start = sample_start
        self._commanded_at = time.monotonic()

    def note_command(self) -> None:
        """Note that a sample has just been commanded."""
        self._commanded_at = time.monotonic()

    def now(self) -> float:
        """Return the present. It is at most 0 until the run begins."""
        if self._node.formation.external:
            origin = self._agent_io.origin
            return 0.0 if origin is None else self._node.ros_time() - origin
        elapsed = self._rate * (time.monotonic() - self._commanded_at)
        return max(self._sample_start() + min(elapsed, self._sample_time), 0.0)

    def next_time(self) -> float:
        """Return when a goal that comes now can begin. The agent's own count of steps stops while it is disarmed."""
        return max(self._agent_io.pilot.agent.next_time, self.now())

    def time_of(self, stamp: float) -> float | None:
        """Return the run's time at a stamp, or None for a stamp of zero, which means the present."""
        if not stamp:
            return None
        now = self.now()
        ahead = stamp - self._node.ros_time()
        if not self._node.formation.external and abs(stamp - now) < abs(ahead):
            return stamp
        return now + self._rate * ahead
