"""The simplest guidance, which is the paper's: aim at the goal itself."""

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

SETTLED = 2e-3  # a part that stays within this share of the arrival tolerance is not optimised further
MAX_TURN = 1.0  # rad between the end of the plan and its aim
HALF_TURN = math.pi - 0.02  # rad, beyond which the two ways round are as good as each other


class Guidance:
    """One agent's `goal`, and its `patience`. Other kinds derive from this one."""

    def __init__(self, briefing: GuidanceContext) -> None:
        self.context, self.deadlock = briefing, DeadlockResolver(briefing)
        self.goal = briefing.goal
        self.goal_state = self.goal.initial_state  # in the present sample, turned to any point that it looks at
        self._step = 0
        self._stages = np.arange(briefing.horizon + 1.0)
        self.replan_period = 1  # samples between two changes of plan
        self.avoidance: ObstacleAvoidance | None = None

    def set_goals(self, goal: Goal, fleet: Array) -> None:
        """Take note of this agent's `goal`, and of the states of the whole `fleet`'s, (N, 13)."""
        self.goal = goal
        self.goal_state = goal.initial_state

    def update_goal_state(self, step: int, shift: Array) -> None:
        """Bring `goal_state` up to date for the `shift` of `step`. One that looks at a point may have any roll."""
        self._step = step
        self.goal_state = self.goal.states(step * self.context.sample_time)
        if self.goal.looks:
            self.goal_state = self.goal_state.copy()
            self.goal_state[ATTITUDE] = pointing_attitudes(shift[-1, ATTITUDE], self._sights(self.goal_state[None])[0])

    def goal_report(self) -> GoalReport:
        """Return the goal as the status of the present sample is to give it."""
        return report_goal(self.goal, self.goal_state, self._step * self.context.sample_time)

    def apply_pointing(self, shift: Array, aim: GuidanceTarget) -> GuidanceTarget:
        """The `aim`, with each stage of the `shift` turned towards any point that it is to look at."""
        if not self.goal.looks:
            return aim
        target = np.broadcast_to(aim.target, shift.shape).copy()
        target[:, ATTITUDE] = pointing_attitudes(shift[:, ATTITUDE], self._sights(shift), MAX_TURN)
        angle = float(pose_errors(target, shift)[1].max())
        moving = aim.moving[0], angle > SETTLED * self.context.arrival.attitude
        return aim._replace(target=target, moving=moving, remaining=max(aim.remaining, self._combined(0.0, angle)))

    def _stage_times(self, count: int) -> Array:
        """The times of the first `count` stages of the present sample's plan, in seconds."""
        return (self._step + self._stages[:count]) * self.context.sample_time

    def _sights(self, states: Array) -> Array:
        """The lines from a plan's first `states` to the points to look at. On a table it can only yaw."""
        points = self.goal.look_points(self._stage_times(len(states)))
        return (points - states[:, POSITION]) * [1.0, 1.0, not self.context.planar]

    def _turn(self, attitude: Array, most: float) -> Array:
        """An attitude at most `most` radians towards the goal's, so that the solver never meets a Log near π."""
        goal = self.goal_state[ATTITUDE]
        if abs(attitude.dot(goal)) >= math.cos(most / 2):
            return goal
        turn = so3.log(so3.multiply(goal, so3.inverse(attitude)))
        angle = float(norm(turn))
        if angle > HALF_TURN and turn @ TIE_BREAKER < 0:  # so that a formation turns as one
            turn = -turn
        return so3.multiply(so3.exp(turn * (most / angle)), attitude)

    def restart(self) -> None:
        """Forget the progress made so far."""
        self.deadlock.restart()

    def observe_fleet(self, roster: NeighbourTable) -> None:
        """Take note of where the plans in the `roster` end."""

    def observe_neighbours(
        self, situation: NeighbourShifts, threats: ObstacleForecast | None, absent: Sequence[int]
    ) -> None:
        """Take note of the neighbours' shifts, and of what will not give way. That includes the `absent` agents."""

    def choose_target(self, shift: Array) -> GuidanceTarget:
        """Where to pull the `shift`, in a sample in which the agent is free to move."""
        distance, angle = self._errors(shift)
        return GuidanceTarget(self.goal_state, self._combined(distance, angle))

    def recovery_target(self, situation: NeighbourShifts, aim: GuidanceTarget) -> GuidanceTarget:
        """What becomes of the `aim` while the shift breaks a constraint. It then asks for all the budget it can get."""
        return aim._replace(remaining=math.inf)

    def is_parked(self, plan: Array) -> bool:
        """Whether the whole `plan` stays within the arrival tolerances of the goal."""
        arrival, goal = self.context.arrival, self.goal_state
        distance, angle = max_pose_errors(plan, goal)
        return distance <= arrival.position and angle <= arrival.attitude

    def route(self) -> Array:
        """Some points on its way, unless that is straight."""
        return NO_POINTS

    @property
    def is_goal_unreachable(self) -> bool:
        """Whether no way leads to the goal."""
        return False

    def note_progress(self, end: Array) -> None:
        """Note the `end` of the accepted plan, after a sample in which the agent was free to move."""
        distance, angle = pose_error(end, self.goal_state)
        side = self.deadlock.note(self._left(distance) + self.context.coupling.attitude_length * angle)
        if self.avoidance and self.avoidance.blocker is not None:  # pressing would only trouble the others
            self.deadlock.halvings = 0
        elif side is not None:
            self.set_passing_side(side)

    def set_passing_side(self, roll: float) -> None:
        """From now on, go round things on the side that is `roll` radians from the right."""

    def _left(self, distance: float) -> float:
        """The length of the way to a goal that is `distance` away."""
        return distance

    def _errors(self, shift: Array) -> tuple[float, float]:
        """The largest distance and angle of the `shift` from the goal."""
        return max_pose_errors(shift, self.goal_state)

    def _combined(self, distance: float, angle: float) -> float:
        return max(distance, self.context.coupling.attitude_length * angle)
