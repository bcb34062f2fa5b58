"""Decides whether an agent has arrived or is stuck, and names what blocks it."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.round_results import SampleConclusion
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.single_agent.pose import PoseConstraint
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.proposers.deadlock import MIN_PATIENCE
from budget_dmpc_ros.planning.proposers.guidance import Guidance

MIN_BRAKING_SPEED = 1e-6  # m/s at the end of a plan, above which the agent may still be braking
BLOCKING_DISTANCE = 2.0  # step lengths from a constraint within which that may be what blocks
MAX_NAMED_BLOCKERS = 8
MIN_LAPSES = 3  # times that an agent loses a moving goal, before it is said not to keep it


class ArrivalStatus(NamedTuple):
    """The verdict on an agent's progress after one sample.

    Attributes:
        arrived: Whether its plan stays at the goal, and its vehicle tracks that plan.
        stuck: What blocks the agent. It is empty unless the block has lasted.
    """

    arrived: bool
    stuck: str


class _LapseCounter:
    """A count of the times that an agent has lost its goal, since it last kept the goal for `steady_samples` in a row.

    Attributes:
        count: Those times.
        samples: The samples since the first of them.
    """

    def __init__(self, steady_samples: int) -> None:
        self.count = 0
        self.samples = 0
        self._steady_samples = steady_samples
        self._arrived_samples = 0  # in a row, up to now
        self._goal: Goal | None = None

    def update(self, goal: Goal, arrived: bool) -> None:
        """Record a sample. Another `goal` begins the count again."""
        if self._arrived_samples and not arrived:
            self.count += 1
        self._arrived_samples = self._arrived_samples + 1 if arrived else 0
        if self._arrived_samples >= self._steady_samples or goal != self._goal:
            self.count = 0
        self.samples = self.samples + 1 if self.count else 0
        self._goal = goal


class ProgressMonitor:
    """The judge of whether one agent has arrived at its goal or is stuck, and of the reason to give the user.

    Args:
        guidance: Counts the samples without progress in which the agent was free to move.
        limits: The agent's own constraints and terminal set.
        outage_samples: How many samples of holding or of failed checks are waited out before the agent is stuck.
    """

    def __init__(self, guidance: Guidance, limits: AgentLimits, outage_samples: float) -> None:
        self._guidance = guidance
        self._context = guidance.context
        self._terminal = limits.terminal
        self._pose_constraints = [each for each in limits.constraints if isinstance(each, PoseConstraint)]
        self._outage_samples = outage_samples
        self._troubled_samples = 0
        self._distance_before_trouble = math.inf
        self._residual_speed = 0.0
        self._blockers: dict[str, None] = {}  # an ordered set of names
        self._lapses = _LapseCounter(self._context.horizon)

    def assess(self, conclusion: SampleConclusion, failure_reason: str, *, told_to_hold: bool) -> ArrivalStatus:
        """Return the verdict after a sample. The `failure_reason` is that of the sample's solve, or empty."""
        review = conclusion.decision.announcement.review
        plan = conclusion.decision.accepted.plan
        arrived = not conclusion.tracking.failures and self._guidance.is_parked(plan.states)
        if arrived:
            self._guidance.restart()

        # Guidance does not count the samples in which the agent holds, and forgets its count when a chain restarts.
        trouble = ""
        if not (arrived or told_to_hold):
            last_failure = conclusion.failures[-1] if conclusion.failures else ""
            trouble = review.hold_reason or last_failure
        if self._has_trouble_lasted(trouble, review.neighbour_shifts.shift.states[-1]):
            return ArrivalStatus(arrived, trouble)

        if not told_to_hold and self._keeps_losing_goal(arrived):
            lost = "its line of sight" if self._guidance.goal.looks else "its reference"
            return ArrivalStatus(arrived, f"it keeps losing {lost}, by more than controller.arrival allows")

        if self._guidance.deadlock.idle_samples >= min(self._context.arrival.stuck_after, MIN_PATIENCE):
            avoidance = self._guidance.avoidance
            blocker = avoidance.stationary_blocker_name if avoidance else ""
            if blocker:
                return ArrivalStatus(arrived, "" if arrived else f"its goal is blocked by {blocker}")
            if self._guidance.is_goal_unreachable:
                return ArrivalStatus(arrived, "no way leads to its goal")
        return ArrivalStatus(arrived, self._deadlock_reason(review.neighbour_shifts, failure_reason, told_to_hold))

    def _keeps_losing_goal(self, arrived: bool) -> bool:
        """Count this sample, and return whether the agent is off a moving goal that it has long failed to keep."""
        goal = self._guidance.goal
        if not (goal.moves or goal.look_body):
            return False
        lapses = self._lapses
        lapses.update(goal, arrived)
        return not arrived and lapses.count >= MIN_LAPSES and lapses.samples >= self._outage_samples

    def _has_trouble_lasted(self, trouble: str, end: Array) -> bool:
        """Count this sample, and return whether `trouble` has outlasted an outage.

        The count starts again whenever the `end` of the shift brakes, or gets nearer to the goal by a step length.
        """
        distance = math.dist(end[POSITION].tolist(), self._guidance.goal_state[POSITION].tolist())
        is_nearer = distance < self._distance_before_trouble - self._context.step_length
        residual_speed = self._terminal.residual_speed(end)
        is_braking = MIN_BRAKING_SPEED < residual_speed < self._residual_speed
        self._residual_speed = residual_speed

        self._troubled_samples += 1
        if not trouble or is_braking or is_nearer:
            self._troubled_samples = 0
            self._distance_before_trouble = distance
        return self._troubled_samples >= self._outage_samples

    def _deadlock_reason(self, neighbour_shifts: NeighbourShifts, failure_reason: str, told_to_hold: bool) -> str:
        """Return why an agent that is free to move makes no progress, or an empty string if it is not yet stuck.

        The blockers are gathered over the second half of the wait.
        """
        idle_samples = self._guidance.idle_samples
        stuck_after = self._context.arrival.stuck_after
        if idle_samples < stuck_after // 2:
            self._blockers.clear()
            return ""

        self._blockers |= dict.fromkeys(self._near_constraints(neighbour_shifts))
        if idle_samples < stuck_after or told_to_hold:
            return ""
        if self._blockers:
            return "blocked by " + ", ".join(list(self._blockers)[:MAX_NAMED_BLOCKERS])
        return failure_reason or self._guidance.unblocked_reason

    def _near_constraints(self, neighbour_shifts: NeighbourShifts) -> list[str]:
        """Return the names of the neighbours, obstacles and own constraints that the end of the shift is near."""
        coupling = self._context.coupling
        reach = BLOCKING_DISTANCE * self._context.step_length
        path = neighbour_shifts.shift.states[:, POSITION]

        names = []
        is_tight = neighbour_shifts.reserve[..., -1] < reach * coupling.lipschitz[:, None]
        for edge, row in np.argwhere(is_tight):
            neighbour = coupling.names[neighbour_shifts.neighbours[row]]
            names.append(f"{neighbour} ({coupling.edges[edge].name})")

        avoidance = self._guidance.avoidance
        if avoidance:
            near_rows = np.flatnonzero(avoidance.gaps(path[-1]) < reach)
            names += [avoidance.obstacles.names[row] for row in near_rows]

        space = self._context.space
        for shapes, contacts in space.nearby_stages(path[None, -2:], reach):
            names += map(shapes.label, contacts.shape_indices.tolist())
        if space.box and (space.box.excess(path[-1]) > -reach).any():
            names.append("the box")

        end = neighbour_shifts.shift.states[-1]
        turn = BLOCKING_DISTANCE * self._context.step_angle
        for constraint in self._pose_constraints:
            reserve = -constraint.value(end) - constraint.margin
            if reserve < constraint.per_metre * reach + constraint.per_radian * turn:
                names.append(f"its {constraint.name}")
        return names
