"""What is made of a vehicle's answers in one flight."""

import math
from collections.abc import Iterator, Sequence

from budget_dmpc_ros.geometry.state import ATTITUDE, RATE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Triple
from budget_dmpc_ros.pilot.estimation.noise_estimator import NoiseEstimator
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.estimation.track import PoseTrack
from budget_dmpc_ros.pilot.fault_detection.brake import FaultBrake
from budget_dmpc_ros.pilot.fault_detection.delay_estimator import CommandDelayEstimator
from budget_dmpc_ros.pilot.fault_detection.detector import ActuatorFaultDetector, longest_stretch
from budget_dmpc_ros.pilot.fault_detection.fault import ActuatorFault
from budget_dmpc_ros.pilot.fault_detection.history import ResidualHistory
from budget_dmpc_ros.pilot.fault_detection.monitor import ResponseMonitor
from budget_dmpc_ros.pilot.fault_detection.policy import FaultPolicy
from budget_dmpc_ros.pilot.fault_detection.window import tolerated

MOST_SWING = 1.5  # rad in a sample, beyond which thrust that turns with the body is too smeared to be judged
MOST_TURN = 0.5  # rad between two poses, beyond which they do not show what torque acted
_NAMES = "force", "torque"


class FaultSupervisor:
    """A monitor and a fault detector for translation, and the same for rotation. Monitors inform the `reckoner`.

    `failure` says how the vehicle first failed to answer its commands, and its `brake` has the axes that still do.
    The `policy` says which measures it may take.
    """

    def __init__(
        self,
        vehicle: VehicleModel,
        channels: Sequence[MotionChannel],
        reckoner: StatePropagator,
        reserve: float,
        policy: FaultPolicy,
    ) -> None:
        self._vehicle = vehicle
        self._channels = channels
        self._reckoner = reckoner
        self._reserve = reserve
        self._policy = policy
        self._histories = [ResidualHistory(channel, 2 * longest_stretch(channel)) for channel in channels]
        self._prepare()
        self._seen = 0.0  # the time of the last pose
        self.active = False

    def begin(self) -> None:
        """Start to judge a flight. Of what came before, only the poses are kept."""
        self._prepare()
        self.active = True

    def _prepare(self) -> None:
        self._lateness = CommandDelayEstimator(self._reckoner)
        self._monitors = []
        self._detectors = []
        cancelled = (self._policy.cancels_steady_force, True)
        for channel, history, informs in zip(self._channels, self._histories, cancelled, strict=True):
            limit = tolerated(channel, self._reserve)
            self._monitors.append(ResponseMonitor(channel, self._reckoner, self._lateness, limit, informs))
            self._detectors.append(
                ActuatorFaultDetector(
                    channel,
                    history,
                    self._reckoner,
                    self._lateness,
                    limit=limit,
                    reverses=self._policy.reverses_to_probe,
                )
            )
        self.brake = FaultBrake(self._vehicle, self._channels)
        self.failure = ""

    def observe(self, track: PoseTrack, jitters: Sequence[NoiseEstimator], after_gap: bool) -> None:
        """The `track` has taken a pose. `after_gap` says that it does not follow from the one before."""
        rate = math.hypot(*track.state[RATE])
        interval = track.seen - self._seen
        self._seen = track.seen
        tumbling = rate * self._channels[0].sample_time > MOST_SWING, rate * interval > MOST_TURN
        parts = zip(self._histories, self._monitors, self._detectors, track.departures, jitters, tumbling, strict=True)
        for history, monitor, detector, departure, jitter, too_fast in parts:
            if after_gap or too_fast:
                history.clear()
                monitor.interrupt()
                detector.interrupt()
            history.add(track.seen, departure.measured, jitter.noise)
            if not self.active:
                continue
            if window := monitor.observe(track.seen, departure.measured, jitter.likely):
                monitor.learn(window, steady=not (detector.is_probing or self.failure))
                detector.note(window)
            if detector.is_probing and (fault := detector.verdict(track.state[ATTITUDE])):
                self._cut(monitor.channel, fault)

    def probed(self, command: Array, now: float) -> Array:
        """Return the `command`, (6,), of the sample that begins `now`; a copy, if a probe replaces part of it."""
        for channel, detector in zip(self._channels, self._detectors, strict=True):
            if self.active and (probe := detector.probe(now)) is not None:
                command = command.copy()
                command[channel.inputs] = probe
        return command

    def exceeds_reserve(self, channel: MotionChannel, force: Triple) -> bool:
        """Return whether cancelling a `force` takes some of the input that plans count on."""
        return math.hypot(*force) > self._reserve * channel.max_input

    def cautions(self) -> Iterator[tuple[str, str]]:
        """The kind and text of all that a lab should know, though the flight goes on."""
        if delay := self._lateness.delay:
            yield "late", f"it answers its commands about {delay:g} s late; check plant.command_delay"
        for monitor, name in zip(self._monitors, _NAMES, strict=True):
            if monitor.notable:
                channel, size = monitor.channel, math.hypot(*monitor.steady.force)
                how = "is cancelled" if monitor.informs else "is not cancelled"
                if self.exceeds_reserve(channel, monitor.steady.force):
                    how += ", and exceeds the input reserve"
                hint = "is there a tilt, a tether, a leak or a stuck thruster?"
                yield name, f"a steady {name} of about {size:.2g} {channel.unit} {how}; {hint}"

    def _cut(self, channel: MotionChannel, fault: ActuatorFault) -> None:
        self.failure = self.failure or fault.text
        self.brake.cut(channel, fault)
        if not self._policy.brakes:
            self.brake.usable[:] = False
        for monitor, detector in zip(self._monitors, self._detectors, strict=True):
            monitor.forget()  # what it took for a force may have been the fault
            detector.distrust()
