"""The sync node's action `fly_formation`."""

import math
from collections import Counter
from typing import Any, Protocol

from budget_dmpc_ros.action import FlyFormation
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.nodes.action_server import FlightAction
from budget_dmpc_ros.nodes.clients import FLY_FORMATION
from budget_dmpc_ros.nodes.goal_frames import GoalFrames
from budget_dmpc_ros.nodes.goal_messages import Keys, goal_keys, keys_in_world, naming_keys
from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.nodes.waiting_goal import NotReadyError
from budget_dmpc_ros.planning.goals.phases.server import PhaseRequest, PhaseServer
from budget_dmpc_ros.planning.goals.requests import RequestState
from budget_dmpc_ros.scenario.building.phases import read_phase
from budget_dmpc_ros.scenario.reading.keys import format_value


class FleetView(Protocol):
    """What the action needs to know of the fleet. The sync node implements it."""

    def fleet_step(self) -> int:
        """Return the newest step that any agent has named."""

    def grounding_reason(self) -> str:
        """Return why the fleet cannot fly a phase now, or ""."""


class FlyFormationAction(FlightAction):
    """The action that flies one phase with the whole fleet."""

    def __init__(self, node: FormationNode, fleet: FleetView, phases: PhaseServer, frames: GoalFrames) -> None:
        super().__init__(node, FlyFormation, FLY_FORMATION)
        self._fleet = fleet
        self._phases = phases
        self._frames = frames

    def _hand_over(self, message: Any) -> PhaseRequest:
        if reason := self._fleet.grounding_reason():
            raise NotReadyError(reason)
        keys = self._phase_keys(message)
        with naming_keys():
            return self._phases.request(read_phase(keys, self._node.formation))

    def _phase_keys(self, message: Any) -> Keys:
        """Return the keys of the entry of `phases` that a goal of the action stands for."""
        if len(message.agents) != len(message.goals):
            raise ScenarioError(
                f"it has {len(message.agents)} agents and {len(message.goals)} goals; give one for each"
            )
        for name, count in Counter(message.agents).items():
            if count > 1:
                raise ScenarioError(f"agents: {format_value(name)} is named {count} times")

        keys: Keys = {"wait": message.wait}
        if message.goals:
            named_goals = zip(message.agents, message.goals, strict=True)
            keys["goals"] = {name: self._in_world(goal, f"goals.{name[:64]}") for name, goal in named_goals}
        if message.slots:
            keys["slots"] = [self._in_world(slot, f"slots.{number}") for number, slot in enumerate(message.slots)]
        return keys

    def _in_world(self, goal: Any, place: str) -> Keys:
        with naming_keys(place):
            frame_pose = self._frames.locate(goal.frame_id)
            return keys_in_world(goal_keys(goal), frame_pose)

    def _note_refusal(self, reason: str) -> None:
        self._node.warn(f"refused a phase: {reason}")

    def _cancel(self, request: PhaseRequest) -> None:
        self._phases.cancel(request)

    def _reason_to_abort(self) -> str:
        return self._fleet.grounding_reason()

    def _feedback(self, request: PhaseRequest | None) -> Any:
        feedback = FlyFormation.Feedback(step=self._fleet.fleet_step(), distance=math.nan, angle=math.nan)
        if request:
            feedback.accepted = request.state is not RequestState.PENDING
            feedback.distance = float(request.position_error)
            feedback.angle = float(request.attitude_error)
            feedback.arrived = list(request.arrived)
        return feedback

    def _result(self, request: PhaseRequest | None, outcome: str, reason: str) -> Any:
        result = FlyFormation.Result(outcome=outcome, reason=reason, step=self._fleet.fleet_step())
        if request:
            result.agents = list(request.slots)
            result.slots = [int(slot) for slot in request.slots.values()]
        return result
