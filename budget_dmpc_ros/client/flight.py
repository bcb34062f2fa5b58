"""One goal of an action, from the client's side: its feedback, its cancellation and its result."""

import math
import numbers
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from action_msgs.msg import GoalStatus

from budget_dmpc_ros.client.connection import RESEND_PERIOD, Connection
from budget_dmpc_ros.errors import ClientError

LAST_WORD_TIME = 1.0  # s for which a result is still awaited from a server that has left the graph


@dataclass(frozen=True)
class Feedback:
    """The progress of a flight.

    Attributes:
        step: The sample that the formation is in.
        accepted: Whether the goal has been taken.
        distance: From the vehicle to its present reference, m. For a fleet, the greatest. NaN until `accepted`.
        angle: The same for the attitude, rad.
        held: Of `fly_to`: why the agent keeps its plan in this sample, or "".
        arrived: Of `fly_formation`: the agents that have arrived.
    """

    step: int
    accepted: bool
    distance: float
    angle: float
    held: str = ""
    arrived: tuple[str, ...] = ()


@dataclass(frozen=True)
class Result:
    """How a flight ended. It is true only if the outcome is an arrival.

    Attributes:
        outcome: arrived, refused, stuck, cancelled, preempted or aborted.
        reason: Why, unless it has arrived.
        step: The sample in which it ended; -1 if its server was lost.
        slots: After a phase of slots, the index of each agent's slot, by the agent's name.
    """

    outcome: str
    reason: str = ""
    step: int = -1
    slots: Mapping[str, int] = field(default_factory=dict)

    @property
    def arrived(self) -> bool:
        """Whether the goal was reached."""
        return self.outcome == "arrived"

    def __bool__(self) -> bool:
        return self.arrived

    def __str__(self) -> str:
        return f"{self.outcome}: {self.reason}" if self.reason else self.outcome


def deadline_after(timeout: float) -> float:
    """Return the wall time at which a timeout, in s, runs out."""
    if isinstance(timeout, bool) or not isinstance(timeout, numbers.Real) or not float(timeout) >= 0:
        raise ClientError(f"a timeout must be a number of seconds, 0 or more, and not {timeout!r}")
    return time.monotonic() + float(timeout)


class Flight:
    """A goal that has been sent, and that can be waited for or cancelled. `FormationClient` makes these.

    Args:
        connection: The client's node.
        action: rclpy's client of the action.
        name: The action's name.
        goal: The goal's message.
        on_feedback: Is called with each `Feedback`, from whichever call is waiting.
        timeout: The seconds that the server has to appear and to answer.

    Attributes:
        feedback: The latest, or None before the first.
    """

    def __init__(
        self,
        connection: Connection,
        action: Any,
        name: str,
        goal: Any,
        *,
        on_feedback: Callable[[Feedback], None] | None,
        timeout: float,
    ) -> None:
        self.feedback: Feedback | None = None
        self._connection = connection
        self._action = action
        self._name = connection.full_name(name)
        self._on_feedback = on_feedback
        self._timeout = timeout
        self._result: Result | None = None
        self._heard_at = time.monotonic()  # when feedback last came, or the result was last asked for
        self._lost_at = math.inf  # when the server was found to have left the graph

        def send() -> Any:
            return action.send_goal_async(goal, feedback_callback=self._take_feedback)

        self._handle = connection.ask(name, action.server_is_ready, send, deadline_after(timeout))
        with connection.use():
            self._answers = [self._handle.get_result_async()]

    def wait(self, timeout: float = math.inf) -> Result | None:
        """Return the result, or None if there is none within `timeout` seconds. The flight then goes on."""
        if self._result is None:
            self._connection.wait_until(self._is_over, deadline_after(timeout))
        return self._result

    def cancel(self) -> Result:
        """Stop the flight, and return its result. A flight that was already over keeps the result that it had."""
        self._on_feedback = None  # it may be what has raised an exception
        deadline = deadline_after(self._timeout)
        while self._result is None:
            with self._connection.use():
                self._handle.cancel_goal_async()
            self._connection.wait_until(self._is_over, min(deadline, time.monotonic() + RESEND_PERIOD))
            if self._result is None and time.monotonic() >= deadline:
                raise ClientError(f"{self._name} has not confirmed the cancellation in time")
        return self._result

    def _take_feedback(self, message: Any) -> None:
        values = message.feedback
        self._heard_at = time.monotonic()
        self.feedback = Feedback(
            values.step,
            values.accepted,
            values.distance,
            values.angle,
            held=getattr(values, "held", ""),
            arrived=tuple(getattr(values, "arrived", ())),
        )
        if self._on_feedback:
            self._on_feedback(self.feedback)

    def _is_over(self) -> bool:
        if self._result is None:
            self._result = self._look_for_result()
        return self._result is not None

    def _look_for_result(self) -> Result | None:
        """Return the server's result, or one that says that the server is lost, or None while the flight goes on."""
        for answer in self._answers:
            if answer.done():
                return self._read_answer(answer.result())

        now = time.monotonic()
        if not self._action.server_is_ready():
            self._lost_at = min(self._lost_at, now)
            is_lost = now > self._lost_at + LAST_WORD_TIME
            return Result("aborted", f"the node that served {self._name} is gone") if is_lost else None

        self._lost_at = math.inf
        if now > self._heard_at + RESEND_PERIOD:  # a node that has been restarted never saw the question
            self._heard_at = now
            self._answers.append(self._handle.get_result_async())
        return None

    def _read_answer(self, answer: Any) -> Result:
        if answer.status == GoalStatus.STATUS_UNKNOWN:
            return Result("aborted", f"the node that serves {self._name} has been restarted, and has lost the goal")
        values = answer.result
        slots = dict(zip(getattr(values, "agents", ()), getattr(values, "slots", ()), strict=True))
        return Result(values.outcome, values.reason, values.step, slots)
