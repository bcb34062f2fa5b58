"""Flies the plans that an agent has negotiated: measurements come in, and wrenches go out."""

import math
import time
from collections.abc import Iterable

import numpy as np

from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.geometry.state import INPUT_SIZE, pose_error
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.perturbation import InputMap
from budget_dmpc_ros.pilot.navigator import Navigator, Reading
from budget_dmpc_ros.pilot.object_tracker import ObjectTracker
from budget_dmpc_ros.pilot.return_to_plan import ReturnToPlan
from budget_dmpc_ros.pilot.tracking_controller import Command, TrackingController, effective_input_of
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.status import FlownSample


class Pilot:
    """The feedback loop of one vehicle, which turns its measurements and its agent's plan into a wrench each sample.

    Args:
        agent: Negotiates the plans.
        navigator: Estimates the vehicle's state, and watches for faults.
        object_tracker: Estimates the states of other bodies.
        controller: The tracking law.
        return_to_plan: Decides whether the vehicle can return to a plan that it has left.
        vehicle_follows: Whether the vehicle flies its last trajectory by itself when no command comes.
    """

    def __init__(
        self,
        agent: Agent,
        navigator: Navigator,
        object_tracker: ObjectTracker,
        *,
        controller: TrackingController,
        return_to_plan: ReturnToPlan,
        vehicle_follows: bool,
    ) -> None:
        self.agent = agent
        self.navigator = navigator
        self.object_tracker = object_tracker
        self._controller = controller
        self._return_to_plan = return_to_plan
        self._vehicle_follows = vehicle_follows
        self._first_step = math.inf  # the first step at which this pilot tried to join

    def tracked_names(self) -> list[str]:
        """Return the names of the objects and agents whose states the object tracker needs."""
        negotiator = self.agent.negotiator
        problem = negotiator.rounds.problem
        agent_names = [problem.coupling.names[agent] for agent in negotiator.detector.watched]
        return [*problem.objects.names, *agent_names]

    def observe(self, readings: Iterable[Reading]) -> None:
        """Take in a simulated plant's measurements."""
        for reading in readings:
            self.navigator.observe(reading)

    def execute(self, when: float, now: float) -> tuple[Array, Status]:
        """Return the body wrench, (6,), for the sample that begins at `when`, and the agent's status in that sample.

        Without a fresh state the plan is flown by dead reckoning. With nothing to reckon from there is no thrust.
        After a failure the vehicle only brakes, along the axes that still work.
        """
        began = time.perf_counter()
        navigator = self.navigator
        state = navigator.state(when, now)
        estimate = navigator.dead_reckoned_state(when) if state is None else state
        adrift = estimate is None or bool(navigator.failure)
        command = self._choose_command(state, estimate, when, now)

        drift_bound = self.agent.negotiator.rounds.problem.drift_bound
        uncertainty_bound = navigator.uncertainty_bound(when, drift_bound.flight) if drift_bound else 0.0
        navigator.record_command(now, command.input, flying=state is not None and not adrift)

        flown = FlownSample(
            state=state,
            command=command.input,
            predicted_error=command.expected_error,
            saturated=command.saturated,
            adrift=adrift,
            alarms=navigator.alarms.take_new(),
            estimated_state=estimate,
            effective_input=command.effective_input,
            uncertainty_bound=uncertainty_bound,
        )
        status = self.agent.conclude(flown, began, lambda: state is not None and self._can_return(state))
        return command.wrench, status

    def defers_to_trajectory(self, step: int) -> bool:
        """Return whether the pilot was restarted, and must let its vehicle finish the trajectory that it follows."""
        self._first_step = min(self._first_step, step)
        horizon = self.agent.negotiator.rounds.problem.horizon
        may_be_on_trajectory = self._first_step > 0 and step < self._first_step + horizon
        return self._vehicle_follows and may_be_on_trajectory and not self.agent.has_plan

    def rejoin(self, step: int, now: float) -> Array:
        """Return the wrench of the terminal law for `step`, and restart the agent's chain from the next step.

        Without a state to begin from, the wrench is zero and no chain begins. While the pilot defers to its vehicle's
        trajectory, the wrench is NaN, which means no command.
        """
        if self.defers_to_trajectory(step):
            return np.full(INPUT_SIZE, np.nan)

        navigator = self.navigator
        state = navigator.state(now, now)
        if state is None:
            navigator.record_command(now, np.zeros(INPUT_SIZE), flying=False)
            return np.zeros(INPUT_SIZE)

        vehicle = self._controller.vehicle
        feedforward = np.zeros(INPUT_SIZE) if navigator.failure else vehicle.terminal.law(state)
        input_map = self._controller.orbit_perturbation(state, feedforward, now)
        command = self._controller.command(
            state, state, feedforward, input_map=None if navigator.failure else input_map
        )
        navigator.record_command(now, command.input, flying=not navigator.failure)

        next_state = vehicle.dynamics.step(state, effective_input_of(command.input, input_map))
        self.agent.restart_chain(step + 1, next_state)
        return command.wrench

    def _choose_command(self, state: Array | None, estimate: Array | None, when: float, now: float) -> Command:
        """Return a sample's command. The `estimate` is the fresh `state` if there is one, and else dead-reckoned."""
        if estimate is None:
            return _no_thrust(None)

        navigator = self.navigator
        plan = self.agent.plan
        input_map = self._controller.orbit_perturbation(estimate, plan.inputs[0], when)
        if state is not None:
            if navigator.failure:
                return self._braking_command(state, input_map, now)
            return self._tracking_command(state, input_map, now)

        if navigator.failure:
            return _no_thrust(input_map)
        compensation = navigator.disturbance_compensation()
        return self._controller.open_loop(estimate, plan.states[0], plan.inputs[0], compensation, input_map)

    def _braking_command(self, state: Array, input_map: InputMap | None, now: float) -> Command:
        """Return the command of the brake, unless a probe of the actuators replaces it."""
        no_thrust = _no_thrust(input_map)
        attitude = self._controller.thrust_attitude(state, no_thrust.input)
        braking = self.navigator.braking_input(state, attitude)
        return self._controller.replace_input(no_thrust, state, self.navigator.apply_probe(braking, now), input_map)

    def _tracking_command(self, state: Array, input_map: InputMap | None, now: float) -> Command:
        """Return the command of the tracking law, unless a probe of the actuators replaces it."""
        navigator = self.navigator
        controller = self._controller
        plan = self.agent.plan
        limit = navigator.stopping_limit(state, plan.states)
        compensation = navigator.disturbance_compensation()
        command = controller.command(state, plan.states[0], plan.inputs[0], compensation, input_map, limit)

        probed_input = navigator.apply_probe(command.input, now)
        if probed_input is not command.input:
            command = controller.replace_input(command, state, probed_input, input_map)

        # Whichever state is the true one, it must be near the plan now and after this command.
        for alternative in navigator.alternative_states(state):
            net_input = command.effective_input if compensation is None else command.effective_input - compensation
            after = controller.vehicle.dynamics.step(alternative, net_input)
            error_now = pose_error(alternative, plan.states[0])
            error_after = pose_error(after, plan.states[1])
            distance, angle = np.max([command.expected_error, error_now, error_after], axis=0).tolist()
            command = command._replace(expected_error=(distance, angle))
        return command

    def _can_return(self, state: Array) -> bool:
        """Return whether the vehicle can safely be flown from `state` back to its plan."""
        agent = self.agent
        spheres = agent.negotiator.bounding_spheres()
        distant_agents = spheres.keys() - agent.neighbour_shifts.neighbours.tolist()
        distant_spheres = np.reshape([spheres[other] for other in distant_agents], (-1, 4))
        return self._return_to_plan.is_possible(
            state,
            agent.plan,
            others=agent.neighbour_shifts.others,
            spheres=distant_spheres,
            cut_off=agent.barriers.is_cut_off,
        )


def _no_thrust(input_map: InputMap | None) -> Command:
    """Return the command of free flight."""
    zero = np.zeros(INPUT_SIZE)
    return Command(
        input=zero,
        wrench=zero.copy(),
        expected_error=(0.0, 0.0),
        saturated=False,
        effective_input=effective_input_of(zero, input_map),
    )
