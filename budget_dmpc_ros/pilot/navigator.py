"""All that a pilot believes of its vehicle, from the measurements that it is sent and the commands that it gives."""

import functools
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
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, subtract
from budget_dmpc_ros.pilot.estimation.estimator import MeasurementRejection, StateEstimator
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver, transform_state
from budget_dmpc_ros.pilot.estimation.orbit_filter import OrbitKalmanFilter
from budget_dmpc_ros.pilot.estimation.plausibility import MALFORMED, PlausibilityCheck, check_scatter, normalised_state
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.estimation.track import PoseTrack
from budget_dmpc_ros.pilot.fault_detection.overshoot import ThrustLimit, stopping_limit
from budget_dmpc_ros.pilot.fault_detection.supervisor import FaultSupervisor

NAMED_AFTER = 1.0  # s without a usable measurement after which the cause is an alarm, even if none is stale yet
LINGER = 5.0  # s, or three samples, for which an alarm outlasts its cause


class Reading(NamedTuple):
    """A message on the state topic."""

    stamp: float
    state: Array
    frame: str = ""


@dataclass(frozen=True)
class SourceSettings:
    """A pose is `latency` older than its stamp, and a command acts after a `delay`.

    Only a `twist` that is promised is read. A simulator tells of its `shoves` of this vehicle, each with its time.
    """

    has_twist: bool
    latency: float
    command_delay: float
    stale_after: float
    pushes: Sequence[tuple[float, ScriptedPush]] = ()


class Navigator:
    """Its times are those at which commands are sent, so a state "at" a time is the one on which that command acts.

    `complaint` is why the last measurement was no use. A `failure` is why the thrust is cut, until it is armed anew.
    Meanwhile the vehicle may only brake, along axes that still answer.
    Its states are in the `chart`, and their translation is that of the `orbit_filter`, if there is one.
    """

    def __init__(
        self,
        channels: Sequence[MotionChannel],
        reckoner: StatePropagator,
        estimator: StateEstimator,
        *,
        source: SourceSettings,
        frames: FrameResolver,
        plausibility: PlausibilityCheck,
        supervisor: FaultSupervisor,
        chart: Chart | None = None,
        orbit_filter: OrbitKalmanFilter | None = None,
    ) -> None:
        self._chart, self.orbit_filter = chart or Chart(), orbit_filter
        self._channels, self._reckoner, self._estimator = channels, reckoner, estimator
        self.source, self.frames, self._admission = source, frames, plausibility
        self._unbuncher, self._shoves = BunchFilter(source.stale_after), deque(source.pushes)
        self.alarms = Alarms(max(LINGER, 3 * channels[0].sample_time))
        self._watch = supervisor
        self._has_flown = False
        self.rejection: MeasurementRejection | None = None
        self.failure = ""

    @property
    def flying(self) -> bool:
        """Whether a command has been based on a measurement since it was last armed."""
        return self._estimator.flying

    def arm(self, now: float) -> None:
        """An operator vouches for the vehicle and its sensor. That changes nothing if both are sound."""
        if (
            self.failure
            or self.rejection
            or self.age(now) > self.source.stale_after
            or self._estimator.twist_check.fault
        ):
            self.failure = ""
            self._land()

    def disarm(self, now: float) -> None:
        """The thrust is off, and the vehicle may be held or carried about."""
        self._reckoner.commanded(now, np.zeros(INPUT_SIZE))
        self._land()

    def _land(self) -> None:
        self._watch.active = False
        self._estimator.forgive()

    def observe(self, reading: Reading) -> None:
        """Take in a message, if it is well formed and can be placed in the world."""
        state = normalised_state(reading.state, self.source.has_twist)
        if state is None or not self._unbuncher.passed <= reading.stamp < math.inf:
            self.reject(MALFORMED, reading.stamp)
        elif (state := self._in_world(state, reading)) is not None:
            before, bunched = self._unbuncher.passed, self._unbuncher.bunched
            ready = self._unbuncher.add(reading.stamp, state)
            if self._unbuncher.bunched and not (bunched or self.flying):
                self._estimator.track = None  # it took the first bunch for motion
            for frame in ready:
                self._vet(*frame)
            if reading.stamp == before and not self.rejection:
                self.rejection = MALFORMED  # which matters only if it lasts

    def reject(self, complaint: MeasurementRejection, now: float) -> None:
        """A message is no use."""
        if not (self.rejection and self.rejection.kind == complaint.kind):
            self.rejection = complaint
        if objection := self.refusal_reason(now):
            self.alarms.raise_alarm(complaint.kind, f"its measurement {objection}", now)

    def refusal_reason(self, now: float) -> str:
        """The complaint, once there has been no usable measurement for long enough to matter."""
        lasting = self.age(now) > min(self.source.stale_after, max(NAMED_AFTER, 2 * self._unbuncher.interval))
        return self.rejection.text if self.rejection and (lasting or self._estimator.disputed) else ""

    def record_command(self, now: float, command: Array, flying: bool) -> None:
        """Note a command. The first that is `flying`, which is to say based on a measurement, begins a flight."""
        self._reckoner.commanded(now, command)
        self._estimator.reported()
        if track := self._estimator.track:  # so that no command is forgotten before it has been reckoned with
            track.advance(now - self.source.stale_after - self.source.latency - self.source.command_delay - NAMED_AFTER)
        if flying and not (self._estimator.flying or self._estimator.in_doubt):
            self._estimator.flying = self._has_flown = True
            self._watch.begin()
            self.alarms.clear()

    def age(self, now: float) -> float:
        """Seconds since the last usable measurement was captured; infinite before the first."""
        return now - self.source.command_delay - self._estimator.track.seen if self._estimator.track else math.inf

    def state(self, when: float, now: float) -> Array | None:
        """The state at `when`, if the last usable measurement is fresh `now`, and later ones do not dispute it."""
        for stamp, ready in self._unbuncher.flush(now):
            self._vet(stamp, ready)
        if self._estimator.disputed or self.age(now) > self.source.stale_after:
            return None
        return self._flat(self._estimator.state(when, fresh=True), when)

    def dead_reckoned_state(self, when: float) -> Array | None:
        """The state at `when` by dead reckoning, if there has been one to begin from."""
        return self._flat(self._estimator.state(when, fresh=False), when)

    def uncertainty_bound(self, when: float, flight: FreeFlightSensitivity) -> float:
        """How far the error of the state at `when` can grow in a free `flight`."""
        if not (own := self.orbit_filter):
            return 0.0
        return (
            own.uncertainty_bound(flight, self._reckoner.held(own.time, when)) if math.isfinite(own.time) else math.inf
        )

    def disturbance_compensation(self) -> Array | None:
        """The input that cancels the steady force and torque, as far as the vehicle can; None without any."""
        if not any(self._reckoner.steady):
            return None
        cancelling = -np.array(self._reckoner.steady) / self._reckoner.gains
        for channel in self._channels:
            if (size := norm(cancelling[channel.inputs])) > channel.max_input:
                cancelling[channel.inputs] *= channel.max_input / size
        return cancelling

    def stopping_limit(self, state: Array, planned: Array) -> ThrustLimit | None:
        """Return the limit that keeps the vehicle from overshooting the `planned` states, if a force calls for one."""
        channel = self._channels[0]
        force = self._reckoner.steady[ACCELERATION]
        if not self._watch.exceeds_reserve(channel, force):
            return None
        thrust = channel.max_input / (1 + channel.model_error)
        return stopping_limit(
            state,
            planned,
            np.array(force),
            thrust=thrust,
            sample_time=channel.sample_time,
            slack=channel.tracking_bound,
        )

    def apply_probe(self, command: Array, now: float) -> Array:
        """Return the `command` of the sample that begins `now`; a copy, if a test of the actuators replaces it."""
        return self._watch.probed(command, now)

    def braking_input(self, state: Array, attitude: Array) -> Array:
        """Return the input, (6,), after a failure, for a vehicle at `state` with that mean `attitude` in the sample."""
        watch = self._watch
        return watch.brake.command(state, attitude) if watch.active and watch.failure else np.zeros(INPUT_SIZE)

    def alternative_states(self, state: Array) -> list[Array]:
        """Return the states that may be true in place of `state`, since recent poses disagreed a little."""
        still = 0.0, 0.0, 0.0
        changes = self._estimator.alternatives()
        return [displace(state, np.array([*offset, *still, *turn, *still])) for offset, turn in changes]

    def _flat(self, state: list[float] | None, when: float) -> Array | None:
        if state is None:
            return None
        if (own := self.orbit_filter) and math.isfinite(own.time):
            state[TRANSLATION] = own.predict_state(self._reckoner.held(own.time, when)).tolist()
        return (
            np.array(state)
            if self._admission.height is None
            else project_to_plane(np.array(state), self._admission.height)
        )

    def _in_world(self, state: Array, reading: Reading) -> Array | None:
        frames, now = self.frames, reading.stamp
        if frames.is_world(reading.frame):
            return state
        if not frames.all_agents_reported:  # it may yet turn out to be the frame of all
            return None
        if (origin := frames.locate(reading.frame, now)) is None:
            if not frames.awaiting_transforms:
                self.reject(MeasurementRejection("frame", frames.explain_unknown(reading.frame)), now)
            return None
        return transform_state(origin, state)

    def _vet(self, stamp: float, state: Array) -> None:
        admission, estimator, bunches = self._admission, self._estimator, self._unbuncher
        time = stamp - self.source.latency - self.source.command_delay
        if complaint := admission.check_tilt(state) or (
            None if estimator.flying else admission.check_distance(state, self._has_flown)
        ):
            self.reject(complaint, stamp)
            return
        self._hear_of_shoves(time)
        seen, outliers = estimator.track.seen if estimator.track else time, estimator.outliers
        discontinuities = estimator.discontinuities
        state = (
            self._chart.from_hill(state, time)
            if admission.height is None
            else project_to_plane(state, admission.height)
        )
        # The last frame of a bunch may have waited for up to one interval.
        timing_noise = bunches.interval / 2 if bunches.bunched else 0.0
        complaint = estimator.observe(time, state.tolist(), twist=self.source.has_twist, timing_noise=timing_noise)
        if not estimator.flying and (
            scatter := check_scatter(estimator.freeze_detector.jitters[0].noise, self._channels[0].noise)
        ):
            complaint, estimator.track = scatter, None
        if complaint:
            self.reject(complaint, stamp)
        elif estimator.track and estimator.track.seen == time:
            self.rejection = None
            self._filter(estimator.track, state)
            after_gap = estimator.is_gap(time - seen) or estimator.discontinuities > discontinuities
            self._follow(estimator.track, after_gap, stamp)
            self._caution(stamp, dropped=estimator.outliers > outliers)

    def _filter(self, track: PoseTrack, state: Array) -> None:
        if (own := self.orbit_filter) and track.known:
            twist = self._estimator.has_twist
            measured = np.concatenate([state[POSITION], (state if twist else track.state)[VELOCITY]])
            thrusts = self._reckoner.held(own.time, track.seen) if math.isfinite(own.time) else []
            own.observe(track.seen, measured, thrusts, twist=twist, rate_variance=track.filters[0].rate_variance)

    def _hear_of_shoves(self, time: float) -> None:
        while self._shoves and self._shoves[0][0] - self.source.command_delay <= time + 1e-9:
            (at, shove), track = self._shoves.popleft(), self._estimator.track
            if track:
                track.advance(at - self.source.command_delay)
                track.state[POSITION] = subtract(track.state, shove.displacement.tolist(), -1.0)
                track.state[VELOCITY] = subtract(track.state[VELOCITY], shove.velocity.tolist(), -1.0)

    def _follow(self, track: PoseTrack, after_gap: bool, now: float) -> None:
        watch = self._watch
        watch.observe(track, self._estimator.freeze_detector.jitters, after_gap)
        if not watch.active:
            return
        for kind, text in watch.cautions():
            self.alarms.raise_alarm(kind, text, now)
        if watch.failure and not self.failure:
            self.failure = f"its thrust is cut until it is armed again: {watch.failure}"
            self.alarms.raise_alarm("failure", self.failure, now)
        if watch.failure and not watch.brake.usable.any():
            self._land()

    def _caution(self, now: float, dropped: bool) -> None:
        sound = functools.partial(self.alarms.raise_alarm, now=now)
        if dropped:
            sound("outliers", "its measurement has outliers, which are dropped")
        if self._unbuncher.bunched:
            sound("bunches", "its measurement comes in bunches, stamped on sending; only the last of each is read")
        if (fault := self._estimator.twist_check.fault) and not self.failure:
            sound("twist", f"its measurement {fault}")
