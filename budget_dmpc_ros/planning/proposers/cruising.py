"""Steering between walls. Passing a neighbour costs no budget there, so no reserve is hoarded and flights keep time.

Each agent paces itself to arrive with the one that has furthest to go, and expects the others to do the same.
"""

import math

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, VELOCITY, pose_error
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.proposers.approach import approach, least_time
from budget_dmpc_ros.planning.proposers.briefing import Aim, Briefing
from budget_dmpc_ros.planning.proposers.direct import SETTLED
from budget_dmpc_ros.planning.proposers.steering import STANDING, Pace, Steering

BERTH = 0.07  # separations that are kept free beyond the limit, where that costs nothing
LEADS = (0.1, 1.5)  # the least and most budgets between the end of the plan and its aim
CRUISE = 0.6  # budgets a sample that the end of an unhindered plan keeps up
TRUST = 0.7  # the share of a neighbour's expected motion that is counted on, since it gives way too
SHORTEST_APPROACH = 2  # samples
HOME = 0.5  # share of the arrival tolerance within which a plan ends at the goal


def _unsettled(at_end: float, furthest: float, tolerance: float) -> float:
    if at_end > HOME * tolerance:
        return max(at_end, furthest)
    return 0.0 if furthest > tolerance else at_end


class Cruising(Steering):
    """Leads the end at the speed that gets there when due, past the places where the others will be."""

    sight, given_room, bias, clear = 6.0, 0.0, 1.0, 0.03

    def __init__(self, briefing: Briefing) -> None:
        super().__init__(briefing)
        self.crowd.wanted[0] = min(self.room, BERTH * briefing.coupling.separation.distance)  # not on other edges
        self._times: Array = briefing.sample_time * np.arange(briefing.horizon + 1.0)[:, None]
        self._due: float | None = None  # s from now
        self._speed = 0.0

    def restart(self) -> None:
        super().restart()
        self._due = None

    def aim(self, shift: Array) -> Aim:
        """Each stage has a target of its own, on the way to the aim."""
        briefing, state = self.briefing, shift[0].tolist()
        if self._due is None and self._errors(shift)[0] > SETTLED * briefing.arrival.position:
            trips = [(shift[-1, POSITION].tolist(), self._home)]
            trips += [(end, self.crowd.goal(agent)) for agent, end in self.crowd.ends.items()]
            furthest = max(abs(b - a) for end, goal in trips for a, b in zip(end, goal, strict=True))
            top = min(math.sqrt(furthest * briefing.thrust), briefing.speed)
            self._due = top and furthest / top + top / briefing.thrust
        if self._due is not None:
            self._due -= self.beat * briefing.sample_time
        self._speed = max(map(abs, state[VELOCITY]))
        aim = super().aim(shift)
        if not aim.moving[0]:
            return aim
        end, target = aim.target.tolist()[POSITION], np.empty(shift.shape)
        duration = max(least_time(state, end, briefing.thrust), SHORTEST_APPROACH * briefing.sample_time)
        target[:], target[:, POSITION] = aim.target, approach(state, end, duration, self._times)
        return Aim(target, *aim[1:])

    def _wanting(self, distance: float, angle: float, target: Array, end: Array) -> tuple[float, float]:
        """A plan that ends at the goal is flown as it is: solving again would only put off its last millimetres.

        Once the vehicle is there, what is left is made good.
        """
        arrival, (to_goal, to_attitude) = self.briefing.arrival, pose_error(end, self.goal)
        left = max(to_goal, math.dist(target.tolist()[POSITION], end.tolist()[POSITION]))
        return _unsettled(left, distance, arrival.position), _unsettled(to_attitude, angle, arrival.attitude)

    def _forecast(self, trip: float, distance: float, hurried: bool) -> tuple[float, Pace]:
        stride, step = self.briefing.stride, self.beat * self.briefing.sample_time
        samples = max(0.0 if hurried else self._cruising_time(trip) / step, 1e-9)
        lead = min(max(distance / samples, LEADS[0] * stride), LEADS[1] * stride)
        if self.patience.halvings or self.beat > 1:  # the others are held up too, and will not keep time
            return lead, STANDING
        cruise = CRUISE * stride
        return lead, Pace(TRUST * cruise / min(lead, cruise), max(samples * cruise, distance))

    def _cruising_time(self, trip: float) -> float:
        """How long the end may take over a `trip` along one axis: the time left, less that for braking."""
        thrust, due = self.briefing.thrust, self._due or 0.0
        spare = due * due - 4 * trip / thrust
        if due <= 0 or spare <= 0:
            return 0.0
        return due - max(self._speed / thrust, 0.5 * (due - math.sqrt(spare)))
