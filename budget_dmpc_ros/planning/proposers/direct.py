"""The simplest guidance, which is the paper's: aim at the goal itself."""

import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import Roster
from budget_dmpc_ros.certificate.situation import Situation
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, furthest, pose_error, pose_errors
from budget_dmpc_ros.geometry.vectors import NO_POINTS, Array, norm
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.report import GoalReport, report_goal
from budget_dmpc_ros.planning.proposers.briefing import Aim, Briefing
from budget_dmpc_ros.planning.proposers.dodging import Dodging, Threats
from budget_dmpc_ros.planning.proposers.gaze import facing
from budget_dmpc_ros.planning.proposers.passing import TIE_BREAKER
from budget_dmpc_ros.planning.proposers.patience import Patience

SETTLED = 2e-3  # a part that stays within this share of the arrival tolerance is not optimised further
MOST_TURN = 1.0  # rad between the end of the plan and its aim
HALF_TURN = math.pi - 0.02  # rad, beyond which the two ways round are as good as each other


class Guidance:
    """One agent's `goal`, and its `patience`. Other kinds derive from this one."""

    def __init__(self, briefing: Briefing) -> None:
        self.briefing, self.patience = briefing, Patience(briefing)
        self.goal = briefing.goal
        self.goal_state = self.goal.initial_state  # in the present sample, turned to any point that it looks at
        self._step = 0
        self._stages = np.arange(briefing.horizon + 1.0)
        self.beat = 1  # samples between two changes of plan
        self.dodging: Dodging | None = None

    def retarget(self, goal: Goal, fleet: Array) -> None:
        """Take note of this agent's `goal`, and of the states of the whole `fleet`'s, (N, 13)."""
        self.goal = goal
        self.goal_state = goal.initial_state

    def regard(self, step: int, shift: Array) -> None:
        """Bring `goal_state` up to date for the `shift` of `step`. One that looks at a point may have any roll."""
        self._step = step
        self.goal_state = self.goal.states(step * self.briefing.sample_time)
        if self.goal.looks:
            self.goal_state = self.goal_state.copy()
            self.goal_state[ATTITUDE] = facing(shift[-1, ATTITUDE], self._sights(self.goal_state[None])[0])

    def goal_report(self) -> GoalReport:
        """Return the goal as the status of the present sample is to give it."""
        return report_goal(self.goal, self.goal_state, self._step * self.briefing.sample_time)

    def gaze(self, shift: Array, aim: Aim) -> Aim:
        """The `aim`, with each stage of the `shift` turned towards any point that it is to look at."""
        if not self.goal.looks:
            return aim
        target = np.broadcast_to(aim.target, shift.shape).copy()
        target[:, ATTITUDE] = facing(shift[:, ATTITUDE], self._sights(shift), MOST_TURN)
        angle = float(pose_errors(target, shift)[1].max())
        moving = aim.moving[0], angle > SETTLED * self.briefing.arrival.attitude
        return aim._replace(target=target, moving=moving, remaining=max(aim.remaining, self._combined(0.0, angle)))

    def _stage_times(self, count: int) -> Array:
        """The times of the first `count` stages of the present sample's plan, in seconds."""
        return (self._step + self._stages[:count]) * self.briefing.sample_time

    def _sights(self, states: Array) -> Array:
        """The lines from a plan's first `states` to the points to look at. On a table it can only yaw."""
        points = self.goal.look_points(self._stage_times(len(states)))
        return (points - states[:, POSITION]) * [1.0, 1.0, not self.briefing.planar]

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
        self.patience.restart()

    def see_fleet(self, roster: Roster) -> None:
        """Take note of where the plans in the `roster` end."""

    def face(self, situation: Situation, threats: Threats | None, absent: Sequence[int]) -> None:
        """Take note of the neighbours' shifts, and of what will not give way. That includes the `absent` agents."""

    def aim(self, shift: Array) -> Aim:
        """Where to pull the `shift`, in a sample in which the agent is free to move."""
        distance, angle = self._errors(shift)
        return Aim(self.goal_state, self._combined(distance, angle))

    def escape(self, situation: Situation, aim: Aim) -> Aim:
        """What becomes of the `aim` while the shift breaks a constraint. It then asks for all the budget it can get."""
        return aim._replace(remaining=math.inf)

    def is_parked(self, plan: Array) -> bool:
        """Whether the whole `plan` stays within the arrival tolerances of the goal."""
        arrival, goal = self.briefing.arrival, self.goal_state
        distance, angle = furthest(plan, goal)
        return distance <= arrival.position and angle <= arrival.attitude

    def route(self) -> Array:
        """Some points on its way, unless that is straight."""
        return NO_POINTS

    @property
    def lost(self) -> bool:
        """Whether no way leads to the goal."""
        return False

    def note_progress(self, end: Array) -> None:
        """Note the `end` of the accepted plan, after a sample in which the agent was free to move."""
        distance, angle = pose_error(end, self.goal_state)
        side = self.patience.note(self._left(distance) + self.briefing.coupling.attitude_length * angle)
        if self.dodging and self.dodging.blocker is not None:  # pressing would only trouble the others
            self.patience.halvings = 0
        elif side is not None:
            self.try_side(side)

    def try_side(self, roll: float) -> None:
        """From now on, go round things on the side that is `roll` radians from the right."""

    def _left(self, distance: float) -> float:
        """The length of the way to a goal that is `distance` away."""
        return distance

    def _errors(self, shift: Array) -> tuple[float, float]:
        """The largest distance and angle of the `shift` from the goal."""
        return furthest(shift, self.goal_state)

    def _combined(self, distance: float, angle: float) -> float:
        return max(distance, self.briefing.coupling.attitude_length * angle)
