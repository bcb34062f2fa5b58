"""How fast steering leads the end of a plan to its goal. There is one way for a rationed budget, and one for a free."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, VELOCITY, pose_error
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.proposers.approach import approach_positions, least_time
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.guidance import SETTLED
from budget_dmpc_ros.planning.proposers.nearby_agents import NearbyAgents

LEAD = 4.0  # budgets between the end of the plan and its aim
TIMED_LEADS = (0.1, 1.5)  # the least and the most of that, for an agent that keeps time
CRUISE = 0.6  # budgets a sample that the end of an unhindered plan keeps up
TRUST = 0.7  # the share of a neighbour's expected motion that is counted on, since it gives way too
SHORTEST_APPROACH = 2  # samples
HOME = 0.5  # share of the arrival tolerance within which a plan ends at the goal


class NeighbourPace(NamedTuple):
    """How the ends of the others' plans are expected to move towards their goals.

    Attributes:
        most: The metres that one moves for each metre that the own end does.
        errand: One that has fewer metres than this to go is slower in proportion.
    """

    most: float
    errand: float


STANDING = NeighbourPace(0.0, 1.0)


class Pacing(ABC):
    """The part of steering that decides its speed."""

    def __init__(self, briefing: GuidanceContext) -> None:
        self._briefing = briefing

    def restart(self) -> None:  # noqa: B027
        """Begin a new manoeuvre."""

    def update(self, shift: Array, distance: float, crowd: NearbyAgents, beat: int) -> None:  # noqa: B027
        """Begin a sample whose `shift` strays `distance` metres from the goal. The next is `beat` samples later."""

    @abstractmethod
    def lead(self, trip: float, distance: float, *, hurried: bool, pressing: bool) -> tuple[float, NeighbourPace]:
        """Return how many metres to lead the end by, and the pace of the others.

        Args:
            trip: The most that the end has to go along one axis, in metres.
            distance: The length of its way, in metres.
            hurried: Whether others wait for it, on a route that they share.
            pressing: Whether it has been held up, and has lost patience.
        """

    @abstractmethod
    def errors(self, errors: tuple[float, float], pull: float, end: Array, goal: Array) -> tuple[float, float]:
        """Return the distance and the angle that a solve should still remove.

        Args:
            errors: The largest distance and angle of the shift from the goal.
            pull: The distance from the end of the shift to its aim.
            end: The last state of the shift, (13,).
            goal: The goal's state, (13,).
        """

    @abstractmethod
    def targets(self, shift: Array, aim: Array) -> Array:
        """Return what the stages are pulled towards, (13,) or (H + 1, 13), while the end is led to `aim`, (13,)."""


class FixedLead(Pacing):
    """Leads the end as fast as its budget allows. A rationed budget allows no forecast of anyone's speed."""

    def lead(self, trip: float, distance: float, *, hurried: bool, pressing: bool) -> tuple[float, NeighbourPace]:
        return LEAD * self._briefing.step_length, STANDING

    def errors(self, errors: tuple[float, float], pull: float, end: Array, goal: Array) -> tuple[float, float]:
        distance, angle = errors
        return max(distance, pull), angle

    def targets(self, shift: Array, aim: Array) -> Array:
        return aim


class TimedArrival(Pacing):
    """Leads the end so as to arrive with the agent that has furthest to go, and expects the others to do the same."""

    def __init__(self, briefing: GuidanceContext) -> None:
        super().__init__(briefing)
        self._stage_times: Array = briefing.sample_time * np.arange(briefing.horizon + 1.0)[:, None]
        self._due: float | None = None  # seconds from now
        self._speed = 0.0  # the largest along any axis
        self._beat = 1

    def restart(self) -> None:
        self._due = None

    def update(self, shift: Array, distance: float, crowd: NearbyAgents, beat: int) -> None:
        briefing = self._briefing
        if self._due is None and distance > SETTLED * briefing.arrival.position:
            self._due = self._longest_flight(shift[-1], crowd)
        if self._due is not None:
            self._due -= beat * briefing.sample_time
        self._speed = max(map(abs, shift[0].tolist()[VELOCITY]))
        self._beat = beat

    def lead(self, trip: float, distance: float, *, hurried: bool, pressing: bool) -> tuple[float, NeighbourPace]:
        stride = self._briefing.step_length
        seconds = 0.0 if hurried else self._cruising_time(trip)
        samples = max(seconds / (self._beat * self._briefing.sample_time), 1e-9)
        lead = min(max(distance / samples, TIMED_LEADS[0] * stride), TIMED_LEADS[1] * stride)
        if pressing or self._beat > 1:  # the others are held up too, and will not keep time
            return lead, STANDING
        cruise = CRUISE * stride
        return lead, NeighbourPace(TRUST * cruise / min(lead, cruise), max(samples * cruise, distance))

    def errors(self, errors: tuple[float, float], pull: float, end: Array, goal: Array) -> tuple[float, float]:
        arrival = self._briefing.arrival
        distance, angle = errors
        end_distance, end_angle = pose_error(end, goal)
        return (
            _unsettled(max(end_distance, pull), distance, arrival.position),
            _unsettled(end_angle, angle, arrival.attitude),
        )

    def targets(self, shift: Array, aim: Array) -> Array:
        """Each stage has a target of its own, on the way to the aim."""
        briefing = self._briefing
        state = shift[0].tolist()
        position = aim.tolist()[POSITION]
        duration = max(least_time(state, position, briefing.thrust), SHORTEST_APPROACH * briefing.sample_time)
        targets = np.empty(shift.shape)
        targets[:] = aim
        targets[:, POSITION] = approach_positions(state, position, duration, self._stage_times)
        return targets

    def _longest_flight(self, end: Array, crowd: NearbyAgents) -> float:
        """The seconds that the longest trip along one axis takes, from rest to rest, of all the agents known."""
        briefing = self._briefing
        ends = {**crowd.ends, briefing.agent: end[POSITION].tolist()}
        trip = max(
            abs(there - here)
            for agent, position in ends.items()
            for here, there in zip(position, crowd.goal(agent), strict=True)
        )
        top_speed = min(math.sqrt(trip * briefing.thrust), briefing.speed_limit)
        return trip / top_speed + top_speed / briefing.thrust if top_speed else 0.0

    def _cruising_time(self, trip: float) -> float:
        """How long the end may take over a `trip` along one axis: the time left, less that for braking."""
        thrust = self._briefing.thrust
        due = self._due or 0.0
        spare = due * due - 4 * trip / thrust
        if due <= 0 or spare <= 0:
            return 0.0
        return due - max(self._speed / thrust, 0.5 * (due - math.sqrt(spare)))


def _unsettled(at_end: float, furthest: float, tolerance: float) -> float:
    """The error to remove from a plan, given its error at the end and its largest.

    A plan that ends at the goal is flown as it is: solving again would only put off its last millimetres. Once the
    vehicle is there, what is left is made good.
    """
    if at_end > HOME * tolerance:
        return max(at_end, furthest)
    return 0.0 if furthest > tolerance else at_end
