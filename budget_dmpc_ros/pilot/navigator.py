"""The navigator: all that a pilot believes of its vehicle, from the measurements and from the commands it gave."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import (
    ACCELERATION,
    INPUT_SIZE,
    POSITION,
    TRANSLATION,
    VELOCITY,
    displace,
    project_to_plane,
)
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.model.orbit.perturbation import FreeFlightSensitivity
from budget_dmpc_ros.model.timetable import ScriptedPush
from budget_dmpc_ros.pilot.alarms import Alarms
from budget_dmpc_ros.pilot.estimation.bunch_filter import BunchFilter
from budget_dmpc_ros.pilot.estimation.channel import ZERO, MotionChannel, add
from budget_dmpc_ros.pilot.estimation.estimator import StateEstimator
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver, transform_state
from budget_dmpc_ros.pilot.estimation.orbit_filter import OrbitKalmanFilter
from budget_dmpc_ros.pilot.estimation.plausibility import MALFORMED, PlausibilityCheck, check_scatter, normalised_state
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.estimation.rejection import MeasurementRejection
from budget_dmpc_ros.pilot.estimation.track import PoseTrack
from budget_dmpc_ros.pilot.fault_detection.overshoot import ThrustLimit, stopping_limit
from budget_dmpc_ros.pilot.fault_detection.supervisor import FaultSupervisor

ALARM_AFTER = 1.0  # s without a usable measurement after which the cause is an alarm, even if none is stale yet
ALARM_LINGER = 5.0  # s, or three samples, for which an alarm outlasts its cause
TIME_ROUNDING = 1e-9  # s


class Reading(NamedTuple):
    """One message on a state topic: its stamp in s, the state, (13,), and the coordinate frame that it names."""

    stamp: float
    state: Array
    frame: str = ""


@dataclass(frozen=True)
class SourceSettings:
    """What the scenario declares about a vehicle's measurements: what they hold, and how late they are.

    Attributes:
        has_twist: Whether velocities are measured. If not, those in a message are not read.
        latency: How much older a pose is than its stamp, in s.
        command_delay: The time from sending a command until it acts, in s.
        stale_after: The age beyond which a measurement is no longer fresh, in s.
        pushes: The scripted pushes that a simulator gives this vehicle, each after its time.
    """

    has_twist: bool
    latency: float
    command_delay: float
    stale_after: float
    pushes: Sequence[tuple[float, ScriptedPush]] = ()


class Navigator:
    """One vehicle's navigation system, which vets its measurements, estimates its state and watches for faults.

    Its times are those at which commands are sent, so a state "at" a time is the one on which that command acts.
    Its states are in the `chart`, and their translation is that of the `orbit_filter`, if there is one.

    Attributes:
        alarms: What the operator should know.
        rejection: Why the last measurement was not used, if it was not.
        failure: Why the thrust is cut, or "". Until it is armed again, the vehicle may only brake, along the axes
            that still work.
    """

    def __init__(
        self,
        channels: Sequence[MotionChannel],
        propagator: StatePropagator,
        estimator: StateEstimator,
        *,
        source: SourceSettings,
        frames: FrameResolver,
        plausibility: PlausibilityCheck,
        supervisor: FaultSupervisor,
        chart: Chart | None = None,
        orbit_filter: OrbitKalmanFilter | None = None,
    ) -> None:
        self._channels = channels
        self._propagator = propagator
        self._estimator = estimator
        self._plausibility = plausibility
        self._supervisor = supervisor
        self._chart = chart or Chart()
        self._bunch_filter = BunchFilter(source.stale_after)
        self._pushes = deque(source.pushes)
        self._has_flown = False

        self.source = source
        self.frames = frames
        self.orbit_filter = orbit_filter
        self.alarms = Alarms(max(ALARM_LINGER, 3 * channels[0].sample_time))
        self.rejection: MeasurementRejection | None = None
        self.failure = ""

    @property
    def flying(self) -> bool:
        """Whether a command has been based on a measurement since the vehicle was last armed."""
        return self._estimator.flying

    def arm(self, now: float) -> None:
        """Clear the faults of the vehicle and its sensor, for which an operator vouches. Without any, do nothing."""
        is_stale = self.age(now) > self.source.stale_after
        if self.failure or self.rejection or is_stale or self._estimator.twist_check.fault:
            self.failure = ""
            self._end_flight()

    def disarm(self, now: float) -> None:
        """Record that the thrust is off, and that the vehicle may be held or carried about."""
        self._propagator.record_command(now, np.zeros(INPUT_SIZE))
        self._end_flight()

    def observe(self, reading: Reading) -> None:
        """Take in a message, if it is well formed and can be placed in the world."""
        bunch_filter = self._bunch_filter
        last_passed = bunch_filter.last_passed
        state = normalised_state(reading.state, self.source.has_twist)
        if state is None or not last_passed <= reading.stamp < math.inf:
            self.reject(MALFORMED, reading.stamp)
            return
        state = self._to_world_frame(state, reading)
        if state is None:
            return

        was_bunched = bunch_filter.is_bunched
        ready = bunch_filter.add(reading.stamp, state)
        if bunch_filter.is_bunched and not (was_bunched or self.flying):
            self._estimator.track = None  # it took the first bunch for motion
        for stamp, ready_state in ready:
            self._process_measurement(stamp, ready_state)

        if reading.stamp == last_passed and not self.rejection:
            self.rejection = MALFORMED  # a stamp that stands still matters only if that lasts

    def reject(self, rejection: MeasurementRejection, now: float) -> None:
        """Record that a message is of no use, and raise an alarm if that has lasted."""
        if not (self.rejection and self.rejection.kind == rejection.kind):
            self.rejection = rejection
        reason = self.refusal_reason(now)
        if reason:
            self.alarms.raise_alarm(rejection.kind, f"its measurement {reason}", now)

    def refusal_reason(self, now: float) -> str:
        """Return why measurements are rejected, once none has been usable for long enough to matter, or else ""."""
        grace_time = min(self.source.stale_after, max(ALARM_AFTER, 2 * self._bunch_filter.mean_interval))
        if self.rejection and (self.age(now) > grace_time or self._estimator.disputed):
            return self.rejection.text
        return ""

    def record_command(self, now: float, command: Array, flying: bool) -> None:
        """Record a command, (6,). The first that is `flying`, which means based on a measurement, begins a flight."""
        estimator = self._estimator
        self._propagator.record_command(now, command)
        estimator.end_sample()

        if estimator.track:  # so that no command is forgotten before the track has been propagated through it
            source = self.source
            estimator.track.advance(now - source.stale_after - source.latency - source.command_delay - ALARM_AFTER)

        if flying and not (estimator.flying or estimator.is_holding_back):
            estimator.flying = True
            self._has_flown = True
            self._supervisor.begin_flight()
            self.alarms.clear()

    def age(self, now: float) -> float:
        """Return the seconds since the last usable measurement was captured, or infinity before the first."""
        track = self._estimator.track
        return now - self.source.command_delay - track.last_measured if track else math.inf

    def state(self, when: float, now: float) -> Array | None:
        """Return the state at `when`, if the last usable measurement is fresh `now` and no later one disputes it."""
        for stamp, state in self._bunch_filter.flush(now):
            self._process_measurement(stamp, state)
        if self._estimator.disputed or self.age(now) > self.source.stale_after:
            return None
        return self._estimate(when, fresh=True)

    def dead_reckoned_state(self, when: float) -> Array | None:
        """Return the state at `when` by dead reckoning, or None if there has been no state to begin from."""
        return self._estimate(when, fresh=False)

    def alternative_states(self, state: Array) -> list[Array]:
        """Return the states that may be true in place of `state`, since recent poses disagreed a little."""
        changes = self._estimator.alternatives()
        return [displace(state, np.array([*offset, *ZERO, *rotation, *ZERO])) for offset, rotation in changes]

    def uncertainty_bound(self, when: float, flight: FreeFlightSensitivity) -> float:
        """Return how far the error of the state at `when` can grow in free flight, in m."""
        orbit_filter = self.orbit_filter
        if not orbit_filter:
            return 0.0
        if not math.isfinite(orbit_filter.time):
            return math.inf
        return orbit_filter.uncertainty_bound(flight, self._propagator.commands_between(orbit_filter.time, when))

    def disturbance_compensation(self) -> Array | None:
        """Return the input, (6,), that cancels the steady force and torque as far as possible, or None without any."""
        if not any(self._propagator.disturbance):
            return None
        compensation = -np.array(self._propagator.disturbance) / self._propagator.gains
        for channel in self._channels:
            size = norm(compensation[channel.inputs])
            if size > channel.max_input:
                compensation[channel.inputs] *= channel.max_input / size
        return compensation

    def stopping_limit(self, state: Array, planned: Array) -> ThrustLimit | None:
        """Return the limit that keeps the vehicle from overshooting the `planned` states, if a force calls for one."""
        channel = self._channels[0]
        force = self._propagator.disturbance[ACCELERATION]
        if not self._supervisor.exceeds_reserve(channel, force):
            return None
        return stopping_limit(
            state,
            planned,
            np.array(force),
            thrust=channel.max_input / (1 + channel.model_error),
            sample_time=channel.sample_time,
            slack=channel.tracking_bound,
        )

    def apply_probe(self, command: Array, now: float) -> Array:
        """Return the `command` of the sample that begins `now`, or a copy if a test of the actuators changes it."""
        return self._supervisor.apply_probe(command, now)

    def braking_input(self, state: Array, attitude: Array) -> Array:
        """Return the input, (6,), after a failure, for a vehicle at `state` with that mean `attitude` in the sample."""
        supervisor = self._supervisor
        if supervisor.active and supervisor.failure:
            return supervisor.brake.command(state, attitude)
        return np.zeros(INPUT_SIZE)

    def _end_flight(self) -> None:
        self._supervisor.active = False
        self._estimator.reset_faults()

    def _estimate(self, when: float, fresh: bool) -> Array | None:
        """Return the estimator's state, with the orbit filter's translation, and in the plane of a planar vehicle."""
        state = self._estimator.state(when, fresh)
        if state is None:
            return None

        orbit_filter = self.orbit_filter
        if orbit_filter and math.isfinite(orbit_filter.time):
            thrusts = self._propagator.commands_between(orbit_filter.time, when)
            state[TRANSLATION] = orbit_filter.predict_state(thrusts).tolist()

        height = self._plausibility.height
        return np.array(state) if height is None else project_to_plane(np.array(state), height)

    def _to_world_frame(self, state: Array, reading: Reading) -> Array | None:
        """Return the `state` of a reading in the world frame, or None if its own frame cannot be placed."""
        frames = self.frames
        if frames.is_world(reading.frame):
            return state
        if not frames.all_agents_reported:  # the frame may yet turn out to be that of all agents
            return None

        frame_pose = frames.locate(reading.frame, reading.stamp)
        if frame_pose is not None:
            return transform_state(frame_pose, state)
        if not frames.awaiting_transforms:
            self.reject(MeasurementRejection("frame", frames.explain_unknown(reading.frame)), reading.stamp)
        return None

    def _process_measurement(self, stamp: float, state: Array) -> None:
        """Pass a state in the world frame through the plausibility checks, the estimator and the fault detection."""
        estimator = self._estimator
        rejection = self._plausibility.check_tilt(state)
        if not (rejection or estimator.flying):
            rejection = self._plausibility.check_distance(state, self._has_flown)
        if rejection:
            self.reject(rejection, stamp)
            return

        time = stamp - self.source.latency - self.source.command_delay
        self._apply_scripted_pushes(time)
        height = self._plausibility.height
        state = self._chart.from_hill(state, time) if height is None else project_to_plane(state, height)

        previous_time = estimator.track.last_measured if estimator.track else time
        previous_outliers = estimator.outliers
        previous_discontinuities = estimator.discontinuities
        rejection = self._update_estimator(time, state)

        track = estimator.track
        if rejection:
            self.reject(rejection, stamp)
        elif track and track.last_measured == time:  # the pose was accepted, and not held back
            self.rejection = None
            self._update_orbit_filter(track, state)
            after_gap = estimator.is_gap(time - previous_time) or estimator.discontinuities > previous_discontinuities
            self._detect_faults(track, after_gap, stamp)
            self._warn_about_sensor(stamp, dropped_outliers=estimator.outliers > previous_outliers)

    def _update_estimator(self, time: float, state: Array) -> MeasurementRejection | None:
        """Give a measurement to the estimator. Before a flight, also check that its noise is near the declared one."""
        estimator = self._estimator
        # The last measurement of a bunch may have waited for up to one interval.
        timing_noise = self._bunch_filter.mean_interval / 2 if self._bunch_filter.is_bunched else 0.0
        rejection = estimator.observe(time, state.tolist(), twist=self.source.has_twist, timing_noise=timing_noise)

        if not estimator.flying:
            position_noise = estimator.freeze_detector.noise_estimators[0].lower_bound
            scatter = check_scatter(position_noise, self._channels[0].noise)
            if scatter:
                estimator.track = None
                return scatter
        return rejection

    def _update_orbit_filter(self, track: PoseTrack, state: Array) -> None:
        orbit_filter = self.orbit_filter
        if not (orbit_filter and track.knows_velocity):
            return

        has_twist = self._estimator.has_twist
        velocity = state[VELOCITY] if has_twist else track.state[VELOCITY]
        measured = np.concatenate([state[POSITION], velocity])
        thrusts = []
        if math.isfinite(orbit_filter.time):
            thrusts = self._propagator.commands_between(orbit_filter.time, track.last_measured)
        rate_variance = track.filters[0].rate_variance
        orbit_filter.observe(track.last_measured, measured, thrusts, twist=has_twist, rate_variance=rate_variance)

    def _apply_scripted_pushes(self, time: float) -> None:
        """Move the track by each of a simulator's pushes up to `time`, so that none is taken for a sensor's fault."""
        delay = self.source.command_delay
        while self._pushes and self._pushes[0][0] - delay <= time + TIME_ROUNDING:
            push_time, push = self._pushes.popleft()
            track = self._estimator.track
            if track:
                track.advance(push_time - delay)
                track.state[POSITION] = add(track.state, push.displacement.tolist())
                track.state[VELOCITY] = add(track.state[VELOCITY], push.velocity.tolist())

    def _detect_faults(self, track: PoseTrack, after_gap: bool, now: float) -> None:
        """Show the latest pose to the fault supervisor, and cut the thrust if that finds a fault."""
        supervisor = self._supervisor
        supervisor.observe(track, self._estimator.freeze_detector.noise_estimators, after_gap)
        if not supervisor.active:
            return

        for kind, text in supervisor.warnings():
            self.alarms.raise_alarm(kind, text, now)
        if supervisor.failure and not self.failure:
            self.failure = f"its thrust is cut until it is armed again: {supervisor.failure}"
            self.alarms.raise_alarm("failure", self.failure, now)
        if supervisor.failure and not supervisor.brake.usable_axes.any():
            self._end_flight()

    def _warn_about_sensor(self, now: float, dropped_outliers: bool) -> None:
        """Raise an alarm for each fault of the sensor that the navigator works round."""
        if dropped_outliers:
            self.alarms.raise_alarm("outliers", "its measurement has outliers, which are dropped", now)
        if self._bunch_filter.is_bunched:
            text = "its measurement comes in bunches, stamped on sending; only the last of each is read"
            self.alarms.raise_alarm("bunches", text, now)

        twist_fault = self._estimator.twist_check.fault
        if twist_fault and not self.failure:
            self.alarms.raise_alarm("twist", f"its measurement {twist_fault}", now)
