"""Tells the user where a moving reference cannot be met. It is then followed as nearly as is safe.

Every agent is taken to keep to its reference, and every object to fly freely from its start.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, Mask, norm
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.looking_at import course_of
from budget_dmpc_ros.planning.goals.trajectory import Trajectory
from budget_dmpc_ros.scenario.checking import reference_faults as faults
from budget_dmpc_ros.scenario.formation import Formation

MIN_PROBES = 20  # of one stretch; there are otherwise two in each sample
MAX_PROBES = 50_000  # of all stretches together
MAX_STATES = 600_000  # of all agents at all probes
MAX_PAIR_STATES = 20_000_000  # of all pairs at all probes
OPEN_END_SAMPLES = 400  # for which goals are read if neither a trajectory nor `steps` says how long
COARSE_SAMPLES = 4  # between two probes, beyond which the user is told that a fault may be missed
LONG_WAIT = 60.0  # s before a trajectory's first point, beyond which its times are probably those of a clock
MAX_WARNINGS = 12
MAX_LISTED_SPANS = 3
JOLT_INTERVALS = 1.6  # from the middle of an interval, within which a jump of the velocity spoils its acceleration


class _Stretch(NamedTuple):
    """A part of the run in which no goal changes.

    Attributes:
        begin: Its first time, in s.
        end: Its last time.
        goals: Every agent's goal, anchored to the others'.
        reached: The earliest time at which each agent can be at its goal, (N,). It is 0 for a moving reference.
        phase: The number of the phase from whose beginning its times count, or None if they count from the start.
    """

    begin: float
    end: float
    goals: Sequence[Goal]
    reached: Array
    phase: int | None = None

    @property
    def clock(self) -> str:
        """The words that follow a time of this stretch."""
        return "" if self.phase is None else f" of phases.{self.phase}"


def reference_lines(formation: Formation) -> list[str]:
    """Return a warning for each way in which a reference cannot be met, and notes on how trajectories begin and end."""
    schedule = formation.goal_schedule
    if not any(_moves(goal) for agent in range(formation.size) for goal in schedule.of_agent(agent)):
        return []

    stretches = [*_stretches(formation), *_phase_stretches(formation)]
    duration = sum(stretch.end - stretch.begin for stretch in stretches)
    interval = max(formation.sample_time / 2, duration / _most_probes(formation))

    found = itertools.chain.from_iterable(_warnings(formation, stretch, interval) for stretch in stretches)
    lines = list(itertools.islice(found, MAX_WARNINGS + 1))
    if len(lines) > MAX_WARNINGS:
        lines[-1] = "warning: there are more places where a reference cannot be met."
    if interval > COARSE_SAMPLES * formation.sample_time:
        lines.append(f"The references are tested only every {interval:.2g} s, since they are so long or so many.")
    lines += _unknown_pattern_warnings(formation)
    for notes_of in (_late_start_notes, _overshoot_notes):
        notes = itertools.chain.from_iterable(notes_of(formation, stretch) for stretch in stretches)
        lines += itertools.islice(notes, MAX_LISTED_SPANS)
    return lines


def _most_probes(formation: Formation) -> int:
    """Return at how many times the whole fleet's references can be tested in a second or so."""
    size = formation.size
    return max(min(MAX_PROBES, MAX_STATES // size, MAX_PAIR_STATES // size**2), 1)


def _moves(goal: Goal) -> bool:
    return goal.is_tracked or bool(goal.look_body)


def _stretches(formation: Formation) -> Iterator[_Stretch]:
    """Yield the parts of the run between changes of goal in which some reference moves."""
    schedule = formation.goal_schedule
    sample_time = formation.sample_time
    changes = {0: {}, **schedule.changes}
    goals = list(schedule.first)
    reached = np.array(
        [_travel_time(formation, agent, formation.starts[agent], goal) for agent, goal in enumerate(goals)]
    )

    for step, next_step in itertools.zip_longest(changes, list(changes)[1:]):
        begin = step * sample_time
        reached = reached.copy()
        for agent, goal in changes[step].items():
            reached[agent] = begin + _travel_time(formation, agent, goals[agent].states(begin), goal)
            goals[agent] = goal
        if not any(map(_moves, goals)):
            continue

        anchored = formation.goal_builder.anchored(dict(zip(formation.names, goals, strict=True)), {})
        goals = list(anchored.values())
        end = _last_time(formation, goals, begin) if next_step is None else next_step * sample_time
        yield _Stretch(begin, end, list(goals), reached)


def _phase_stretches(formation: Formation) -> Iterator[_Stretch]:
    """Yield each phase in which some reference moves. It begins when every earlier trajectory has ended."""
    goals = list(formation.goal_schedule.first)
    for phase, new_goals in enumerate(formation.goal_schedule.foreseen):
        reached = np.zeros(formation.size)
        for agent, goal in new_goals.items():
            reached[agent] = _travel_time(formation, agent, goals[agent].states(goals[agent].end_time), goal)
        goals = [new_goals.get(agent) or _ended(goal) for agent, goal in enumerate(goals)]
        if any(map(_moves, goals)):
            anchored = formation.goal_builder.anchored(dict(zip(formation.names, goals, strict=True)), {})
            yield _Stretch(0.0, _last_time(formation, goals, 0.0), list(anchored.values()), reached, phase)


def _ended(goal: Goal) -> Goal:
    """Return a goal that was given at time 0 as it is once it has ended, with that moment as its time 0."""
    return goal.given_at(-goal.end_time) if goal.end_time > 0 else goal


def _travel_time(formation: Formation, agent: int, state: Array, goal: Goal) -> float:
    """Return about the least time, in s, in which an agent can fly from a `state` to a goal that is not tracked."""
    if goal.is_tracked:
        return 0.0
    limits = formation.problem.limits[agent]
    distance = math.dist(state[POSITION], goal.initial_state[POSITION])
    return max(2 * math.sqrt(distance / limits.actuator.guaranteed_acceleration), distance / limits.speed_limit)


def _last_time(formation: Formation, goals: Sequence[Goal], begin: float) -> float:
    """Return until when the last goals are read, in s.

    That is through one pass of each trajectory, and as much more of the run as can be probed in each sample.
    """
    sample_time = formation.sample_time
    last_point = max(goal.span[1] for goal in goals)
    if formation.scenario.steps:
        run_end = min(formation.scenario.steps * sample_time, begin + _most_probes(formation) * sample_time)
        return max(last_point, run_end, begin + sample_time)
    return last_point + sample_time if last_point > begin else begin + OPEN_END_SAMPLES * sample_time


def _warnings(formation: Formation, stretch: _Stretch, interval: float) -> Iterator[str]:
    """Yield the warnings for one stretch, whose probes are about `interval` seconds apart."""
    count = max(math.ceil((stretch.end - stretch.begin) / interval) + 1, MIN_PROBES)
    times = np.linspace(stretch.begin, stretch.end, count)
    fleet = np.array([goal.states(times) for goal in stretch.goals])
    objects = {
        number: formation.goal_builder.object_motion(body.name).states(times)[:, POSITION]
        for number, body in enumerate(formation.scenario.objects)
        if body.start and stretch.phase is None  # it is not known where an object is when a phase begins
    }
    for agent, goal in enumerate(stretch.goals):
        if not _moves(goal) or _depends_on_unknown_object(formation, stretch.goals, agent):
            continue
        for fault in _faults(formation, stretch, agent, times=times, fleet=fleet, objects=objects):
            if fault.where.any():
                spans = _spans_in_words(times, fault.where) + stretch.clock
                yield f"warning: {formation.names[agent]}'s reference cannot be met {spans}: {fault.reason}."


def _faults(
    formation: Formation, stretch: _Stretch, agent: int, *, times: Array, fleet: Array, objects: dict[int, Array]
) -> Iterator[faults.Fault]:
    """Yield the result of each test of an agent's reference.

    The `fleet` holds the references, (N, K, 13), and `objects` the positions, (K, 3), at the probes' `times`.
    """
    problem = formation.problem
    goal = stretch.goals[agent]
    states = fleet[agent]
    interval = float(times[1] - times[0])
    if goal.looks:
        axes = [1.0, 1.0, 0.0 if formation.scenario.vehicle.planar else 1.0]
        yield faults.sight_fault(problem, agent, (goal.look_points(times) - states[:, POSITION]) * axes, interval)
    if not goal.is_tracked:
        return

    middles = times[:-1] + interval / 2
    jolts = (np.abs(middles[:, None] - np.array(goal.corner_times)) < JOLT_INTERVALS * interval).any(axis=1)
    yield from faults.motion_faults(problem, agent, states, interval, jolts)
    yield from faults.place_faults(problem.limits[agent], states)

    others = [
        other
        for other in problem.coupling.neighbours[agent].tolist()
        if (other > agent or not stretch.goals[other].is_tracked)  # a pair of moving references is tested once
        and not _depends_on_unknown_object(formation, stretch.goals, other)
    ]
    yield from faults.pair_faults(problem, agent, others, fleet, middles >= stretch.reached[:, None])
    if _has_set_attitude(formation, stretch.goals, agent):
        others = [other for other in others if _has_set_attitude(formation, stretch.goals, other)]
        yield from faults.attitude_faults(problem, agent, others, fleet)
    for number, positions in objects.items():
        yield faults.object_fault(problem, agent, number, states[:, POSITION] - positions)


def _has_set_attitude(formation: Formation, goals: Sequence[Goal], agent: int) -> bool:
    """Return whether neither an agent nor any that it follows looks at something, which leaves the roll open."""
    goal = goals[agent]
    while not goal.looks and goal.leader in formation.index:
        goal = goals[formation.index[goal.leader]]
    return not goal.looks


def _unknown_pattern_warnings(formation: Formation) -> list[str]:
    """Warn if the relative attitudes of the first goals rest on an object whose attitude only the plant will tell."""
    goals = formation.goal_schedule.first
    if not formation.scenario.coupling.max_relative_angle:
        return []
    agents = [agent for agent in range(formation.size) if _depends_on_unknown_object(formation, goals, agent)]
    if not agents or len({_carrier(formation, goals, agent) for agent in range(formation.size)}) == 1:
        return []
    return [
        f"warning: max_relative_angle is measured from the first goals, and {formation.names[agents[0]]}'s rests on an "
        "object without a start, which is taken to be at the origin and unturned; give the object its start."
    ]


def _carrier(formation: Formation, goals: Sequence[Goal], agent: int) -> str:
    """Return the name of the object at the head of an agent's chain of leaders, or an empty string."""
    name = goals[agent].leader
    while name in formation.index:
        name = goals[formation.index[name]].leader
    return name


def _depends_on_unknown_object(formation: Formation, goals: Sequence[Goal], agent: int) -> bool:
    """Return whether an agent's goal rests on an object without a start, which only an external plant can place."""
    if not formation.external:
        return False
    unknown = {body.name for body in formation.scenario.objects if body.start is None}
    for name in (goals[agent].leader, goals[agent].look_body):
        while name in formation.index:
            name = goals[formation.index[name]].leader
        if name in unknown:
            return True
    return False


def _spans_in_words(times: Array, where: Mask) -> str:
    """Return the spans of time that the marked intervals between the probes' `times` make up."""
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False))
    decimals = max(0, -math.floor(math.log10(2 * (times[1] - times[0]))))
    spans = [f"from {begin:.{decimals}f} to {end:.{decimals}f} s" for begin, end in times[edges].reshape(-1, 2)]
    if len(spans) > MAX_LISTED_SPANS:
        spans[MAX_LISTED_SPANS - 1 :] = [f"in {len(spans) - MAX_LISTED_SPANS + 1} later spans"]
    return " and ".join(spans)


def _late_start_notes(formation: Formation, stretch: _Stretch) -> Iterator[str]:
    """Yield a note for each agent whose own trajectory waits long at its first point, and longer than it then moves."""
    for agent, goal in enumerate(stretch.goals):
        course = course_of(goal)
        if not isinstance(course, Trajectory) or course.start_time != stretch.begin:
            continue
        first, last = course.waypoints.times[[0, -1]]
        if first > max(LONG_WAIT, last - first):
            yield (
                f"{formation.names[agent]}'s trajectory waits {first:g} s at its first point, since its times count "
                "from when the goal is given; subtract the first time to begin at once."
            )


def _overshoot_notes(formation: Formation, stretch: _Stretch) -> Iterator[str]:
    """Yield a note for each agent whose own trajectory ends so fast that it cannot stop on the last point."""
    for agent, goal in enumerate(stretch.goals):
        course = course_of(goal)
        if course.leader or not stretch.begin < course.end_time <= stretch.end:
            continue
        last_moment = course.end_time - 1e-6 * formation.sample_time
        speed = float(norm(course.states(last_moment)[VELOCITY]))
        distance = speed**2 / (2 * formation.problem.limits[agent].actuator.guaranteed_acceleration)
        if distance > formation.scenario.controller.arrival.position:
            yield (
                f"{formation.names[agent]}'s trajectory ends at {course.end_time:g} s{stretch.clock} while "
                f"it moves at {speed:.3g} m/s, from which the vehicle needs {distance:.2g} m to stop."
            )
