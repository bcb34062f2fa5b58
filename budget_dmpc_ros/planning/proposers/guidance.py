"""The base class of guidance. By itself it is the paper's guidance, whose target is the goal."""

import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import NeighbourTable
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, max_pose_errors, pose_error, pose_errors
from budget_dmpc_ros.geometry.vectors import NO_POINTS, Array, norm
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.report import GoalReport, report_goal
from budget_dmpc_ros.planning.proposers.avoidance import ObstacleAvoidance, ObstacleForecast
from budget_dmpc_ros.planning.proposers.context import GuidanceContext, GuidanceTarget
from budget_dmpc_ros.planning.proposers.deadlock import DeadlockResolver
from budget_dmpc_ros.planning.proposers.passing import TIE_BREAKER
from budget_dmpc_ros.planning.proposers.pointing import pointing_attitudes

SETTLED = 2e-3  # share of the arrival tolerance within which translation or rotation is not optimised further
MAX_TURN = 1.0  # rad between the end of the plan and its target
HALF_TURN = math.pi - 0.02  # rad, beyond which the two ways round are as good as each other


class Guidance:
    """The part of an agent's planner that chooses, in each sample, the reference (target) that the MPC's cost tracks.

    This base class targets the goal itself. Its subclasses steer round other agents, or follow transfers.

    Attributes:
        context: The agent's constants.
        deadlock: Counts the samples without progress.
        goal: The agent's goal.
        goal_state: The goal's state in the present sample, (13,), turned towards any point that it looks at.
        replan_period: The samples between two changes of plan.
        avoidance: The obstacles of the present sample, or None if there are none to avoid.
    """

    def __init__(self, context: GuidanceContext) -> None:
        self.context = context
        self.deadlock = DeadlockResolver(context)
        self.goal = context.goal
        self.goal_state = self.goal.initial_state
        self.replan_period = 1
        self.avoidance: ObstacleAvoidance | None = None
        self._step = 0
        self._stages = np.arange(context.horizon + 1.0)

    def set_goals(self, goal: Goal, fleet_goals: Array) -> None:
        """Take this agent's new `goal`, and the states of the whole fleet's goals, (N, 13)."""
        self.goal = goal
        self.goal_state = goal.states(self._now) if goal.is_tracked else goal.initial_state

    def is_jump(self, goal: Goal) -> bool:
        """Whether a `goal` that replaces the present one begins a new manoeuvre."""
        return goal != self.goal

    def restart(self) -> None:
        """Forget the progress made so far."""
        self.deadlock.restart()

    def observe_fleet(self, neighbour_table: NeighbourTable) -> None:
        """Record where the plans in the neighbour table end."""

    def update_goal_state(self, step: int, shift: Array) -> None:
        """Bring `goal_state` up to date for `step`. A goal that looks at a point takes its roll from the `shift`."""
        self._step = step
        self.goal_state = self.goal.states(step * self.context.sample_time)
        if self.goal.looks:
            self.goal_state = self.goal_state.copy()
            line_of_sight = self._lines_of_sight(self.goal_state[None])[0]
            self.goal_state[ATTITUDE] = pointing_attitudes(shift[-1, ATTITUDE], line_of_sight)

    def observe_neighbours(
        self, neighbour_shifts: NeighbourShifts, obstacles: ObstacleForecast | None, written_off: Sequence[int]
    ) -> None:
        """Record the neighbours' shifts, and the obstacles. The agents that are written off are among the obstacles."""

    def choose_target(self, shift: Array) -> GuidanceTarget:
        """Return the target for the `shift`, (H + 1, 13), in a sample in which the agent is free to move."""
        distance, angle = max_pose_errors(shift, self.goal_state)
        return GuidanceTarget(self.goal_state, self._coupling_distance(distance, angle))

    def dodge(self, shift: Array, chosen: GuidanceTarget) -> GuidanceTarget:
        """Return the `chosen` target, adjusted to keep the `shift` away from any obstacles."""
        return self.avoidance.dodge(shift, chosen) if self.avoidance else chosen

    def recovery_target(self, neighbour_shifts: NeighbourShifts, usual: GuidanceTarget) -> GuidanceTarget:
        """Return what replaces the `usual` target while the shift breaks a constraint. It asks for a full budget."""
        return usual._replace(remaining=math.inf)

    def apply_pointing(self, shift: Array, chosen: GuidanceTarget) -> GuidanceTarget:
        """Return the `chosen` target, with each stage of the `shift` turned towards any point that it is to look at."""
        if not self.goal.looks:
            return chosen

        target = np.broadcast_to(chosen.target, shift.shape).copy()
        target[:, ATTITUDE] = pointing_attitudes(shift[:, ATTITUDE], self._lines_of_sight(shift), MAX_TURN)
        _, angles = pose_errors(target, shift)
        angle = float(angles.max())

        translates, _ = chosen.moving
        turns = angle > SETTLED * self.context.arrival.attitude
        remaining = max(chosen.remaining, self._coupling_distance(0.0, angle))
        return chosen._replace(target=target, moving=(translates, turns), remaining=remaining, is_pointing=True)

    def note_progress(self, end: Array) -> None:
        """Record the last state of the accepted plan, after a sample in which the agent was free to move."""
        distance, angle = pose_error(end, self.goal_state)
        remaining = self._remaining_length(distance) + self.context.coupling.attitude_length * angle
        new_side = self.deadlock.update(remaining)
        if self.avoidance and self.avoidance.blocker is not None:  # pressing would only trouble the others
            self.deadlock.halvings = 0
        elif new_side is not None:
            self.set_passing_side(new_side)

    def set_passing_side(self, roll: float) -> None:
        """From now on, pass others on the side that is `roll` radians round from the right."""

    def is_parked(self, plan: Array) -> bool:
        """Whether the whole `plan`, (H + 1, 13), stays within the arrival tolerances of the goal."""
        arrival = self.context.arrival
        distance, angle = max_pose_errors(plan, self.goal_state)
        return distance <= arrival.position and angle <= arrival.attitude

    @property
    def idle_samples(self) -> int:
        """The samples without progress, which decide when the agent is stuck."""
        return self.deadlock.idle_samples

    @property
    def unblocked_reason(self) -> str:
        """Why an agent is stuck although nothing is near it."""
        return "its budget is too small to move"

    @property
    def is_goal_unreachable(self) -> bool:
        """Whether no route leads to the goal."""
        return False

    def route(self) -> Array:
        """Return some points on the agent's route, (K, 3), for display. There are none if it goes straight."""
        return NO_POINTS

    def goal_report(self) -> GoalReport:
        """Return the goal as the status of the present sample is to give it."""
        return report_goal(self.goal, self.goal_state, self._now)

    @property
    def _now(self) -> float:
        """The time of the present sample, in seconds."""
        return self._step * self.context.sample_time

    def _stage_times(self, count: int) -> Array:
        """Return the times of the first `count` stages of the present sample's plan, in seconds."""
        return (self._step + self._stages[:count]) * self.context.sample_time

    def _lines_of_sight(self, states: Array) -> Array:
        """Return the vectors from a plan's first `states` to the points to look at, (K, 3).

        A point within the arrival tolerance lies in no direction, so its vector is zero.
        """
        points = self.goal.look_points(self._stage_times(len(states)))
        vertical = 0.0 if self.context.planar else 1.0  # on a table, a vehicle can only yaw
        lines = (points - states[:, POSITION]) * [1.0, 1.0, vertical]
        return lines * (norm(lines) > self.context.arrival.position)[:, None]

    def _turn_towards_goal(self, attitude: Array, max_turn: float) -> Array:
        """Return `attitude` turned at most `max_turn` radians towards the goal's, so that no Log is taken near π."""
        goal = self.goal_state[ATTITUDE]
        if abs(attitude.dot(goal)) >= math.cos(max_turn / 2):
            return goal

        turn = so3.log(so3.multiply(goal, so3.inverse(attitude)))
        angle = float(norm(turn))
        if angle > HALF_TURN and turn @ TIE_BREAKER < 0:  # so that a formation turns as one
            turn = -turn
        return so3.multiply(so3.exp(turn * (max_turn / angle)), attitude)

    def _remaining_length(self, distance: float) -> float:
        """Return the length of the route to a goal that is `distance` metres away in a straight line."""
        return distance

    def _coupling_distance(self, distance: float, angle: float) -> float:
        """Return the size of a pose error in the coupling metric."""
        return max(distance, self.context.coupling.attitude_length * angle)
