"""The check of the references that agents reported, against the goals that the scenario gave them."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock
from budget_dmpc_ros.analysis.audit.bodies import BodyLookup
from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.state import POSITION, at_rest, pose_errors
from budget_dmpc_ros.geometry.vectors import Array, Mask, norm
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.encoding import trajectory_in
from budget_dmpc_ros.planning.goals.looking_at import course_of
from budget_dmpc_ros.planning.goals.phase import begun_at_time
from budget_dmpc_ros.planning.goals.relative import RelativeGoal
from budget_dmpc_ros.record.references import LOOK_AT, REFERENCE_POSE, is_tracking, reported_references
from budget_dmpc_ros.scenario.derived.plant import expected_noise
from budget_dmpc_ros.scenario.formation import Formation

_TOLERANCE = 1e-6  # m and rad, beyond the rounding of a plan: a spline or an orbit is evaluated again


class _Origin(NamedTuple):
    """What a status says of a goal that the scenario gave: its step, and the phases that have yet to begin."""

    step: int
    phases_left: int


class ReferenceCheck:
    """The audit's comparison of each reported reference with the one that follows from the scenario and the record.

    A goal that was sent in flight is not in the record, so its reference is taken as it was reported.
    """

    def __init__(self, formation: Formation) -> None:
        self._formation = formation
        self._schedule = formation.goal_schedule
        noise = expected_noise(formation.scenario)
        self._noise = (noise.position, noise.attitude, noise.angular_velocity)
        self._last_matches: dict[int, tuple[_Origin, Goal]] = {}  # by agent

    def check(self, block: FrameBlock, before: StepRecord | None) -> Mask:
        """Check a block that follows the record `before`. Return where a goal may move though plans end at rest."""
        bodies = BodyLookup(self._formation, block, before, self._noise)
        reported = np.array([reported_references(frame) for frame in block.frames])
        times = np.array(block.steps) * self._formation.sample_time
        misses = np.zeros(block.shape)
        end_times = np.zeros(block.shape)
        is_outdated = np.zeros(block.shape, dtype=bool)
        may_move = self._may_move_by_status(block)

        for agent, origin, rows in _stretches(block):
            goal, miss = self._best_match(agent, origin, rows, (reported[:, agent], times, bodies))
            misses[rows, agent] = miss
            if goal:
                trajectory = trajectory_in(goal)
                end_times[rows, agent] = trajectory.end_time if trajectory else 0.0
                may_move[rows, agent] |= bool(goal.look_body)
            is_outdated[rows, agent] = np.array(block.steps)[rows] >= self._next_certain_change(agent, origin)

        text = "its reference is not that of the goal which the scenario gave"
        block.require("reference", misses, _TOLERANCE + block.agreement, text, knowable=False)
        block.flag("reference", is_outdated, "it ignores a trajectory in goal_changes", knowable=False)
        claims_arrival = block.field("statuses", "arrived") > 0
        text = "it claims arrival before its trajectory has ended"
        block.require("status", end_times - times[:, None], _TOLERANCE, text, where=claims_arrival, knowable=False)
        return may_move

    def _may_move_by_status(self, block: FrameBlock) -> Mask:
        """Return where a status gives a tracked goal, or one that was sent and may be looking at a moving body."""
        may_move = np.zeros(block.shape, dtype=bool)
        for row, frame in enumerate(block.frames):
            for agent, status in frame.statuses.items():
                was_sent = status.goal_step > 0 and not status.goal_from_scenario
                may_look_at_body = was_sent and status.look_at.size > 0 and not status.goal_velocity.size
                may_move[row, agent] = may_look_at_body or is_tracking(status, block.problem)
        return may_move

    def _best_match(
        self, agent: int, origin: _Origin, rows: list[int], record: tuple[Array, Array, BodyLookup]
    ) -> tuple[Goal | None, Array]:
        """Return the scenario's goal that some `rows` of a block are nearest to, and by how much each misses it.

        The `record` is the agent's reported references, their times, and the bodies.
        """
        best_goal = None
        least_misses = np.full(len(rows), np.inf)
        for goal in self._candidates(agent, origin):
            misses = _misses(goal, agent, *record)[rows]
            if best_goal is None or misses.sum() < least_misses.sum():
                best_goal = goal
                least_misses = misses
            if least_misses.max() <= _TOLERANCE:
                break
        if best_goal:
            self._last_matches[agent] = origin, best_goal
        return best_goal, least_misses

    def _candidates(self, agent: int, origin: _Origin) -> Iterator[Goal]:
        """Yield each goal that the scenario can have given an agent in that step, the likeliest first."""
        schedule = self._schedule
        last_origin, last_goal = self._last_matches.get(agent, (None, None))
        if last_goal and last_origin == origin:
            yield last_goal
        if agent in schedule.changes.get(origin.step, ()):
            yield schedule.changes[origin.step][agent]
        if origin.step == 0:
            yield schedule.first[agent]

        begun = schedule.phases[: max(len(schedule.phases) - origin.phases_left, 0)]
        for phase in reversed(begun):
            for goal in [phase.goals[agent]] if agent in phase.goals else phase.slots:
                yield begun_at_time(goal, origin.step * self._formation.sample_time)

    def _next_certain_change(self, agent: int, origin: _Origin) -> float:
        """Return the step of an agent's next timed change that cannot be refused, and that no phase can replace."""
        if not self._schedule.phases:
            for step, goals in self._schedule.changes.items():
                if step > origin.step and agent in goals and goals[agent].is_tracked and not goals[agent].leader:
                    return step
        return np.inf


def _stretches(block: FrameBlock) -> Iterator[tuple[int, _Origin, list[int]]]:
    """Yield an agent, an origin and some rows, for each stretch of a block in which it has a goal of the scenario's."""
    for agent in range(len(block.names)):
        origins = [_origin_of(frame.statuses.get(agent)) for frame in block.frames]
        for origin, rows in itertools.groupby(range(len(origins)), key=origins.__getitem__):
            if origin:
                yield agent, origin, list(rows)


def _origin_of(status: Status | None) -> _Origin | None:
    return _Origin(status.goal_step, status.phases_left) if status and status.goal_from_scenario else None


def _misses(goal: Goal, agent: int, reported: Array, times: Array, lookup: BodyLookup) -> Array:
    """Return by how much an agent's `reported` references miss a `goal`, (F,), in metres or radians.

    What the agent cannot have known of another body does not count.
    """
    bodies = {name: lookup.body(name, agent) for name in (goal.leader, goal.look_body) if name}
    resolved = goal.resolved(lambda name: bodies[name].motion)
    expected = resolved.states(times)
    distances, angles = pose_errors(at_rest(reported[:, REFERENCE_POSE]), expected)

    course = course_of(goal)
    if isinstance(course, RelativeGoal):
        leader = bodies[course.body]
        distances -= leader.distances
        if course.turns_with_body:
            distances -= leader.angles * norm(course.offset.states(times)[:, POSITION])
            angles -= leader.angles

    trajectory = trajectory_in(goal)
    if goal.looks:  # guidance chooses the attitude
        angles = norm(reported[:, LOOK_AT] - resolved.look_points(times))
        if goal.look_body:
            angles -= bodies[goal.look_body].distances
    elif trajectory and trajectory.keeps_attitude:
        angles[:] = 0.0

    misses = np.nan_to_num(np.maximum(distances, angles), nan=np.inf, posinf=np.inf).clip(min=0.0)
    for body in bodies.values():
        misses[~body.is_known] = 0.0
    return misses
