"""The agents' goals in a run, at the instant of the states that they are compared with."""

import numpy as np

from budget_dmpc_ros.certificate.frame import Frame
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, VELOCITY, at_rest, pose_errors
from budget_dmpc_ros.geometry.vectors import Array, dot, norm
from budget_dmpc_ros.model.timetable import FIRST, Timetable


class GoalTracker:
    """Each agent's latest goal: the scenario's first one, and then what its statuses say.

    A status gives the goal for its own step. A goal on an orbit moves on from there, and so does the line to a point
    that the agent looks at. So both are brought to the step that is asked about.
    """

    def __init__(self, terms: Terms, goals: Array, timetable: Timetable, *, planar: bool) -> None:
        self._terms = terms
        self._sample_time = timetable.sample_time
        self._planar = planar
        self._goals = goals.copy()
        self._steps = np.zeros(len(goals))
        self._looks = np.full((len(goals), 3), np.nan)
        for (step, agent), point in timetable.looks.items():
            if step == FIRST:
                self._looks[agent] = point

    def add(self, frame: Frame) -> None:
        """Take in the goals that the statuses of a frame give."""
        for agent, status in frame.statuses.items():
            self._goals[agent] = at_rest(status.goal)
            if status.goal_velocity.size == 3:
                self._goals[agent, VELOCITY] = status.goal_velocity
            self._looks[agent] = status.look_at if status.look_at.size == 3 else np.nan
            self._steps[agent] = frame.step

    def states(self, step: int) -> Array:
        """Return the goals at the start of a step, (N, 13), in the rectilinear Hill frame."""
        orbits = self._terms.orbits
        goals = orbits.coasted(self._goals, step - self._steps) if orbits else self._goals.copy()
        return self._terms.chart.to_hill(goals, step * self._sample_time)

    def sights(self, frame: Frame) -> Array:
        """Return the line from each vehicle to the point that it looks at, (N, 3); NaN if it has none."""
        looking = np.isfinite(self._looks).all(axis=1)
        sights = np.full(self._looks.shape, np.nan)
        if looking.any():
            points = self._terms.chart.points(self._looks[looking], frame.step * self._sample_time)
            sights[looking] = points - frame.states[looking, POSITION]
        if self._planar:  # it can only yaw
            sights[looking, 2] = 0.0
        return sights

    def errors(self, frame: Frame) -> tuple[Array, Array]:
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
