"""Flies what an agent has negotiated: measurements in, wrenches out."""

import math
import time
from collections.abc import Iterable

import numpy as np

from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.geometry.state import INPUT_SIZE, POSE, pose_error
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.perturbation import InputMap
from budget_dmpc_ros.pilot.estimation.frames import compose
from budget_dmpc_ros.pilot.navigator import Navigator, Reading
from budget_dmpc_ros.pilot.object_tracker import ObjectTracker
from budget_dmpc_ros.pilot.return_to_plan import ReturnToPlan
from budget_dmpc_ros.pilot.tracking_controller import Command, TrackingController, effective_input_of
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.status import FlownSample


class Pilot:
    """One vehicle's `agent`, its `navigator`, its `lookout`, and its tracking law. A vehicle may follow by itself."""

    def __init__(
        self,
        agent: Agent,
        navigator: Navigator,
        lookout: ObjectTracker,
        *,
        controller: TrackingController,
        return_to_plan: ReturnToPlan,
        vehicle_follows: bool,
    ) -> None:
        self.agent, self.navigator, self.object_tracker = agent, navigator, lookout
        self._tracker, self._homing = controller, return_to_plan
        self._follows, self._first_step = vehicle_follows, math.inf

    def tracked_names(self) -> list[str]:
        """The objects and agents whose states the lookout needs."""
        terms, agents = self.agent.negotiator.rounds.problem, self.agent.negotiator.detector.watched
        return [*terms.objects.names, *(terms.coupling.names[agent] for agent in agents)]

    def observe(self, readings: Iterable[Reading]) -> None:
        """Take in a simulated plant's measurements."""
        for reading in readings:
            self.navigator.observe(reading)

    def execute(self, when: float, now: float) -> tuple[Array, Status]:
        """The body wrench for the sample that begins at `when`, and the report on it.

        Without a fresh state the plan is flown by dead reckoning. With nothing to reckon from there is no thrust.
        After a failure the vehicle only brakes, along the axes that still answer.
        """
        began, agent, navigator = time.perf_counter(), self.agent, self.navigator
        state, plan = navigator.state(when, now), agent.plan
        believed = navigator.dead_reckoned_state(when) if state is None else state
        pull = None if believed is None else self._tracker.orbit_perturbation(believed, plan.inputs[0], when)
        adrift = believed is None or bool(navigator.failure)
        if state is not None:
            command = self._measured_command(state, pull, now)
        elif believed is None or adrift:
            command = _no_thrust(pull)
        else:
            command = self._tracker.open_loop(
                believed, plan.states[0], plan.inputs[0], navigator.disturbance_compensation(), pull
            )
        drifting = agent.negotiator.rounds.problem.drift_bound
        doubt = navigator.uncertainty_bound(when, drifting.flight) if drifting else 0.0
        navigator.record_command(now, command.input, flying=state is not None and not adrift)
        alarms = navigator.alarms.take_new()
        flown = FlownSample(
            state,
            command.input,
            command.expected_error,
            command.saturated,
            adrift,
            alarms,
            believed,
            command.effective_input,
            doubt,
        )
        return command.wrench, agent.conclude(flown, began, lambda: state is not None and self._can_return(state))

    def _measured_command(self, state: Array, pull: InputMap | None, now: float) -> Command:
        """Return the command of the tracking law or the brake, unless a test of the actuators replaces it."""
        navigator = self.navigator
        tracker = self._tracker
        plan = self.agent.plan
        if navigator.failure:
            command = _no_thrust(pull)
            wanted = navigator.braking_input(state, tracker.thrust_attitude(state, command.input))
            return tracker.replace_input(command, state, navigator.apply_probe(wanted, now), pull)
        limit = navigator.stopping_limit(state, plan.states)
        cancelling = navigator.disturbance_compensation()
        command = tracker.command(state, plan.states[0], plan.inputs[0], cancelling, pull, limit)
        if (wanted := navigator.apply_probe(command.input, now)) is not command.input:
            command = tracker.replace_input(command, state, wanted, pull)
        for other in navigator.alternative_states(state):
            # Whichever state is the true one, it must be near the plan now and after this command.
            net_input = command.effective_input if cancelling is None else command.effective_input - cancelling
            after = tracker.vehicle.dynamics.step(other, net_input)
            errors = command.expected_error, pose_error(other, plan.states[0]), pose_error(after, plan.states[1])
            distance, angle = np.max(errors, axis=0).tolist()
            command = command._replace(expected_error=(distance, angle))
        return command

    def _can_return(self, state: Array) -> bool:
        agent, balls = self.agent, self.agent.negotiator.bounding_spheres()
        distant = np.reshape(
            [balls[other] for other in balls.keys() - agent.neighbour_shifts.neighbours.tolist()], (-1, 4)
        )
        return self._homing.is_possible(
            state, agent.plan, others=agent.neighbour_shifts.others, spheres=distant, cut_off=agent.barriers.is_cut_off
        )

    def defers_to_trajectory(self, step: int) -> bool:
        """Whether it has been restarted, and must let its vehicle fly to the end of the trajectory that it follows."""
        self._first_step = min(self._first_step, step)
        waiting = self._first_step > 0 and step < self._first_step + self.agent.negotiator.rounds.problem.horizon
        return self._follows and waiting and not self.agent.has_plan

    def rejoin(self, step: int, now: float) -> Array:
        """After a restart: the wrench of the terminal law for `step`, and a new chain of plans from the next.

        Without a state to begin from there is neither. While it `defers`, the wrench is NaN, which is no command.
        """
        vehicle, navigator = self._tracker.vehicle, self.navigator
        if self.defers_to_trajectory(step):
            return np.full(INPUT_SIZE, np.nan)
        if (state := navigator.state(now, now)) is None:
            navigator.record_command(now, np.zeros(INPUT_SIZE), flying=False)
            return np.zeros(INPUT_SIZE)
        law = np.zeros(INPUT_SIZE) if navigator.failure else vehicle.terminal.law(state)
        pull = self._tracker.orbit_perturbation(state, law, now)
        command = self._tracker.command(state, state, law, pull=None if navigator.failure else pull)
        navigator.record_command(now, command.input, flying=not navigator.failure)
        self.agent.restart_chain(step + 1, vehicle.dynamics.step(state, effective_input_of(command.input, pull)))
        return command.wrench

    def request_goal(self, pose: Array, frame: str, now: float) -> str:
        """Ask for a new goal that is given in `frame`. Returns the reason if that cannot be placed in the world."""
        frames = self.navigator.frames
        if frames.is_world(frame):
            self.agent.request_pose(pose)
        elif (origin := frames.locate(frame, now)) is not None:
            self.agent.request_pose(compose(origin, pose))
        else:
            return f"it {frames.explain_unknown(frame)}"
        return ""

    def request_relative_goal(self, pose: Array, now: float) -> str:
        """Likewise for a goal in the vehicle's own frame, as that is `now`."""
        if (state := self.navigator.state(now - self.navigator.source.command_delay, now)) is None:
            return "it is in the vehicle's own frame, and there is no fresh measurement"
        self.agent.request_pose(compose(state[POSE], pose))
        return ""


def _no_thrust(pull: InputMap | None) -> Command:
    none = np.zeros(INPUT_SIZE)
    return Command(none, none.copy(), (0.0, 0.0), False, effective_input_of(none, pull))
