"""What one vehicle's stream shows."""

import math
from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros.geometry.state import POSE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes.preflight import noise
from budget_dmpc_ros.nodes.preflight.recording import StateStream
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver, transform_state
from budget_dmpc_ros.pilot.estimation.plausibility import MALFORMED, normalised_state
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.real_time_scheduler import check_stamp_age
from budget_dmpc_ros.scenario.building.pilot import make_navigator
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.formation import Formation

GAP = 2.5  # mean intervals between two stamps, beyond which a state is missing


@dataclass
class SourceAssessment:
    """The `age` is the median on arrival. Any of the `causes` bars a flight, and the `warnings` do not.

    `state` is the agent's last estimate. The `noise` of a source that cannot be true is not `telling`.
    """

    topic: str
    frame: str | None = None
    rate: float | None = None
    age: float | None = None
    gaps: int | None = None
    longest_gap: float | None = None
    noise: dict[str, float] = field(default_factory=dict)
    causes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    state: Array | None = None
    telling: bool = False


def assess_source(
    formation: Formation, name: str, stream: StateStream, frames: FrameResolver, end: float
) -> SourceAssessment:
    """That of an agent or an object, which was listened to until `end`."""
    source = SourceAssessment(stream.topic)
    if stream.unsubscribed_topic:
        source.warnings.append(f"nobody subscribes to {stream.unsubscribed_topic}")
    if not stream.arrivals:
        source.causes.append(stream.silence)
        return source
    if stream.silent_status:
        source.causes.append(f"{name}'s relay would pass on no thrust: {stream.silent_status}")
    readings = [reading._replace(stamp=reading.stamp or now) for now, reading in stream.arrivals]
    source.frame = frames.frame_name(readings[-1].frame)
    causes, warnings = _timing(formation, source, stream, readings)
    stamps, states = _placed(formation, readings, frames)
    twist, planar = formation.scenario.plant.source == "odom", formation.scenario.vehicle.planar
    source.noise = noise.measure_noise(stamps, states, planar=planar, twist=twist)
    if not causes and name in formation.index:
        # tf is subscribed to only once a state needs it, so the first few have no transform.
        placed = [reading for reading in readings if reading.stamp >= stamps[0]] if len(stamps) else readings
        causes, alarms = _vet(formation, formation.index[name], source, placed, frames, end)
        warnings += alarms
    elif not causes:
        causes = _vet_object(formation, readings[-1], stamps, frames, end)
    if not (causes or source.noise):
        warnings.append("gave too few states to show its noise; listen for more --seconds")
    elif not causes and not np.ptp(states[:, POSE], axis=0).any():
        warnings.append("repeats one pose exactly. Unless it is simulated, is its body tracked?")
    source.causes += [f"{source.topic} {cause}" for cause in causes]
    source.warnings += [f"{source.topic} {warning}" for warning in warnings]
    return source


def _timing(
    formation: Formation, source: SourceAssessment, stream: StateStream, readings: list[Reading]
) -> tuple[list[str], list[str]]:
    stale_after, warnings = resolved_value(formation.scenario.plant.stale_after), []
    stamps, first = np.unique([reading.stamp for reading in readings], return_index=True)
    ages = np.array([now for now, _ in stream.arrivals])[first] - stamps
    source.age = float(np.median(ages))
    if len(intervals := np.diff(stamps)):
        source.rate, source.longest_gap = float(1 / intervals.mean()), float(intervals.max())
        source.gaps = int((intervals > GAP * min(intervals.mean(), np.quantile(intervals, 0.9))).sum())
        if source.rate * formation.sample_time < 0.95:
            warnings.append(f"gives fewer states than there are samples, {1 / formation.sample_time:.3g} a second")
    if complaint := check_stamp_age(source.age, formation.sample_time, stale_after):
        return [complaint.text], []
    if late := int((ages >= stale_after).sum()):
        warnings.append(f"gave {late} state(s) that were older than plant.stale_after, by up to {ages.max():.3g} s")
    if not stream.arrivals[-1][1].stamp:
        warnings.append("has no stamps, so its age is not known; declare it as plant.latency")
    return [], warnings


def _placed(formation: Formation, readings: list[Reading], frames: FrameResolver) -> tuple[Array, Array]:
    """The stamps and the states, in the world, of those readings that are new and well formed."""
    stamps, states = [-math.inf], []
    for stamp, raw, frame in readings:
        state = normalised_state(raw, formation.scenario.plant.source == "odom")
        if state is not None and not frames.is_world(frame):
            state = None if (origin := frames.locate(frame, stamp)) is None else transform_state(origin, state)
        if state is not None and stamp > stamps[-1]:
            stamps.append(stamp)
            states.append(state)
    return np.array(stamps[1:]), np.array(states)


def _vet(
    formation: Formation,
    index: int,
    source: SourceAssessment,
    readings: list[Reading],
    frames: FrameResolver,
    end: float,
) -> tuple[list[str], list[str]]:
    """Play the readings to a navigator, as to an agent that is not yet armed. Returns its refusal and its alarms."""
    navigator = make_navigator(formation, index, lambda _: ("", math.inf), frames)
    stale_after, blind, objection, scatter = navigator.source.stale_after, 0.0, "", ""
    for reading in readings:
        if blind < (age := navigator.age(reading.stamp + max(source.age or 0.0, 0.0))) < math.inf:
            blind, objection = age, navigator.rejection.text if navigator.rejection else ""
        navigator.observe(reading)
        if navigator.rejection and navigator.rejection.kind == "scatter":  # near its limit, this comes and goes
            scatter = navigator.rejection.text
    source.state, complaint = navigator.state(end, end), navigator.rejection
    source.telling = source.state is not None or bool(scatter)
    if source.state is None and scatter:
        return [f"{scatter} If it is noise, declare it"], []
    if source.state is None:
        unusable = "gave too few states" if navigator.age(end) <= stale_after else _unusable(navigator.age(end))
        return [complaint.text if complaint else unusable], []
    if blind > stale_after:
        return [_unusable(blind) + (objection and f": it {objection}")], []
    return [], [alarm.removeprefix("its measurement ") for alarm in navigator.alarms.take_new()]


def _vet_object(formation: Formation, last: Reading, stamps: Array, frames: FrameResolver, end: float) -> list[str]:
    """Agents ask no more of an object's states than that they are fresh, and can be placed."""
    if not len(stamps):
        placed = frames.is_world(last.frame) or frames.locate(last.frame, last.stamp) is not None
        return [MALFORMED.text if placed else frames.explain_unknown(last.frame)]
    blind = float(np.diff([*stamps, end]).max())
    return [_unusable(blind)] if blind > resolved_value(formation.scenario.plant.stale_after) else []


def _unusable(seconds: float) -> str:
    return f"gave no usable state for {seconds:.3g} s, which is more than plant.stale_after"
