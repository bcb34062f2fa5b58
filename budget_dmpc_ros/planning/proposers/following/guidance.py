"""Guidance that follows a goal while it moves, and steers to it as to any other once it rests."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.geometry.state import (
    ATTITUDE,
    POSE_MASK,
    POSITION,
    ROTATION,
    max_pose_errors,
    pose_error,
    pose_errors,
)
from budget_dmpc_ros.geometry.vectors import NO_POINTS, Array, nearest_on_chords, norm
from budget_dmpc_ros.model.objective import Following
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.chains import destination
from budget_dmpc_ros.planning.goals.report import GoalReport, report_goal
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.planning.proposers.avoidance import ObstacleForecast
from budget_dmpc_ros.planning.proposers.context import GuidanceContext, GuidanceTarget
from budget_dmpc_ros.planning.proposers.following.course import Course
from budget_dmpc_ros.planning.proposers.following.errors import inputs_along
from budget_dmpc_ros.planning.proposers.following.fleet_survey import FleetSurvey
from budget_dmpc_ros.planning.proposers.following.intercept import Intercept, plan_intercept
from budget_dmpc_ros.planning.proposers.following.lag import LagCounter
from budget_dmpc_ros.planning.proposers.following.looking import looking_rotations
from budget_dmpc_ros.planning.proposers.following.overtaking import passing_offset
from budget_dmpc_ros.planning.proposers.following.pace import Pace, full_pace, leading_pace, longest_lever
from budget_dmpc_ros.planning.proposers.guidance import SETTLED
from budget_dmpc_ros.planning.proposers.steering import SteeringGuidance
from budget_dmpc_ros.planning.proposers.steering_styles import SteeringStyle
from budget_dmpc_ros.planning.proposers.unison import (
    ThrottleWatch,
    attitude_edge,
    in_unison,
    kept_reserves,
    pair_travels,
)
from budget_dmpc_ros.planning.routes.roadmap import is_visible

ARRIVAL_STATES = 3  # of a plan, from the first, that must be on the reference
MAX_LEADING_LAG = 40  # samples without getting nearer, after which a leader steers as any other agent
OFF_COURSE = 0.25  # separations between the end of a plan and its course, beyond which something may be in the way


class FollowingGuidance(SteeringGuidance):
    """Guidance whose target, while the goal moves, is a flight onto the course and along it.

    If a keep-out or an obstacle lies in that flight's way, or the agent has a turn on shared routes, it steers to a
    free point of the course in the meantime. That point then stands in for `goal_state`.

    An agent that others follow flies to a fixed goal in the same way, at a gentler pace. Once it is there, or is held
    up for long, it steers as any other. If a goal rests where another agent has priority, the agent holds a
    sidestep from it.
    """

    def __init__(self, context: GuidanceContext, style: SteeringStyle, goals: GoalTable) -> None:
        self._course = Course(context)
        self._goals = goals
        self._fleet = FleetSurvey(context, goals)
        self._space = dataclasses.replace(context.space, between_samples=True)
        self._lag = LagCounter(context)
        self._full_pace = full_pace(context)
        self._lever: float | None = None  # of its followers, until it has chosen the pace at which to lead them
        self._leading_pace: Pace | None = None  # while it leads others to a fixed goal
        self._destination: Array | None = None  # where it will rest, if it follows a leader to a fixed goal
        self._attitude_edge = attitude_edge(context.coupling)
        self._throttle = ThrottleWatch(context.coupling, patience=context.horizon)
        self._has_tracked_goals = False  # any of the fleet's
        self._next_survey = 0  # a step
        self._reference = context.goal.initial_state[None]  # the goal's states in the first stages
        self._is_moving = False  # the goal, in this sample
        self._course_end: Array | None = None  # where the plan should end, in a sample in which it follows
        self._is_passing = False  # whether another agent lies between there and where it does
        self._last_advance = np.full(3, np.inf)  # where the plan ended when it had last moved by a step length
        self._surroundings: tuple[NeighbourShifts, ObstacleForecast | None, Sequence[int]]
        super().__init__(context, style)

    def set_goals(self, goal: Goal, fleet_goals: Array) -> None:
        if self.is_jump(goal):
            self._course.forget()
            self._throttle.restart()
            self._fleet.forget()
            self._next_survey = 0
        self._has_tracked_goals = any(other.is_tracked for other in self._goals.goals)
        if not self._has_tracked_goals:
            self._fleet.forget()
        self._leading_pace = None
        self._lever = None
        if self._has_tracked_goals and not goal.is_tracked:
            self._lever = longest_lever(self.context.agent, self._goals.goals, self._goals.index)

        new_destination = destination(self._goals.goals, self._goals.index, self.context.agent)
        if not np.array_equal(np.asarray(new_destination), np.asarray(self._destination)):
            self._destination = new_destination
            self._lag.restart()
        super().set_goals(goal, self._with_known_references(fleet_goals))

    def restart(self) -> None:
        super().restart()
        self._lag.restart()

    def update_goal_state(self, step: int, shift: Array) -> None:
        super().update_goal_state(step, shift)
        was_moving = self._is_moving
        self._is_moving = False
        self._course_end = None
        if self._lever is not None:
            self._leading_pace = leading_pace(self.context, self._lever, shift[0], self.goal)
            self._lever = None
        if self._leading_pace and (super().is_parked(shift) or self._lag.samples > MAX_LEADING_LAG):
            self._leading_pace = None
        if not (self.goal.is_tracked or self.goal.look_body or self._leading_pace or was_moving):
            return

        self._course.set_goal(self.goal, self._now)
        self._is_moving = bool(self._leading_pace or self._fleet.holders) or self._does_goal_move(shift)
        if self._is_moving:
            self._reference = self._reference_states(shift)
            return
        if was_moving:
            self.restart()
            self._course.forget()
        self._head_for_goal_state()

    def observe_neighbours(
        self, neighbour_shifts: NeighbourShifts, obstacles: ObstacleForecast | None, written_off: Sequence[int]
    ) -> None:
        super().observe_neighbours(neighbour_shifts, obstacles, written_off)
        self._surroundings = (neighbour_shifts, obstacles, written_off)
        if self._has_tracked_goals and self._step >= self._next_survey:
            period = self._course.survey_period
            self._next_survey = (self._step // period + 1) * period  # so that all agents survey together
            self._survey(obstacles)

    def choose_target(self, shift: Array) -> GuidanceTarget:
        if not self._is_moving:
            return super().choose_target(shift)

        intercept = plan_intercept(
            self.context, self._leading_pace or self._full_pace, self._course, self._now, shift[0]
        )
        obstacle_gaps = self._obstacle_gaps(intercept)
        is_barred = (obstacle_gaps < 0).any() or self._is_walled_off(shift, intercept)
        if self.path_follower.has_schedule or is_barred or self._must_pace_look(shift, intercept):
            rejoin = self._course.first_free_state(self._now + intercept.clock.times[-1])
            if rejoin is not None:
                return self._steer_to(rejoin, shift)

        target = self._follow(shift, intercept)
        if self.avoidance:
            return target._replace(avoid=self.avoidance.half_spaces(shift, 0.5 * np.maximum(obstacle_gaps, 0.0)))
        return target

    def dodge(self, shift: Array, chosen: GuidanceTarget) -> GuidanceTarget:
        """A plan that follows is not pulled aside: its course is clear, and it will not stay where it ends."""
        return chosen if chosen.following else super().dodge(shift, chosen)

    def apply_pointing(self, shift: Array, chosen: GuidanceTarget) -> GuidanceTarget:
        """A plan that follows is pointed already."""
        return chosen if chosen.following else super().apply_pointing(shift, chosen)

    def note_progress(self, end: Array) -> None:
        """Record the plan's last state. An agent that follows makes progress by moving at all."""
        if self._is_moving:
            self._count_lag()
        if self._course_end is None:
            super().note_progress(end)
            return

        self._is_away_from_goal = self._is_passing
        distance = math.dist(end[POSITION], self._course_end)
        has_advanced = math.dist(end[POSITION], self._last_advance) > self.context.step_length
        if has_advanced or distance < self.context.step_length:
            self._last_advance = end[POSITION]
            self.deadlock.restart()
        elif (new_side := self.deadlock.update(distance)) is not None:
            self.set_passing_side(new_side)

    def is_parked(self, plan: Array) -> bool:
        """Whether the plan stays at a goal that rests, or begins on one that moves and has no end still to come."""
        if self._now < self.goal.end_time:
            return False
        if self._leading_pace or not self._is_moving:
            return super().is_parked(plan)
        arrival = self.context.arrival
        distances, angles = pose_errors(plan[:ARRIVAL_STATES], self._reference)
        return bool(distances.max() <= arrival.position and angles.max() <= arrival.attitude)

    @property
    def idle_samples(self) -> int:
        return max(super().idle_samples, self._lag.samples if self._is_moving else 0)

    @property
    def unblocked_reason(self) -> str:
        if math.isinf(self.goal.end_time):
            return f"it does not know where {self.goal.leader or self.goal.look_body} is"
        if self._is_moving:
            return (
                "its reference is not clear" if self._course.has_sidesteps else "it cannot keep up with its reference"
            )
        return super().unblocked_reason

    @property
    def is_goal_unreachable(self) -> bool:
        return self._course_end is None and super().is_goal_unreachable

    def route(self) -> Array:
        return super().route() if self._course_end is None else NO_POINTS

    def goal_report(self) -> GoalReport:
        return report_goal(self.goal, self._reference[0], self._now) if self._is_moving else super().goal_report()

    # The reference.

    def _does_goal_move(self, shift: Array) -> bool:
        """Whether there is anything to follow. An agent that only looks at a body first flies to its place."""
        goal = self.goal
        if self._now < goal.end_time:
            return True

        arrival = self.context.arrival
        times = self._now + self._course.lookahead * np.array([0.0, 0.01, 0.1, 1.0])
        states = self._course.reference_states(times)
        distance, angle = max_pose_errors(states, states[0])
        if distance > SETTLED * arrival.position or angle > SETTLED * arrival.attitude:
            return True
        if not goal.look_body or math.dist(shift[0, POSITION], states[0, POSITION]) > self.context.step_length:
            return False
        return bool(np.ptp(goal.look_points(times), axis=0).max() > SETTLED * arrival.position)

    def _reference_states(self, shift: Array) -> Array:
        """Return the goal's states in the first stages of the plan, turned towards any point that it looks at."""
        times = self._stage_times(ARRIVAL_STATES)
        states = self.goal.states(times).copy()
        if self.goal.looks:
            states[:, ROTATION] = looking_rotations(self.goal, states, times, shift[0, ATTITUDE], self.context.planar)
        return states

    def _survey(self, obstacles: ObstacleForecast | None) -> None:
        """Bring up to date where the nearby agents are heading, and the sidesteps of this agent's course."""
        self.nearby.set_goals(self._fleet.update(self.goal, self.nearby, self._now, self._course.lookahead))
        if (self._is_moving or self._fleet.holders) and not self._leading_pace:
            self._course.survey(self._now, self.nearby, obstacles, self._fleet)

    def _with_known_references(self, fleet_goals: Array) -> Array:
        """Return the states of the fleet's goals, but for those that move, which stay as the last survey found them."""
        if not (self._has_tracked_goals and self._next_survey):
            return fleet_goals
        is_tracked = np.array([goal.is_tracked for goal in self._goals.goals])
        return np.where(is_tracked[:, None], self.nearby.goals, fleet_goals)

    # Following.

    def _follow(self, shift: Array, intercept: Intercept) -> GuidanceTarget:
        """Return the target that flies an `intercept`, round any agent that is in its way."""
        context = self.context
        self._course_end = intercept.course_end
        offset = None
        if self._is_off_course(shift, intercept):
            offset = passing_offset(self.nearby, self._heading_selector, shift[-1, POSITION], intercept.course_end)
        self._is_passing = offset is not None
        if offset is not None:
            intercept = intercept.aside(offset)

        states = intercept.plan_states(self.goal)
        neighbour_shifts = self._surroundings[0]
        if self._attitude_edge:
            states = in_unison(context, self.goal, neighbour_shifts, states, intercept.followed)
        distances, angles = pose_errors(states, shift)
        distance = float(distances.max())
        angle = float(angles.max())
        moving = (distance > SETTLED * context.arrival.position, angle > SETTLED * context.arrival.attitude)
        return GuidanceTarget(
            target=states,
            remaining=self._coupling_distance(distance, angle),
            clearance=self._following_clearances(shift),
            moving=moving,
            following=Following(intercept.shares, inputs_along(context, states)),
            note=self._throttle.note(neighbour_shifts, self._reference),
        )

    def _following_clearances(self, shift: Array) -> Array | None:
        """Return the clearances to keep. References keep agents apart as shared routes do, so few are needed."""
        nearby = self.nearby
        if not (self._style.route_clearance_share or self.context.coupling.further_edges):
            return None
        nearby.distance_to_goal = math.dist(shift[0, POSITION], self._reference[0, POSITION])
        nearby.clearance_share = 0.5**self.deadlock.halvings
        nearby.separation_shares = dict.fromkeys(self._neighbours, self._style.route_clearance_share)
        nearby.separation_shares |= dict.fromkeys(self._agents_without_clearance(), 0.0)
        return self._clearances()

    def _agents_without_clearance(self) -> Sequence[int]:
        """Return the usual agents and this one's followers.

        If a leader backed away from a follower, the follower's reference would move with it, without end.
        """
        return [*super()._agents_without_clearance(), *self._fleet.followers]

    def _clearances(self) -> Array | None:
        """Where goals move, the reserve on a relative attitude is the one that keeps the positions moving."""
        clearances = super()._clearances()
        edge = self._attitude_edge
        if clearances is not None and edge and self._has_tracked_goals:
            coupling = self.context.coupling
            travels = pair_travels(self._surroundings[0])
            clearances[coupling.edges.index(edge)] = kept_reserves(edge, coupling.attitude_length, travels)
        return clearances

    def _is_off_course(self, shift: Array, intercept: Intercept) -> bool:
        """Whether the `shift` ends so far from where it should that something may lie between."""
        separation = self.context.coupling.separation.distance
        return math.dist(shift[-1, POSITION], intercept.course_end) > OFF_COURSE * separation

    # Steering back to the course.

    def _obstacle_gaps(self, intercept: Intercept) -> Array:
        """Return how far an `intercept` that never brakes stays outside each obstacle, (T,)."""
        if self.avoidance is None:
            return np.empty(0)
        obstacles = self.avoidance.obstacles
        times: Array = self.context.sample_time * np.arange(float(obstacles.paths.shape[1]))
        path = intercept.positions(times)
        return (norm(nearest_on_chords(path - obstacles.paths)) - obstacles.radii).min(axis=1)

    def _is_walled_off(self, shift: Array, intercept: Intercept) -> bool:
        """Whether the end of the `shift` is well off the course, with a keep-out between the two."""
        if not (self._space.keep_outs and self._is_off_course(shift, intercept)):
            return False
        return not is_visible(self._space, shift[-1, POSITION], intercept.course_end)

    def _must_pace_look(self, shift: Array, intercept: Intercept) -> bool:
        """Whether the way onto the course leads so far round a point to look at that steering should pace it."""
        if not (self.goal.looks and self._is_off_course(shift, intercept)):
            return False
        point = self.goal.look_points(self._now)
        return self._look_pacer.leads_round(shift[0, POSITION], self._reference[0, POSITION], point)

    def _steer_to(self, rejoin: Array, shift: Array) -> GuidanceTarget:
        """Return steering's target for a goal that rests at the state `rejoin`."""
        self.goal_state = rejoin * POSE_MASK
        self._head_for_goal_state()
        super().observe_neighbours(*self._surroundings)
        return super().choose_target(shift)

    def _is_waiting_for_change(self) -> bool:
        """An agent whose goal moves does not wait: the goal's own motion may free it."""
        return not self._is_moving and super()._is_waiting_for_change()

    def _count_lag(self) -> None:
        """Count a sample off a reference that has no end still to come, unless the agent is getting along a route.

        A follower that lags behind a leader on its way to a fixed goal still gets nearer to where it will rest.
        """
        if self._now < self.goal.end_time < math.inf:
            return
        is_on_route = self._course_end is None and self.path_follower.route.size
        if not is_on_route or self.deadlock.idle_samples:
            state = self._surroundings[0].shift.states[0]
            target = self._reference[0] if self._destination is None else self._destination
            self._lag.update(self._coupling_distance(*pose_error(state, target)))
