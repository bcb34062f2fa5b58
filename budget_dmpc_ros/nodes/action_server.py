"""The server of an action whose goals are flown by the node's main loop, with no thread or coroutine of their own."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rclpy.action import ActionServer, CancelResponse

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.nodes.waiting_goal import WaitingGoal
from budget_dmpc_ros.planning.goals.arbiter import REPLACED
from budget_dmpc_ros.planning.goals.requests import Request, RequestState

ABORTED = "aborted"  # the outcome of a goal that the node can no longer fly; the others are those of a `Request`
FEEDBACK_PERIOD = 0.2  # s of wall time
RESULT_LIFE = 900  # s for which a client can still ask for a result
DELIVERY_TIME = 0.5  # s after its last result for which a node that is ending still answers


class _DeferredActionServer(ActionServer):
    """rclpy's action server, changed so that no callback runs while a goal executes. `conclude` gives the result."""

    def notify_execute(self, goal_handle: Any, execute_callback: Any) -> None:
        """Do nothing. rclpy would start a task here that must not return until the goal is over."""

    def conclude(self, goal_handle: Any, result: Any) -> None:
        """Give the result of a goal that is in its final state. The executor sends it."""
        super().notify_execute(goal_handle, lambda _: result)


@dataclass(eq=False)
class _ActiveGoal:
    """A goal of the action that has no result yet.

    Attributes:
        handle: rclpy's handle, through which the client is answered.
        waiting: Hands the goal to the planner.
        request: The planner's handle. None until the goal has been handed over.
        feedback_due: The wall time of the next feedback, s.
    """

    handle: Any
    waiting: WaitingGoal
    request: Request | None = None
    feedback_due: float = -math.inf


class FlightAction(ABC):
    """The base class of `fly_to` and `fly_formation`, which turns each goal into a `Request` and reports on that.

    Every goal is accepted, since ROS's rejection cannot carry a reason. A refusal is a result. Only an arrival ends as
    succeeded, and only a cancellation as canceled. Every other outcome ends as aborted.

    Args:
        node: The node, whose executor answers the clients.
        kind: The action's type.
        name: The action's name in the formation's namespace.
    """

    def __init__(self, node: FormationNode, kind: Any, name: str) -> None:
        self._node = node
        self._goals: list[_ActiveGoal] = []
        self._last_result_at = -math.inf  # s, wall time
        self._end_reason = ""  # why the node is ending, once it is
        self._server = _DeferredActionServer(
            node,
            kind,
            name,
            execute_callback=lambda _: kind.Result(),  # `conclude` replaces it
            handle_accepted_callback=self._on_goal,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            result_timeout=RESULT_LIFE,
        )

    def tick(self) -> None:
        """Hand over the goals that wait, end those that are over, and send feedback on the rest."""
        for goal in self._goals.copy():  # oldest first, so a goal ends only those that have had their turn
            self._advance(goal)

    def abort(self, reason: str) -> None:
        """End every active goal, and stop the flight to it."""
        for goal in self._goals.copy():
            self._stop(goal, ABORTED, reason)

    def close(self, read_messages: Callable[[float], None]) -> None:
        """Abort the active goals, and give their clients time to fetch the results."""
        if self._goals:
            read_messages(0.0)  # the order to finish may have come just before a launcher's signal
        self._end_reason = "the run has ended" if self._node.done else f"{self._node.get_name()} has been stopped"
        self.abort(self._end_reason)

        deadline = self._last_result_at + DELIVERY_TIME
        while time.monotonic() < deadline:
            self._node.hurry_services()
            read_messages(deadline - time.monotonic())

    # What each action adds.

    @abstractmethod
    def _hand_over(self, message: Any) -> Request:
        """Give the goal in a message to the planner. Raise `ScenarioError` to refuse it, or `NotReadyError` to wait."""

    @abstractmethod
    def _note_refusal(self, reason: str) -> None:
        """Report a goal that could not be handed over."""

    @abstractmethod
    def _cancel(self, request: Any) -> None:
        """Stop the flight to a goal."""

    @abstractmethod
    def _reason_to_abort(self) -> str:
        """Return why the goals that were handed over can no longer be flown, or ""."""

    @abstractmethod
    def _feedback(self, request: Any) -> Any:
        """Return the feedback message. The `request` is None while the goal waits."""

    @abstractmethod
    def _result(self, request: Any, outcome: str, reason: str) -> Any:
        """Return the result message. The `request` is None if the goal was never handed over."""

    # The life of one goal.

    def _on_goal(self, handle: Any) -> None:
        for older in self._goals.copy():
            if older.request is None:
                self._finish(older, RequestState.PREEMPTED.value, "a newer goal came while this one was waiting")

        handle.execute()
        goal = _ActiveGoal(handle, WaitingGoal(lambda: self._hand_over(handle.request)))
        self._goals.append(goal)
        self._node.hurry_services()
        if self._end_reason:
            self._finish(goal, ABORTED, self._end_reason)
        else:
            self._advance(goal)

    def _advance(self, goal: _ActiveGoal) -> None:
        if goal.handle.is_cancel_requested:
            self._stop(goal, RequestState.CANCELLED.value, "its client has cancelled it")
            return

        if goal.request is None:
            try:
                goal.request = goal.waiting.attempt()
            except ScenarioError as error:
                self._note_refusal(str(error))
                self._finish(goal, RequestState.REFUSED.value, str(error))
                return
            self._preempt_twins(goal)

        request = goal.request
        if request and request.is_over:
            self._finish(goal, request.state.value, request.reason)
        elif request and (reason := self._reason_to_abort()):
            self._stop(goal, ABORTED, reason)
        elif time.monotonic() >= goal.feedback_due:
            goal.feedback_due = time.monotonic() + FEEDBACK_PERIOD
            goal.handle.publish_feedback(self._feedback(request))

    def _preempt_twins(self, goal: _ActiveGoal) -> None:
        """End any older goal that is the same as this one. They share a request, which either client could cancel."""
        for older in self._goals.copy():
            if goal.request and older is not goal and older.request is goal.request:
                self._finish(older, RequestState.PREEMPTED.value, REPLACED)

    def _stop(self, goal: _ActiveGoal, outcome: str, reason: str) -> None:
        """End a goal early. One whose request is already over keeps its own outcome."""
        request = goal.request
        if request and request.is_over:
            self._finish(goal, request.state.value, request.reason)
            return
        if request:
            self._cancel(request)
        self._finish(goal, outcome, reason)

    def _finish(self, goal: _ActiveGoal, outcome: str, reason: str) -> None:
        handle = goal.handle
        if outcome == RequestState.ARRIVED.value:
            handle.succeed()
        elif outcome == RequestState.CANCELLED.value and handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()

        self._server.conclude(handle, self._result(goal.request, outcome, reason))
        self._goals.remove(goal)
        self._last_result_at = time.monotonic()
        self._node.hurry_services()
