"""Flies what an agent has negotiated: measurements in, wrenches out."""

import time

from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.tracker import Tracker
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.status import Flown


class Pilot:
    """One vehicle's `agent`, and its tracking law."""

    def __init__(self, agent: Agent, tracker: Tracker) -> None:
        self.agent, self._tracker = agent, tracker

    def execute(self, state: Array | None) -> tuple[Array, Status]:
        """The body wrench for this sample and the report on it. Without a fresh `state` the plan is flown open loop."""
        began, plan = time.perf_counter(), self.agent.plan
        command = self._tracker.command(plan.states[0] if state is None else state, plan.states[0], plan.inputs[0])
        return command.wrench, self.agent.conclude(Flown(state, command.input, command.expected), began)

    def rejoin(self, step: int, state: Array) -> Array:
        """After a restart: the wrench of the terminal law for `step`, and a new chain of plans from the next."""
        vehicle = self._tracker.vehicle
        command = self._tracker.command(state, state, vehicle.terminal.law(state))
        self.agent.join(step + 1, vehicle.dynamics.step(state, command.input))
        return command.wrench
