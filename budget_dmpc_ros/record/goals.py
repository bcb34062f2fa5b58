"""The agents' goals in a run, at the instant of the states that they are compared with."""

from collections.abc import Iterator, Sequence

import numpy as np

from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, pose_errors
from budget_dmpc_ros.geometry.vectors import Array, dot, norm
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.report import reported_goal


class GoalTracker:
    """Each agent's latest goal: the scenario's `first` one, and then what its statuses say.

    A status gives the goal for its own step. A goal on an orbit moves on from there, and so does the line to a point
    that the agent looks at. So both are brought to the step that is asked about.
    """

    def __init__(self, terms: TightenedProblem, first: Sequence[Goal], *, sample_time: float, planar: bool) -> None:
        self._terms = terms
        self._first = first
        self._sample_time = sample_time
        self._planar = planar
        self._statuses: dict[int, Status] = {}

    def add(self, frame: StepRecord) -> None:
        """Take in the goals that the statuses of a frame give."""
        self._statuses.update(frame.statuses)

    def states(self, step: int) -> Array:
        """Return the goals at the start of a step, (N, 13), in the rectilinear Hill frame."""
        states = np.array([goal.states(age) for goal, age in self._goals(step)])
        return self._terms.chart.to_hill(states, step * self._sample_time)

    def sights(self, frame: StepRecord) -> Array:
        """Return the line from each vehicle to the point that it looks at, (N, 3); NaN if it has none."""
        targets = np.array([goal.look_points(age) for goal, age in self._goals(frame.step)])
        looking = np.isfinite(targets).all(axis=1)
        sights = np.full(targets.shape, np.nan)
        if looking.any():
            points = self._terms.chart.positions_to_hill(targets[looking], frame.step * self._sample_time)
            sights[looking] = points - frame.states[looking, POSITION]
        if self._planar:  # it can only yaw
            sights[looking, 2] = 0.0
        return sights

    def errors(self, frame: StepRecord) -> tuple[Array, Array]:
        """Return each vehicle's distance and angle from its goal, (N,) each.

        Under `look_at`, the angle is that between the body's x axis and the line to the point. Roll is free.
        """
        distances, angles = pose_errors(frame.states, self.states(frame.step))
        sights = self.sights(frame)
        looking = np.isfinite(sights).all(axis=1)
        if looking.any():
            ahead = so3.to_matrix(frame.states[looking, ATTITUDE])[..., 0]
            angles[looking] = np.arctan2(norm(np.cross(ahead, sights[looking])), dot(ahead, sights[looking]))
        return distances, angles

    def _goals(self, step: int) -> Iterator[tuple[Goal, float]]:
        """Each agent's goal, and the seconds from that goal's time 0 to the start of `step`."""
        for agent, first in enumerate(self._first):
            if status := self._statuses.get(agent):
                yield reported_goal(status, self._terms.orbits), (step - status.step) * self._sample_time
            else:
                yield first, step * self._sample_time
