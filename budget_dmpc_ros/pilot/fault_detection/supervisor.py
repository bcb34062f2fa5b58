"""Runs all the fault detection of one vehicle during a flight."""

import math
from collections.abc import Iterator, Sequence

from budget_dmpc_ros.geometry.state import ATTITUDE, RATE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Vector3
from budget_dmpc_ros.pilot.estimation.noise_estimator import NoiseEstimator
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.estimation.track import PoseTrack
from budget_dmpc_ros.pilot.fault_detection.brake import FaultBrake
from budget_dmpc_ros.pilot.fault_detection.delay_estimator import CommandDelayEstimator
from budget_dmpc_ros.pilot.fault_detection.detector import ActuatorFaultDetector, longest_interval
from budget_dmpc_ros.pilot.fault_detection.fault import ActuatorFault
from budget_dmpc_ros.pilot.fault_detection.history import ResidualHistory
from budget_dmpc_ros.pilot.fault_detection.monitor import ResponseMonitor
from budget_dmpc_ros.pilot.fault_detection.policy import FaultPolicy
from budget_dmpc_ros.pilot.fault_detection.window import tolerated_error

MAX_TURN_PER_SAMPLE = 1.5  # rad, beyond which thrust that turns with the body is too smeared to be judged
MAX_TURN_PER_POSE = 0.5  # rad, beyond which two poses do not show what torque acted

_INPUT_NAMES = ("force", "torque")


class FaultSupervisor:
    """The coordinator of one vehicle's actuator fault detection, with a monitor and a detector for force and torque.

    Args:
        vehicle: The vehicle's model.
        channels: Translation, then rotation.
        propagator: Holds the commands, and is given the disturbances that are found.
        reserve: The share of the input that plans leave to the tracking law.
        policy: The measures that may be taken.

    Attributes:
        active: Whether a flight is being judged.
        failure: How the vehicle first failed to follow its commands in this flight, or "".
        brake: The control law after a failure, which knows the axes that still work.
    """

    def __init__(
        self,
        vehicle: VehicleModel,
        channels: Sequence[MotionChannel],
        propagator: StatePropagator,
        reserve: float,
        policy: FaultPolicy,
    ) -> None:
        self._vehicle = vehicle
        self._channels = channels
        self._propagator = propagator
        self._reserve = reserve
        self._policy = policy
        self._histories = [ResidualHistory(channel, 2 * longest_interval(channel)) for channel in channels]
        self._last_pose_time = 0.0
        self.active = False
        self._reset()

    def begin_flight(self) -> None:
        """Start to judge a flight. Of what came before, only the poses are kept."""
        self._reset()
        self.active = True

    def _reset(self) -> None:
        self.failure = ""
        self.brake = FaultBrake(self._vehicle, self._channels)
        self._delay_estimator = CommandDelayEstimator(self._propagator)
        self._monitors: list[ResponseMonitor] = []
        self._detectors: list[ActuatorFaultDetector] = []

        compensations = (self._policy.cancels_steady_force, True)
        for channel, history, compensates in zip(self._channels, self._histories, compensations, strict=True):
            limit = tolerated_error(channel, self._reserve)
            monitor = ResponseMonitor(channel, self._propagator, self._delay_estimator, limit, compensates)
            detector = ActuatorFaultDetector(
                channel,
                history,
                self._propagator,
                self._delay_estimator,
                limit=limit,
                reverses=self._policy.reverses_to_probe,
            )
            self._monitors.append(monitor)
            self._detectors.append(detector)

    def observe(self, track: PoseTrack, noise_estimators: Sequence[NoiseEstimator], after_gap: bool) -> None:
        """Take in the pose that `track` has just accepted. `after_gap` says that it does not follow from the last."""
        time = track.last_measured
        interval = time - self._last_pose_time
        self._last_pose_time = time

        rate = math.hypot(*track.state[RATE])
        hides_thrust = rate * self._channels[0].sample_time > MAX_TURN_PER_SAMPLE
        hides_torque = rate * interval > MAX_TURN_PER_POSE

        for index, turns_too_fast in enumerate((hides_thrust, hides_torque)):
            history = self._histories[index]
            monitor = self._monitors[index]
            detector = self._detectors[index]
            if after_gap or turns_too_fast:
                history.clear()
                monitor.interrupt()
                detector.interrupt()

            residual = track.open_loop_residuals[index].measured
            history.add(time, residual, noise_estimators[index].lower_bound)
            if not self.active:
                continue

            window = monitor.observe(time, residual, noise_estimators[index].best_estimate)
            if window:
                monitor.learn(window, learn_force=not (detector.is_probing or self.failure))
                detector.screen(window)

            if detector.is_probing:
                fault = detector.verdict(track.state[ATTITUDE])
                if fault:
                    self._handle_fault(monitor.channel, fault)

    def apply_probe(self, command: Array, now: float) -> Array:
        """Return the `command`, (6,), of the sample that begins `now`, or a copy if a probe replaces part of it."""
        if not self.active:
            return command
        for channel, detector in zip(self._channels, self._detectors, strict=True):
            probe_input = detector.probe_input(now)
            if probe_input is not None:
                command = command.copy()
                command[channel.inputs] = probe_input
        return command

    def exceeds_reserve(self, channel: MotionChannel, force: Vector3) -> bool:
        """Return whether cancelling a `force` takes some of the input that plans count on."""
        return math.hypot(*force) > self._reserve * channel.max_input

    def warnings(self) -> Iterator[tuple[str, str]]:
        """Yield the kind and the text of each thing that the operator should know, though the flight goes on."""
        delay = self._delay_estimator.delay
        if delay:
            yield "late", f"it answers its commands about {delay:g} s late; check plant.command_delay"

        for monitor, name in zip(self._monitors, _INPUT_NAMES, strict=True):
            if monitor.has_reportable_force:
                yield name, self._describe_disturbance(monitor, name)

    def _describe_disturbance(self, monitor: ResponseMonitor, name: str) -> str:
        force = monitor.observer.force
        handling = "is cancelled" if monitor.compensates else "is not cancelled"
        if self.exceeds_reserve(monitor.channel, force):
            handling += ", and exceeds the input reserve"
        hint = "is there a tilt, a tether, a leak or a stuck thruster?"
        return f"a steady {name} of about {math.hypot(*force):.2g} {monitor.channel.unit} {handling}; {hint}"

    def _handle_fault(self, channel: MotionChannel, fault: ActuatorFault) -> None:
        self.failure = self.failure or fault.text
        self.brake.disable_axes(channel, fault)
        if not self._policy.brakes:
            self.brake.usable_axes[:] = False

        for monitor, detector in zip(self._monitors, self._detectors, strict=True):
            monitor.reset_observer()  # what it took for a force may have been the fault
            detector.assume_faulty()
