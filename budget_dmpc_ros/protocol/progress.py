"""Whether an agent is stuck, and on what."""

import math

import numpy as np

from budget_dmpc_ros.certificate.checks import keep_out_depth
from budget_dmpc_ros.geometry.state import POSITION, VELOCITY, pose_error, pose_errors
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.guidance import Guidance
from budget_dmpc_ros.protocol.sample import Sample
from budget_dmpc_ros.protocol.timing import patience_for_outage
from budget_dmpc_ros.scenario.formation import Formation


class Progress:
    """Counts the samples in which an agent got no nearer, apart from those in which it was not free to move."""

    def __init__(self, formation: Formation) -> None:
        self._formation, self._troubled, self._nearest = formation, 0, math.inf
        self._speed = 0.0  # at the end of a plan that cannot stop within its horizon
        self._limit = formation.scenario.controller.arrival.stuck_after
        self._blockers: dict[str, None] = {}

    def is_parked(self, plan: Array, goal: Array) -> bool:
        """Whether the whole `plan` stays within the arrival tolerances of `goal`."""
        arrival = self._formation.scenario.controller.arrival
        if pose_error(plan[0], goal)[0] > arrival.position:
            return False
        distance, angle = pose_errors(plan, goal)
        return bool(distance.max() <= arrival.position and angle.max() <= arrival.attitude)

    def stuck(self, sample: Sample, guidance: Guidance, arrived: bool, told_to_hold: bool) -> str:
        """What blocks the agent after this `sample`; empty unless it has been so for `arrival.stuck_after` samples."""
        if arrived:
            guidance.restart()
        # Guidance sees neither the samples in which the agent holds, nor past its starting afresh.
        trouble = "" if arrived or told_to_hold else sample.held or "".join(sample.failures[-1:])
        distance = pose_error(sample.shift.states[-1], guidance.goal)[0]
        self._troubled += 1
        speed = math.hypot(*sample.shift.states[-1, VELOCITY].tolist())
        braking, self._speed = self._formation.rests and 1e-6 < speed < self._speed, speed
        if not trouble or braking or distance < self._nearest - self._formation.max_budget:
            self._troubled, self._nearest = 0, distance
        if self._troubled >= patience_for_outage(self._formation):
            return trouble
        if guidance.idle < self._limit // 2:
            self._blockers.clear()
            return ""
        self._blockers |= dict.fromkeys(self._touching(sample))
        if guidance.idle < self._limit or told_to_hold:
            return ""
        assert sample.outcome is not None
        fault = sample.outcome.complaint or "its budget is too small to move"
        return "blocked by " + ", ".join(list(self._blockers)[:8]) if self._blockers else fault

    def _touching(self, sample: Sample) -> list[str]:
        """The constraints that the end of the shift is within two budgets of."""
        formation, situation, space = self._formation, sample.situation, self._formation.workspace
        assert situation is not None
        reach = 2 * formation.max_budget
        numbers, rows = np.nonzero(situation.reserve[..., -1] < reach * formation.lipschitz[:, None])
        found = [
            f"{formation.names[situation.neighbours[row]]} ({formation.edges[q].name})"
            for q, row in zip(numbers, rows, strict=True)
        ]
        near = keep_out_depth(formation, sample.shift.states)[:, -1] > -reach
        found += [f"the keep-out at {center.tolist()}" for center in space.centers[near]]
        if space.box is not None and (np.abs(sample.shift.states[-1, POSITION]) > space.box - reach).any():
            found.append("the box")
        return found
