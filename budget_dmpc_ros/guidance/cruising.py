"""Steering between walls. Passing a neighbour costs no budget there, so no reserve is hoarded and flights keep time.

Each agent paces itself to arrive with the one that has furthest to go, and expects the others to do the same.
"""

import math

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.guidance.approach import approach, least_time
from budget_dmpc_ros.guidance.briefing import Aim, Briefing
from budget_dmpc_ros.guidance.steering import Steering

BERTH = 0.07  # separations that are kept free beyond the limit, where that costs nothing
LEADS = (0.1, 1.5)  # the least and most budgets between the end of the plan and its aim
CRUISE = 0.6  # budgets a sample that the end of an unhindered plan keeps up
TRUST = 0.7  # the share of a neighbour's expected motion that is counted on, since it gives way too
SHORTEST_APPROACH = 2  # samples


class Cruising(Steering):
    """Leads the end at the speed that gets there when due, past the places where the others will be."""

    sight, given_room, bias, clear = 6.0, 0.0, 1.0, 0.03

    def __init__(self, briefing: Briefing) -> None:
        super().__init__(briefing)
        self._wanted[0] = np.minimum(self._wanted[0], BERTH * briefing.coupling.separation.distance)  # not other edges
        self._times: Array = briefing.sample_time * np.arange(briefing.horizon + 1.0)[:, None]
        self._due: float | None = None  # s from now
        self._speed = 0.0

    def restart(self) -> None:
        super().restart()
        self._due = None

    def aim(self, shift: Array) -> Aim:
        """Each stage has a target of its own, on the way to the aim."""
        briefing, state = self.briefing, shift[0]
        if self._due is None:
            furthest = np.abs(self.goal[POSITION] - shift[-1, POSITION]).max()
            furthest = np.fmax.reduce(np.abs(self._goals - self._ends), axis=None, initial=furthest)
            top = min(math.sqrt(furthest * briefing.thrust), briefing.speed)
            self._due = top and furthest / top + top / briefing.thrust
        self._due -= self.beat * briefing.sample_time
        self._speed = max(map(abs, state[VELOCITY].tolist()))
        aim = super().aim(shift)
        if not aim.moving[0]:
            return aim
        end, target = aim.target[POSITION], np.tile(aim.target, (len(shift), 1))
        duration = max(least_time(state, end, briefing.thrust), SHORTEST_APPROACH * briefing.sample_time)
        target[:, POSITION] = approach(state, end, duration, self._times)
        return aim._replace(target=target)

    def _forecast(self, to_goal: Array, distance: float, errands: Array, hurried: bool) -> tuple[float, Array]:
        stride, step = self.briefing.stride, self.beat * self.briefing.sample_time
        samples = max(0.0 if hurried else self._cruising_time(max(map(abs, to_goal.tolist()))) / step, 1e-9)
        lead = min(max(distance / samples, LEADS[0] * stride), LEADS[1] * stride)
        if self.patience.halvings or self.beat > 1:  # the others are held up too, and will not keep time
            return lead, np.zeros(self._ends.shape)
        cruise = CRUISE * stride
        theirs = np.maximum(max(samples, distance / cruise), errands / cruise)
        return lead, (self._goals - self._ends) * (TRUST / min(lead, cruise) / theirs)[:, None]

    def _cruising_time(self, trip: float) -> float:
        """How long the end may take over a `trip` along one axis: the time left, less that for braking."""
        thrust, due = self.briefing.thrust, self._due or 0.0
        spare = due * due - 4 * trip / thrust
        if due <= 0 or spare <= 0:
            return 0.0
        return due - max(self._speed / thrust, 0.5 * (due - math.sqrt(spare)))
