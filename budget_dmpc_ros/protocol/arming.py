"""Whether an agent may thrust, given the operator's orders and what it was doing before any restart."""

import math
from collections.abc import Collection
from typing import NamedTuple

from budget_dmpc_ros.certificate.packets import SYNC
from budget_dmpc_ros.protocol.control_packets import NEVER_ISSUED, Order


class ArmingState(NamedTuple):
    """What a node leaves behind for the process that replaces it."""

    mode: str  # arm, hold or disarm. A cut of the thrust counts as disarm
    issued: float = NEVER_ISSUED  # s, of the newest order that it had heard
    origin: float | None = None  # s, the time of step 0, which tells one flight from another


class ArmingStateMachine:
    """One agent's mode, in the process that has the number `process`.

    An `arm` that was given before this process started does not arm it. It resumes a flight only if the `previous`
    process was flying, and the formation is known not to have been disarmed since. That takes the standing order from
    the sync node, or from all the `others`, since any one of them may have missed a `disarm`.

    On a simulated plant, which is not `external`, it starts armed unless the previous process was disarmed.
    """

    def __init__(self, process: int, others: Collection[str], previous: ArmingState | None, *, external: bool) -> None:
        self._process = process
        self._others = set(others)
        self._previous = previous
        self._external = external
        self._started = math.inf  # s on the ROS clock
        self._senders: set[str] = set()  # of the orders that it has heard
        self.order: Order | None = None  # the newest
        self.stopped = previous is not None and previous.mode == "disarm"  # only an operator may arm it
        self.mode = "disarm" if external or self.stopped else "arm"
        self._up_to_date = self.mode == "arm"  # every order from now on is new, and not one that it finds standing

    @property
    def origin(self) -> float | None:
        """The time of step 0, once an order has given it."""
        return self.order.origin if self.order else None

    def note_time(self, now: float) -> None:
        """Take a reading of the ROS clock. A simulated one reads zero until its first message."""
        if now:
            self._started = min(self._started, now)

    def set_mode(self, mode: str) -> None:
        """Enter `mode`. Whatever the previous process was doing no longer matters."""
        self.mode = mode
        self.stopped = mode == "disarm"
        self._up_to_date = self._up_to_date or not self.stopped
        self._previous = None

    def mode_in_new_run(self) -> str | None:
        """The mode to enter, if any, when a simulated run is seen to begin. The previous process was of another."""
        if self._previous is None:
            return None
        return self.order.mode if self.order else "arm"

    def receive(self, order: Order) -> str | None:
        """Take in an order, from the sync node or repeated by an agent. Returns the mode to enter, if any."""
        if order.issued <= NEVER_ISSUED:
            return None
        mode = None
        if self.order is None or order.issued > self.order.issued:
            mode = self._mode_ordered(order)
            self.order = order
        self._senders.add(order.sender)
        if SYNC in self._senders or self._others <= self._senders:
            self._up_to_date = True
            mode = mode or self._mode_resumed(self.order)
        return mode

    def state(self, *, cut: bool) -> ArmingState | None:
        """What the next process must know, when the thrust is or is not `cut`. None if that is nothing."""
        issued = max((known.issued for known in (self.order, self._previous) if known), default=NEVER_ISSUED)
        if cut or self.stopped:
            return ArmingState("disarm", issued, self.origin)
        if self.mode == "disarm":
            return self._previous
        return ArmingState(self.mode, issued, self.origin) if self._external else None

    def reason_to_wait(self) -> str:
        """Why a restarted agent has not resumed the flight; empty if it has, or if there is none."""
        if self.mode != "disarm":
            return ""
        if self._previous and self._previous.mode == "disarm":
            return "it was disarmed or had found a fault before its node restarted, and waits for `arm`"
        if self.stopped or self.order is None:
            return ""
        if self._previous and self._previous.origin == self.origin:
            return "its node has restarted, and waits for the sync node's order, every other agent's, or `arm`"
        return "its node has restarted with no record on this computer that it was flying, and waits for `arm`"

    def _mode_ordered(self, order: Order) -> str | None:
        """The mode that an `order` brings about which is newer than any before."""
        if order.mode == "disarm" or self.mode != "disarm":
            return order.mode
        was_ready = self._process in order.processes.tolist()
        if order.mode == "hold":  # it arms nobody, but may have overtaken the first `arm`
            return "hold" if was_ready and not self.stopped else None
        previous = self._previous
        if previous and previous.origin == order.origin and order.issued <= previous.issued:
            return None
        return "arm" if was_ready or self._up_to_date or order.issued >= self._started else None

    def _mode_resumed(self, standing: Order) -> str | None:
        """The mode in which to go on with the previous process's flight, if it was flying this one."""
        previous = self._previous
        if self.stopped or previous is None or previous.origin != standing.origin:
            return None
        return standing.mode if standing.issued > previous.issued else previous.mode
