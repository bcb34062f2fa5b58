"""An agent's action `fly_to`."""

import math
from collections.abc import Callable
from typing import Any

from budget_dmpc_ros.action import FlyTo
from budget_dmpc_ros.nodes.action_server import FlightAction
from budget_dmpc_ros.nodes.clients import fly_to_name
from budget_dmpc_ros.nodes.goals import GoalInputs
from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.nodes.waiting_goal import NotReadyError
from budget_dmpc_ros.pilot.scheduler import AgentIO
from budget_dmpc_ros.planning.goals.requests import Request, RequestState


class FlyToAction(FlightAction):
    """The action that sends one agent to a goal of any kind.

    Args:
        node: The agent's node.
        agent_io: Gives the pilot.
        goals: Reads a goal, and passes it to the agent.
        grounding_reason: Returns why the agent cannot fly now, or "".

    Attributes:
        held: Why the agent kept its plan in the last sample, or "".
    """

    def __init__(
        self, node: FormationNode, agent_io: AgentIO, goals: GoalInputs, grounding_reason: Callable[[], str]
    ) -> None:
        super().__init__(node, FlyTo, fly_to_name(agent_io.pilot.agent.name))
        self._agent_io = agent_io
        self._goal_inputs = goals
        self._grounding_reason = grounding_reason
        self.held = ""

    def _hand_over(self, message: Any) -> Request:
        if reason := self._grounding_reason():
            raise NotReadyError(reason)
        return self._goal_inputs.request(message.goal)

    def _note_refusal(self, reason: str) -> None:
        if self._grounding_reason():  # the status would go on giving that reason after `arm`
            self._node.warn(f"refused a goal of fly_to: {reason}")
        else:
            self._goal_inputs.refuse("a goal of fly_to", reason)

    def _cancel(self, request: Request) -> None:
        self._agent_io.pilot.agent.cancel_goal(request)

    def _reason_to_abort(self) -> str:
        return self._grounding_reason()

    def _feedback(self, request: Request | None) -> Any:
        feedback = FlyTo.Feedback(step=self._agent_io.pilot.agent.step, distance=math.nan, angle=math.nan)
        feedback.held = self.held
        if request:
            feedback.accepted = request.state is not RequestState.PENDING
            feedback.distance = float(request.position_error)
            feedback.angle = float(request.attitude_error)
        return feedback

    def _result(self, request: Request | None, outcome: str, reason: str) -> Any:
        return FlyTo.Result(outcome=outcome, reason=reason, step=self._agent_io.pilot.agent.step)
