"""The simplest guidance, which is the paper's: aim at the goal itself."""

import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.induction import Situation
from budget_dmpc_ros.geometry.state import POSITION, pose_error, pose_errors
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.guidance.briefing import Aim, Briefing
from budget_dmpc_ros.guidance.dodging import Dodging, Threats
from budget_dmpc_ros.guidance.patience import Patience


class Guidance:
    """One agent's `goal`, and its `patience`. Other kinds derive from this one."""

    aims_at_goal = True  # so a record is enough to compute its costs again

    def __init__(self, briefing: Briefing) -> None:
        self.briefing, self.patience = briefing, Patience(briefing)
        self.goal: Array = briefing.goals[briefing.agent]
        self.beat = 1  # samples between two changes of plan
        self.dodging: Dodging | None = None

    def retarget(self, goals: Array) -> None:
        """Take note of the fleet's goals, (N, 13)."""
        self.goal = goals[self.briefing.agent]

    def restart(self) -> None:
        """Forget the progress made so far."""
        self.patience.restart()

    def see(self, agents: Indices, ends: Array) -> None:
        """Take note of the positions at which some `agents`' plans end."""

    def face(self, threats: Threats | None, absent: Sequence[int], end: Array) -> None:
        """Take note of what will not give way to a plan with that `end`. That includes the `absent` agents."""

    def aim(self, shift: Array) -> Aim:
        """Where to pull the `shift`, in a sample in which the agent is free to move."""
        distance, angle = self._errors(shift)
        return Aim(self.goal, self._combined(distance, angle))

    def escape(self, situation: Situation, aim: Aim) -> Aim:
        """What becomes of the `aim` while the shift breaks a constraint. It then asks for all the budget it can get."""
        return aim._replace(remaining=math.inf)

    def is_parked(self, plan: Array) -> bool:
        """Whether the whole `plan` stays within the arrival tolerances of the goal."""
        arrival, goal = self.briefing.arrival, self.goal
        if math.dist(plan[0, POSITION].tolist(), goal[POSITION].tolist()) > arrival.position:
            return False
        distance, angle = pose_errors(plan, goal)
        return bool(distance.max() <= arrival.position and angle.max() <= arrival.attitude)

    def route(self) -> Array:
        """Some points on its way, unless that is straight."""
        return np.empty((0, 3))

    @property
    def lost(self) -> bool:
        """Whether no way leads to the goal."""
        return False

    def note_progress(self, end: Array) -> None:
        """Note the `end` of the accepted plan, after a sample in which the agent was free to move."""
        distance, angle = pose_error(end, self.goal)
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
        distances, angles = pose_errors(shift, self.goal)
        return max(distances.tolist()), max(angles.tolist())

    def _combined(self, distance: float, angle: float) -> float:
        return max(distance, self.briefing.coupling.attitude_length * angle)
