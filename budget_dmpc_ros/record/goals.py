"""The agents' goals in a run, at the instant of the states that they are compared with."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, pose_errors
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.report import reported_goal
from budget_dmpc_ros.record.references import is_tracking, pointing_errors


class GoalTracker:
    """The record of each agent's current goal during a run, against which its errors are measured.

    A goal is the scenario's at first, and then the one in the agent's latest status. A status gives the goal for its
    own step. A goal on an orbit moves on from there, and so does the line to a point that the agent looks at. So both
    are brought to the step that is asked about. A tracked goal cannot be foreseen from a status, and stays where it
    was last reported.
    """

    def __init__(
        self, problem: TightenedProblem, initial_goals: Sequence[Goal], *, sample_time: float, planar: bool
    ) -> None:
        self._problem = problem
        self._initial_goals = initial_goals
        self._sample_time = sample_time
        self._planar = planar
        self._latest_statuses: dict[int, Status] = {}
        self._reported_frames: deque[StepRecord] = deque(maxlen=2)  # the last that had any status

    def add(self, frame: StepRecord) -> None:
        """Take in the goals that the statuses of a step record give."""
        self._latest_statuses.update(frame.statuses)
        if frame.statuses:
            self._reported_frames.append(frame)

    def tracked_agents(self) -> list[int]:
        """Return the agents whose latest status gives a tracked goal."""
        return [agent for agent, status in self._latest_statuses.items() if is_tracking(status, self._problem)]

    def states(self, step: int) -> Array:
        """Return the goals at the start of a step, (N, 13), in the rectilinear Hill frame."""
        states = np.array([goal.states(age) for goal, age in self._goals_with_ages(step)])
        return self._problem.chart.to_hill(states, step * self._sample_time)

    def lines_of_sight(self, frame: StepRecord) -> Array:
        """Return the line from each vehicle to the point that it looks at, (N, 3); NaN if it has none."""
        targets = np.array([goal.look_points(age) for goal, age in self._goals_with_ages(frame.step)])
        is_looking = np.isfinite(targets).all(axis=1)
        lines = np.full(targets.shape, np.nan)
        if is_looking.any():
            points = self._problem.chart.positions_to_hill(targets[is_looking], frame.step * self._sample_time)
            lines[is_looking] = points - frame.states[is_looking, POSITION]
        if self._planar:  # a planar vehicle can only yaw
            lines[is_looking, 2] = 0.0
        return lines

    def errors(self, frame: StepRecord) -> tuple[Array, Array]:
        """Return each vehicle's distance and angle from its goal, (N,) each.

        Under `look_at`, the angle is that between the body's x axis and the line to the point. Roll is free.
        The frame that closes a run has no references, so where one moves, the errors are those of the last step.
        """
        distances, angles = self._errors_from_latest_goals(frame)
        if self._reported_frames and not frame.statuses:
            last_frame = self._reported_frames[-1]
            agents = [agent for agent in last_frame.statuses if self._cannot_be_foreseen(agent)]
            if agents:
                last_distances, last_angles = self._errors_from_latest_goals(last_frame)
                distances[agents] = last_distances[agents]
                angles[agents] = last_angles[agents]
        return distances, angles

    def _cannot_be_foreseen(self, agent: int) -> bool:
        """Return whether an agent's goal is tracked, or the point that it looks at has just moved."""
        status = self._latest_statuses[agent]
        earlier = self._reported_frames[0].statuses.get(agent, status)
        point_moves = status.look_at.size == earlier.look_at.size and bool((status.look_at != earlier.look_at).any())
        return point_moves or is_tracking(status, self._problem)

    def _errors_from_latest_goals(self, frame: StepRecord) -> tuple[Array, Array]:
        distances, angles = pose_errors(frame.states, self.states(frame.step))
        lines = self.lines_of_sight(frame)
        is_looking = np.isfinite(lines).all(axis=1)
        if is_looking.any():
            angles[is_looking] = pointing_errors(frame.states[is_looking, ATTITUDE], lines[is_looking])
        return distances, angles

    def _goals_with_ages(self, step: int) -> Iterator[tuple[Goal, float]]:
        """Yield each agent's goal, and the seconds from that goal's time 0 to the start of a step."""
        for agent, initial_goal in enumerate(self._initial_goals):
            status = self._latest_statuses.get(agent)
            if status:
                yield reported_goal(status, self._problem.orbits), (step - status.step) * self._sample_time
            else:
                yield initial_goal, step * self._sample_time
