"""Where the record shows a body to be on which a goal depends, and how far from there an agent may take it to be."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock
from budget_dmpc_ros.certificate.packets import Status, state_rows
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.state import RATE
from budget_dmpc_ros.geometry.vectors import Array, Mask, norm
from budget_dmpc_ros.planning.goals.base import Goal, Times
from budget_dmpc_ros.scenario.formation import Formation

# How far a smoothed observation can be from the truth, in standard deviations of the noise on one axis. The smoothing
# starts again at six deviations of its innovation, on any of three axes.
_SMOOTHING_DEVIATIONS = 20.0


@dataclass(frozen=True, eq=False)
class RecordedMotion(Goal):
    """The states of a body in the F steps of a block, (F, 13). They are given for those steps' times only."""

    recorded: Array

    def states(self, times: Times) -> Array:
        return self.recorded

    @property
    def moves(self) -> bool:
        return True


class RecordedBody(NamedTuple):
    """An agent's vehicle or an object in the F steps of a block, as one agent should have known it.

    Attributes:
        motion: Its states.
        is_known: Whether the record shows that the agent had news of it, (F,).
        distances, angles: How far the agent's idea of it may be from those states, in m and rad, (F,) each.
    """

    motion: RecordedMotion
    is_known: Mask
    distances: Array
    angles: Array


class BodyLookup:
    """The audit's source of `RecordedBody`s for one block.

    Args:
        formation: What was flown.
        block: The step records.
        before: The step record before the block's first, if there is one.
        noise: The standard deviations of an observed position, attitude and rate, in SI units.
    """

    def __init__(
        self, formation: Formation, block: FrameBlock, before: StepRecord | None, noise: tuple[float, float, float]
    ) -> None:
        self._formation = formation
        self._block = block
        self._earlier_frames = [before, *block.frames[:-1]]
        self._noise = noise

    def body(self, name: str, agent: int) -> RecordedBody:
        """Return the body of that `name`, as an `agent` should have known it."""
        leader = self._formation.index.get(name)
        if leader is None:
            return self._object(self._formation.problem.objects.names.index(name), agent)
        return self._leader(leader, agent)

    def _leader(self, leader: int, agent: int) -> RecordedBody:
        """A follower goes by its leader's plan, or by a reference that is within the arrival tolerances of that."""
        block = self._block
        arrival = self._formation.scenario.controller.arrival
        has_heard = np.array(
            [frame is not None and _has_plan_of(leader, frame.statuses.get(agent)) for frame in self._earlier_frames]
        )
        is_known = has_heard & block.complete[:, leader] & block.continues_chain[:, leader]
        return RecordedBody(
            RecordedMotion(block.plans[:, leader, 0]),
            is_known & block.continues_chain[:, agent],
            np.full(len(is_known), arrival.position),
            np.full(len(is_known), arrival.attitude),
        )

    def _object(self, number: int, agent: int) -> RecordedBody:
        """An agent goes by a smoothed observation, which may be as old as the oldest that is allowed."""
        block = self._block
        objects = block.problem.objects
        states = block.chart_objects[:-1, number]
        is_seen = np.array([_has_seen(number, frame.statuses.get(agent)) for frame in block.frames])

        age = objects.max_age * objects.dynamics.sample_time
        position_noise, attitude_noise, rate_noise = _SMOOTHING_DEVIATIONS * np.array(self._noise)
        distance = position_noise + objects.margin + 2 * objects.forecast_error(np.array([[age]]))[number, 0]
        rates = norm(states[:, RATE]) if self._formation.external else 0.0  # its record is an observation too
        angles = np.broadcast_to(attitude_noise + age * (rate_noise + rates), is_seen.shape)
        is_known = is_seen & np.isfinite(states).all(axis=-1)
        return RecordedBody(RecordedMotion(states), is_known, np.full(len(is_known), distance), angles)


def _has_plan_of(leader: int, status: Status | None) -> bool:
    """Return whether a status shows that its agent received the plan that a `leader` made in that step."""
    return status is not None and not status.missed_packets and not status.held and leader in status.neighbours


def _has_seen(number: int, status: Status | None) -> bool:
    """Return whether a status has an observation of an object."""
    return status is not None and bool(np.isfinite(state_rows(status.objects)[number]).all())
