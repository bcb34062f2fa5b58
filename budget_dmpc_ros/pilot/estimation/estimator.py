"""Decides which poses to believe, and gives the state that follows from them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Triple, pose_change, subtract
from budget_dmpc_ros.pilot.estimation.freeze_detector import FreezeDetector, is_origin
from budget_dmpc_ros.pilot.estimation.pose_filter import LEAST_NOISE
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.estimation.track import PoseMeasurement, PoseTrack
from budget_dmpc_ros.pilot.estimation.twist_check import TwistConsistencyCheck

CONFIRMING = 0.06  # s for which poses must agree with each other before they can overrule the prediction
DISPUTING = 0.0999  # s for which they may be held back as outliers while the prediction still passes for a measurement
AVERAGING = 0.05  # a pose
SHOVE_SLACK = 1.5  # a shove's speed is measured on few poses, and may have been higher at first
OWN_SIDE = 2.0  # after an exchange, a pose must be this many times nearer to its own prediction than to another's plan

# The nearest other vehicle to a position, by its plan, and how near that is.
NearestVehicle = Callable[[Triple], tuple[str, float]]


class MeasurementRejection(NamedTuple):
    """What is wrong with a source, said of it as the subject. The text of one `kind` may vary."""

    kind: str
    text: str


class _Jump(NamedTuple):
    since: float
    text: str
    exchanged: bool = False


class _Shift(NamedTuple):
    """Small jumps that were believed: their sum in position and in attitude, and `until` when they are in doubt."""

    changes: Sequence[Triple]
    until: float


_NO_SHIFT = _Shift(((0.0, 0.0, 0.0), (0.0, 0.0, 0.0)), -math.inf)


class StateEstimator:
    """A pose that does not fit the `track` is held back, and starts a rival track.

    If the poses come back, it was an outlier. If they follow the rival, and that branches off the track without a gap,
    it was a shove. Otherwise the pose has jumped, and is no measurement until the vehicle could have got there.
    Until it is `flying`, a vehicle may be carried about, and any rival is believed.

    Poses that are held back for long may have been true, so the track is then `disputed` until it is `reported`.

    A disagreement within the tracking bounds is neither a jump nor a dispute. Either side of it may be true, so both
    have to keep the bounds: see `alternatives`. A shove is undone if the poses soon return to the track that it ended.
    """

    def __init__(
        self,
        channels: Sequence[MotionChannel],
        reckoner: StatePropagator,
        *,
        stale_after: float,
        min_distance: float,
        nearest: NearestVehicle,
    ) -> None:
        self._channels, self._reckoner, self._nearest = channels, reckoner, nearest
        self._stale_after, self._spacing = stale_after, min_distance
        self.freeze_detector, self.twist_check = FreezeDetector(channels), TwistConsistencyCheck(channels, reckoner)
        self.track: PoseTrack | None = None
        self._rival: PoseTrack | None = None
        self._branch: list[float] = []  # how far beyond all that is possible without a shove the rival began
        self._jump: _Jump | None = None
        self._former: PoseTrack | None = None  # the track before the last shove
        self._former_shift = _NO_SHIFT
        self._shift = _NO_SHIFT
        self._excursion: Sequence[Triple] = ()  # to poses that were held back for long, if that is no dispute
        self.discontinuities = 0  # times that a pose was believed which did not follow from those before
        self._whole: PoseMeasurement | None = None  # the last measurement, if its twist is believed too
        self._latest, self._interval, self._usual = -math.inf, math.inf, math.inf
        self._held = 0  # poses that the track has not taken since it last took one
        self._fitting = 1.0  # running share of the poses that it takes
        self._doubted = -math.inf  # when the first of those held was taken
        self.flying, self.disputed, self.outliers = False, False, 0

    @property
    def in_doubt(self) -> bool:
        """Whether the last pose was held back."""
        return self._held > 0

    @property
    def has_twist(self) -> bool:
        """Whether the twist of the last pose that was taken is believed."""
        return self._whole is not None

    def alternatives(self) -> list[Sequence[Triple]]:
        """Return the offset (m) and the turn (rad) from the track's pose to each other that may be true."""
        found: list[Sequence[Triple]] = []
        if self._latest <= self._shift.until:
            found.append([[-part for part in change] for change in self._shift.changes])
        if self._excursion:
            found.append(self._excursion)
        return found

    def reported(self) -> None:
        """A sample has been judged, so a dispute that is over need not be kept in mind."""
        self.disputed = self.disputed and self.in_doubt
        self._excursion = self._excursion if self.in_doubt else ()

    def forgive(self) -> None:
        """An operator vouches for the sensor."""
        self.disputed = False
        self._former = None
        self._shift = _NO_SHIFT
        self._excursion = ()
        self.flying, self._jump, self.twist_check = False, None, TwistConsistencyCheck(self._channels, self._reckoner)
        self.freeze_detector.forgive()

    def observe(
        self, time: float, state: list[float], *, twist: bool, timing_noise: float
    ) -> MeasurementRejection | None:
        """Take in a `state`, later than all before. Its `time` has a deviation of `timing_noise`."""
        track = self.track
        if track:
            track.advance(time)
        if parts := self.freeze_detector.frozen(time, state, track if self.flying else None):
            hint = "at the origin; is tracking lost?" if is_origin(state) else "though it cannot be that still"
            return MeasurementRejection("frozen", f"is frozen: it repeats its {parts} exactly, {hint}")
        sighting = PoseMeasurement(time, state, twist and not self.twist_check.fault, self._noises(timing_noise))
        self._usual = min(self._interval, 1.5 * self._usual)  # one gap does not make a source slow
        self._interval, self._latest = time - self._latest, time
        if track is None:
            self.discontinuities += 1
            self._believe(PoseTrack(self._channels, self._reckoner, sighting), sighting)
            return None
        stale = self.is_gap(time - track.seen)
        if self._jump and self._rival_takes(sighting):
            return self._judge(track, sighting, stale)
        if not (stale or self._owner(track, state)) and track.take(sighting, self._interval):
            self._go_on(track, sighting)
            return None
        if former := self._resumed(sighting):
            self.discontinuities += 1
            self._held += track.count
            self._shift = self._former_shift
            self._go_on(former, sighting)
            return None
        if self._jump or not self._rival_takes(sighting):
            self._start_rival(track, sighting)
        return self._judge(track, sighting, stale)

    def state(self, time: float, fresh: bool) -> list[float] | None:
        """The state at `time`; None until the velocity is known. Only a `fresh` twist is better than the filter's."""
        if not (self.track and self.track.known):
            return None
        source: PoseMeasurement | PoseTrack = self._whole if fresh and self._whole else self.track
        return self._reckoner.flown(source.state, source.time, time)

    def is_gap(self, seconds: float) -> bool:
        """Whether so long without a measurement is more than the source's own pace."""
        return seconds > max(self._stale_after, 3 * self._usual)

    def _noises(self, timing_noise: float) -> list[float]:
        noises = []
        for channel, jitter in zip(self._channels, self.freeze_detector.jitters, strict=True):
            smear = (
                timing_noise * math.hypot(*self.track.state[channel.rates]) if self.track and self.track.known else 0.0
            )
            noises.append(max(math.hypot(channel.noise, smear), jitter.noise, LEAST_NOISE))
        return noises

    def _believe(self, track: PoseTrack, sighting: PoseMeasurement) -> None:
        self.track, self._whole = track, sighting if sighting.twist else None
        self._rival, self._jump, self._held = None, None, 0

    def _go_on(self, track: PoseTrack, sighting: PoseMeasurement) -> None:
        self.outliers += self._held
        self._fitting += AVERAGING * (1 - self._fitting)
        self._believe(track, sighting)
        if sighting.twist and not self.twist_check.agrees(track, sighting, self._interval):
            self._whole = None
            self._start_rival(track, sighting)  # a shove shows in the twist before it does in the pose

    def _resumed(self, sighting: PoseMeasurement) -> PoseTrack | None:
        """Return the track before the last shove, if that is not yet stale and takes `sighting`."""
        former = self._former
        if not former or self.is_gap(sighting.time - former.seen) or not former.take(sighting, self._interval):
            return None
        self._former = None
        return former

    def _rival_takes(self, sighting: PoseMeasurement) -> bool:
        rival = self._rival
        return bool(
            rival and rival.seen >= sighting.time - self._interval * 1.5 and rival.take(sighting, self._interval)
        )

    def _start_rival(self, track: PoseTrack, sighting: PoseMeasurement) -> None:
        self._rival = PoseTrack(self._channels, self._reckoner, sighting)
        misses, gates = (
            track.misses(pose_change(track.state, sighting.state)),
            track.gates(sighting, sighting.time - track.seen),
        )
        self._branch = [miss - 2 * gate for miss, gate in zip(misses, gates, strict=True)]

    def _judge(self, track: PoseTrack, sighting: PoseMeasurement, stale: bool) -> MeasurementRejection | None:
        """Believe the rival, which has just taken `sighting`, or say why not."""
        self._doubted = self._doubted if self._held else sighting.time
        rival, self._held = self._rival, self._held + 1
        assert rival is not None
        changes = pose_change(track.state, rival.state)
        shift = self._shifted(changes, sighting.time)
        small = self._is_small(shift) and not (stale or self._jump)
        if self.flying and sighting.time - self._doubted >= DISPUTING:
            self.disputed |= not small
            self._excursion = changes
        self._fitting *= 1 - AVERAGING
        outvoted = self._fitting < 0.5 and not self.flying  # the track itself may have begun on an outlier
        confirmed = rival.count > (1 if sighting.twist else 2) and (outvoted or rival.seen - rival.born >= CONFIRMING)
        if confirmed and self.flying and not small:
            self._note_jump(track, rival)
        if self._jump and not (confirmed and rival.known and self._is_in_reach(track, sighting, self._jump)):
            return MeasurementRejection("exchange" if self._jump.exchanged else "jump", self._jump.text)
        if not confirmed or not (rival.known or (track.known and not stale)):
            erratic = self._held > max(2 * rival.count, 3)
            return (
                MeasurementRejection("erratic", "is erratic: its poses do not follow from each other")
                if erratic
                else None
            )
        shove = self._is_shove(track, rival) and not self._jump
        self._former = track if shove and self.flying else None
        self._former_shift = self._shift
        if small and self.flying:  # so small a jump cannot be told from a shove
            self._shift = shift
        elif not shove:
            self._shift = _NO_SHIFT
        if not shove:
            self.discontinuities += 1
        rival.succeed(track)
        self._believe(rival, sighting)
        self.disputed = False
        self._excursion = ()
        return None

    def _shifted(self, changes: Sequence[Triple], time: float) -> _Shift:
        """Return the jumps that would be in doubt, if one more by these `changes` were believed at `time`."""
        earlier = self._shift if time <= self._shift.until else _NO_SHIFT
        total = [subtract(old, new, -1.0) for old, new in zip(earlier.changes, changes, strict=True)]
        return _Shift(total, time + self._stale_after + self._channels[0].sample_time)

    def _is_small(self, shift: _Shift) -> bool:
        sizes = (math.hypot(*change) for change in shift.changes)
        return all(size <= channel.tracking_bound for size, channel in zip(sizes, self._channels, strict=True))

    def _note_jump(self, track: PoseTrack, rival: PoseTrack) -> None:
        distance, angle = (math.hypot(*change) for change in pose_change(track.state, rival.state))
        size = f"jumped by {distance:.2g} m and {math.degrees(angle):.0f}°"
        if owner := self._owner(track, rival.state):
            self._jump = _Jump(track.seen, f"{size}, to where {owner} is; were the two exchanged?", exchanged=True)
        elif not self._jump and not self._is_shove(track, rival):
            hint = "to the origin; is tracking lost?" if is_origin(rival.state) else "which no vehicle can do"
            self._jump = _Jump(track.seen, f"{size}, {hint}")

    def _is_shove(self, track: PoseTrack, rival: PoseTrack) -> bool:
        """Whether the change of velocity, at some time since the track was seen, leads to the rival's first pose."""
        gap, slips = rival.born - track.seen, track.slips(rival.state)
        return all(by <= SHOVE_SLACK * math.hypot(*slip) * gap for by, slip in zip(self._branch, slips, strict=True))

    def _is_in_reach(self, track: PoseTrack, sighting: PoseMeasurement, jump: _Jump) -> bool:
        """A jump that lasts is waited out for a sample beyond `stale_after` at least, so that it is on record."""
        elapsed = sighting.time - jump.since
        if elapsed <= self._stale_after + self._channels[0].sample_time or self._owner(track, sighting.state):
            return False
        changes = pose_change(track.state, sighting.state)
        return not is_origin(sighting.state) and all(
            math.hypot(*change) <= channel.reachable_distance(elapsed) + channel.threshold(self._interval) * noise
            for channel, change, noise in zip(self._channels, changes, sighting.noises, strict=True)
        )

    def _owner(self, track: PoseTrack, state: Sequence[float]) -> str:
        """The other vehicle that a measured `state` is more likely to be of, if any."""
        miss = math.dist(state[POSITION], track.state[POSITION])
        if miss <= self._spacing / 2 or not self.flying:
            return ""
        name, distance = self._nearest(state[POSITION])
        limit = OWN_SIDE * miss if self._jump and self._jump.exchanged else min(miss, self._spacing)
        return name if distance < limit else ""
