"""Judges one vehicle's state topic: its timing, its noise, and whether an agent would accept its states."""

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

GAP_INTERVALS = 2.5  # usual intervals between two stamps, beyond which a state is missing
USUAL_INTERVAL_QUANTILE = 0.9  # caps the usual interval, since long gaps inflate the mean
MIN_STATES_PER_SAMPLE = 0.95  # a slower source gets a warning


@dataclass
class SourceAssessment:
    """The preflight check's measurements of one state topic, and its verdict on them.

    The measurements are None if too few states came.

    Attributes:
        topic: The full name of the topic.
        frame: The frame of the last state.
        rate: States a second.
        age: The median age of a state on arrival, s.
        gaps: How many times states went missing.
        longest_gap: The longest time between two stamps, s.
        noise: The standard deviations, by key of `plant.noise`.
        causes: The faults that bar a flight.
        warnings: The faults that do not.
        state: An agent's last estimate from these states, (13,), if it would have one.
        is_noise_credible: Whether `noise` may tune the scenario. It may not if the states cannot be true.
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
    is_noise_credible: bool = False


def assess_source(
    formation: Formation, name: str, stream: StateStream, frames: FrameResolver, end: float
) -> SourceAssessment:
    """Judge the states of the agent or object `name`, which were recorded until the ROS time `end`."""
    source = SourceAssessment(stream.topic)
    if stream.unsubscribed_topic:
        source.warnings.append(f"nobody subscribes to {stream.unsubscribed_topic}")
    if not stream.arrivals:
        source.causes.append(stream.silence)
        return source
    if stream.silent_status:
        source.causes.append(f"{name}'s relay would pass on no thrust: {stream.silent_status}")

    readings = [reading._replace(stamp=reading.stamp or received) for received, reading in stream.arrivals]
    source.frame = frames.frame_name(readings[-1].frame)
    causes, warnings = _check_timing(formation, source, stream, readings)
    stamps, states = _world_states(formation, readings, frames)
    scenario = formation.scenario
    has_twist = scenario.plant.source == "odom"
    source.noise = noise.measure_noise(stamps, states, planar=scenario.vehicle.planar, twist=has_twist)

    if not causes and name in formation.index:
        if len(stamps):  # tf is subscribed to only once a state needs it, so the first few have no transform
            readings = [reading for reading in readings if reading.stamp >= stamps[0]]
        causes, alarms = _check_agent_states(formation, formation.index[name], source, readings, frames, end)
        warnings += alarms
    elif not causes:
        causes = _check_object_states(formation, readings[-1], stamps, frames, end)

    if not causes:
        if not source.noise:
            warnings.append("gave too few states to show its noise; listen for more --seconds")
        elif not np.ptp(states[:, POSE], axis=0).any():
            warnings.append("repeats one pose exactly. Unless it is simulated, is its body tracked?")

    source.causes += [f"{source.topic} {cause}" for cause in causes]
    source.warnings += [f"{source.topic} {warning}" for warning in warnings]
    return source


def _check_timing(
    formation: Formation, source: SourceAssessment, stream: StateStream, readings: list[Reading]
) -> tuple[list[str], list[str]]:
    """Fill in the age, rate and gaps of `source`, and return the causes and the warnings that they give."""
    stale_after = resolved_value(formation.scenario.plant.stale_after)
    warnings = []
    stamps, first_arrivals = np.unique([reading.stamp for reading in readings], return_index=True)
    arrival_times = np.array([received for received, _ in stream.arrivals])
    ages = arrival_times[first_arrivals] - stamps
    source.age = float(np.median(ages))

    intervals = np.diff(stamps)
    if len(intervals):
        source.rate = float(1 / intervals.mean())
        source.longest_gap = float(intervals.max())
        usual_interval = min(intervals.mean(), np.quantile(intervals, USUAL_INTERVAL_QUANTILE))
        source.gaps = int((intervals > GAP_INTERVALS * usual_interval).sum())
        if source.rate * formation.sample_time < MIN_STATES_PER_SAMPLE:
            warnings.append(f"gives fewer states than there are samples, {1 / formation.sample_time:.3g} a second")

    if rejection := check_stamp_age(source.age, formation.sample_time, stale_after):
        return [rejection.text], []
    if late := int((ages >= stale_after).sum()):
        warnings.append(f"gave {late} state(s) that were older than plant.stale_after, by up to {ages.max():.3g} s")
    if not stream.last_reading.stamp:
        warnings.append("has no stamps, so its age is not known; declare it as plant.latency")
    return [], warnings


def _world_states(formation: Formation, readings: list[Reading], frames: FrameResolver) -> tuple[Array, Array]:
    """Return the stamps, (n,), and the states in the world frame, (n, 13), of the new and well-formed readings."""
    has_twist = formation.scenario.plant.source == "odom"
    stamps = []
    states = []
    newest_stamp = -math.inf
    for stamp, raw_state, frame in readings:
        state = normalised_state(raw_state, has_twist)
        if state is None:
            continue
        if not frames.is_world(frame):
            frame_pose = frames.locate(frame, stamp)
            if frame_pose is None:
                continue
            state = transform_state(frame_pose, state)
        if stamp > newest_stamp:
            newest_stamp = stamp
            stamps.append(stamp)
            states.append(state)
    return np.array(stamps), np.array(states)


def _check_agent_states(
    formation: Formation,
    agent: int,
    source: SourceAssessment,
    readings: list[Reading],
    frames: FrameResolver,
    end: float,
) -> tuple[list[str], list[str]]:
    """Play the readings to the navigator of an agent that is not yet armed, and return its refusals and its alarms.

    This also fills in `state` and `is_noise_credible` of `source`.
    """
    navigator = make_navigator(formation, agent, lambda _: ("", math.inf), frames)
    stale_after = navigator.source.stale_after
    delay = max(source.age or 0.0, 0.0)
    longest_outage = 0.0  # s without a usable state
    outage_reason = ""
    scatter_reason = ""
    for reading in readings:
        estimate_age = navigator.age(reading.stamp + delay)
        if longest_outage < estimate_age < math.inf:
            longest_outage = estimate_age
            outage_reason = navigator.rejection.text if navigator.rejection else ""
        navigator.observe(reading)
        if navigator.rejection and navigator.rejection.kind == "scatter":  # near its limit, this comes and goes
            scatter_reason = navigator.rejection.text

    source.state = navigator.state(end, end)
    source.is_noise_credible = source.state is not None or bool(scatter_reason)
    if source.state is None:
        if scatter_reason:
            return [f"{scatter_reason} If it is noise, declare it"], []
        if navigator.rejection:
            return [navigator.rejection.text], []
        if navigator.age(end) <= stale_after:
            return ["gave too few states"], []
        return [_describe_outage(navigator.age(end))], []

    if longest_outage > stale_after:
        explanation = f": it {outage_reason}" if outage_reason else ""
        return [_describe_outage(longest_outage) + explanation], []
    return [], [alarm.removeprefix("its measurement ") for alarm in navigator.alarms.take_new()]


def _check_object_states(
    formation: Formation, last: Reading, stamps: Array, frames: FrameResolver, end: float
) -> list[str]:
    """Return why agents could not use an object's states. Those need only be fresh, and in a known frame."""
    if not len(stamps):
        is_frame_known = frames.is_world(last.frame) or frames.locate(last.frame, last.stamp) is not None
        return [MALFORMED.text if is_frame_known else frames.explain_unknown(last.frame)]

    longest_outage = float(np.diff([*stamps, end]).max())
    if longest_outage > resolved_value(formation.scenario.plant.stale_after):
        return [_describe_outage(longest_outage)]
    return []


def _describe_outage(seconds: float) -> str:
    return f"gave no usable state for {seconds:.3g} s, which is more than plant.stale_after"
