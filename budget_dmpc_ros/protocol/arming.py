"""Whether an agent may thrust, given the operator's orders and what it was doing before any restart."""

import math
from collections.abc import Collection
from typing import NamedTuple

from budget_dmpc_ros.certificate.packets import SYNC
from budget_dmpc_ros.protocol.control_packets import NEVER_ISSUED, Order


class ArmingState(NamedTuple):
    """The arming mode that a node saves, so that the process that replaces it after a crash knows what it was doing.

    Attributes:
        mode: `arm`, `hold` or `disarm`. A cut of the thrust counts as `disarm`.
        issued: When the newest order that the node had received was issued, s.
        origin: The time of step 0, s, which tells one flight from another.
    """

    mode: str
    issued: float = NEVER_ISSUED
    origin: float | None = None


class ArmingStateMachine:
    """The state machine that decides whether one agent is armed, holding or disarmed, also after its node restarts.

    An `arm` that was given before this process started does not arm the agent. The agent resumes a flight only if the
    previous process was flying, and the formation is known not to have been disarmed since. That takes the order in
    force from the sync node, or from all the other agents, since any one of them may have missed a `disarm`.

    Args:
        process: The random number that identifies this process.
        others: The names of the other agents.
        previous: What the previous process saved, if anything.
        external: Whether the plant is a testbed. On a simulated plant the agent starts armed, unless the previous
            process was disarmed.

    Attributes:
        mode: `arm`, `hold` or `disarm`.
        order: The newest order that has been received.
        stopped: Whether the agent has been disarmed, so that only an operator may arm it.
    """

    def __init__(self, process: int, others: Collection[str], previous: ArmingState | None, *, external: bool) -> None:
        self._process = process
        self._others = set(others)
        self._previous = previous
        self._external = external
        self._start_time = math.inf  # s on the ROS clock
        self._senders: set[str] = set()  # of the orders that have been received
        self.order: Order | None = None
        self.stopped = previous is not None and previous.mode == "disarm"
        self.mode = "disarm" if external or self.stopped else "arm"
        self._is_up_to_date = (
            self.mode == "arm"
        )  # every order from now on is new, and not one that was already in force

    @property
    def origin(self) -> float | None:
        """The time of step 0, once an order has given it."""
        return self.order.origin if self.order else None

    def note_time(self, now: float) -> None:
        """Take a reading of the ROS clock. A simulated one reads zero until its first message."""
        if now:
            self._start_time = min(self._start_time, now)

    def set_mode(self, mode: str) -> None:
        """Enter `mode`. Whatever the previous process was doing no longer matters."""
        self.mode = mode
        self.stopped = mode == "disarm"
        self._is_up_to_date = self._is_up_to_date or not self.stopped
        self._previous = None

    def mode_in_new_run(self) -> str | None:
        """Return the mode to enter, if any, when a simulated run begins. The saved state was of an earlier run."""
        if self._previous is None:
            return None
        return self.order.mode if self.order else "arm"

    def receive(self, order: Order) -> str | None:
        """Take in an order, from the sync node or repeated by an agent. Returns the mode to enter, if any."""
        if order.issued <= NEVER_ISSUED:
            return None
        mode = None
        if self.order is None or order.issued > self.order.issued:
            mode = self._mode_for_new_order(order)
            self.order = order

        self._senders.add(order.sender)
        if SYNC in self._senders or self._others <= self._senders:
            self._is_up_to_date = True
            mode = mode or self._mode_to_resume(self.order)
        return mode

    def state(self, *, cut: bool) -> ArmingState | None:
        """Return the state to save for the next process, or None if there is none. `cut` says that thrust is cut."""
        issued = max((known.issued for known in (self.order, self._previous) if known), default=NEVER_ISSUED)
        if cut or self.stopped:
            return ArmingState("disarm", issued, self.origin)
        if self.mode == "disarm":
            return self._previous
        return ArmingState(self.mode, issued, self.origin) if self._external else None

    def reason_to_wait(self) -> str:
        """Return why a restarted agent has not resumed the flight. Empty if it has, or if there is no flight."""
        if self.mode != "disarm":
            return ""
        if self._previous and self._previous.mode == "disarm":
            return "it was disarmed or had found a fault before its node restarted, and waits for `arm`"
        if self.stopped or self.order is None:
            return ""
        if self._previous and self._previous.origin == self.origin:
            return "its node has restarted, and waits for the sync node's order, every other agent's, or `arm`"
        return "its node has restarted with no record on this computer that it was flying, and waits for `arm`"

    def _mode_for_new_order(self, order: Order) -> str | None:
        """Return the mode to enter, if any, for an order that is newer than all before it."""
        if order.mode == "disarm" or self.mode != "disarm":
            return order.mode

        was_ready = self._process in order.processes.tolist()
        if order.mode == "hold":  # a hold arms nobody, but may have overtaken the first `arm`
            return "hold" if was_ready and not self.stopped else None

        previous = self._previous
        if previous and previous.origin == order.origin and order.issued <= previous.issued:
            return None
        is_for_this_process = was_ready or self._is_up_to_date or order.issued >= self._start_time
        return "arm" if is_for_this_process else None

    def _mode_to_resume(self, order_in_force: Order) -> str | None:
        """Return the mode in which to resume, or None if the previous process was not flying this flight."""
        previous = self._previous
        if self.stopped or previous is None or previous.origin != order_in_force.origin:
            return None
        return order_in_force.mode if order_in_force.issued > previous.issued else previous.mode
