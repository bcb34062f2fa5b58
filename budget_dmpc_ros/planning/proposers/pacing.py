"""How fast steering leads the end of a plan to its goal.

The *lead* is the distance from the end of the plan to its target. Under ball budgets it is fixed. Under separating
hyperplanes the budget is not rationed, so the lead is timed for the whole fleet to arrive together.
"""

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

LEAD = 4.0  # step lengths between the end of the plan and its target
MIN_TIMED_LEAD = 0.1  # step lengths, for an agent that times its arrival
MAX_TIMED_LEAD = 1.5
CRUISE_SPEED = 0.6  # step lengths a sample that the end of an unhindered plan keeps up
TRUSTED_SHARE = 0.7  # the share of a neighbour's expected motion that is counted on, since it gives way too
MIN_APPROACH_SAMPLES = 2
MIN_SAMPLES_LEFT = 1e-9  # keeps the lead finite when no time is left
AT_GOAL_SHARE = 0.5  # share of the arrival tolerance within which a plan ends at the goal


class NeighbourPace(NamedTuple):
    """A prediction of how fast the ends of the other agents' plans move towards their goals.

    Attributes:
        speed_ratio: The metres that another end moves for each metre that the agent's own end does.
        slowing_distance: An end that has fewer metres than this to go is slower in proportion.
    """

    speed_ratio: float
    slowing_distance: float


STATIONARY = NeighbourPace(speed_ratio=0.0, slowing_distance=1.0)


class Pacing(ABC):
    """The base class of a speed policy, which decides how far ahead of the plan's end the MPC's reference lies."""

    def __init__(self, context: GuidanceContext) -> None:
        self._context = context

    def restart(self) -> None:  # noqa: B027
        """Begin a new manoeuvre."""

    def update(self, shift: Array, distance: float, nearby: NearbyAgents, replan_period: int) -> None:  # noqa: B027
        """Begin a sample whose `shift` is at most `distance` metres from the goal."""

    @abstractmethod
    def lead(
        self, axis_distance: float, distance: float, *, hurried: bool, pressing: bool
    ) -> tuple[float, NeighbourPace]:
        """Return how many metres to lead the end by, and the pace of the others.

        Args:
            axis_distance: The most that the end has to go along one axis, in metres.
            distance: The length of its route, in metres.
            hurried: Whether others wait for the agent, on a route that they share.
            pressing: Whether the agent has been held up, and has reduced its clearance.
        """

    @abstractmethod
    def errors_to_remove(
        self, errors: tuple[float, float], lead: float, end: Array, goal: Array
    ) -> tuple[float, float]:
        """Return the distance and the angle that a solve should still remove.

        Args:
            errors: The largest distance and angle of the shift from the goal.
            lead: The distance from the end of the shift to its target.
            end: The last state of the shift, (13,).
            goal: The goal's state, (13,).
        """

    @abstractmethod
    def stage_targets(self, shift: Array, end_target: Array) -> Array:
        """Return what the stages are pulled towards, (13,) or (H + 1, 13), given the target of the end, (13,)."""


class FixedLead(Pacing):
    """The speed policy that keeps the MPC's reference a fixed distance ahead of the plan's end.

    It serves ball budgets, under which close neighbours limit how far a plan may change. That allows no forecast of
    anyone's speed, so the others are taken to stand still.
    """

    def lead(
        self, axis_distance: float, distance: float, *, hurried: bool, pressing: bool
    ) -> tuple[float, NeighbourPace]:
        return LEAD * self._context.step_length, STATIONARY

    def errors_to_remove(
        self, errors: tuple[float, float], lead: float, end: Array, goal: Array
    ) -> tuple[float, float]:
        distance, angle = errors
        return max(distance, lead), angle

    def stage_targets(self, shift: Array, end_target: Array) -> Array:
        return end_target


class TimedArrival(Pacing):
    """The speed policy that times an agent to arrive together with the agent that has furthest to go.

    It expects the others to do the same.
    """

    def __init__(self, context: GuidanceContext) -> None:
        super().__init__(context)
        self._stage_times: Array = context.sample_time * np.arange(context.horizon + 1.0)[:, None]
        self._time_left: float | None = None  # s until the arrival; None before a manoeuvre
        self._axis_speed = 0.0  # m/s, the largest along any axis
        self._replan_period = 1

    def restart(self) -> None:
        self._time_left = None

    def update(self, shift: Array, distance: float, nearby: NearbyAgents, replan_period: int) -> None:
        context = self._context
        if self._time_left is None and distance > SETTLED * context.arrival.position:
            self._time_left = self._longest_flight_time(shift[-1], nearby)
        if self._time_left is not None:
            self._time_left -= replan_period * context.sample_time
        self._axis_speed = max(map(abs, shift[0].tolist()[VELOCITY]))
        self._replan_period = replan_period

    def lead(
        self, axis_distance: float, distance: float, *, hurried: bool, pressing: bool
    ) -> tuple[float, NeighbourPace]:
        step_length = self._context.step_length
        seconds = 0.0 if hurried else self._cruising_time(axis_distance)
        samples = max(seconds / (self._replan_period * self._context.sample_time), MIN_SAMPLES_LEFT)
        lead = min(max(distance / samples, MIN_TIMED_LEAD * step_length), MAX_TIMED_LEAD * step_length)
        if pressing or self._replan_period > 1:  # the others are held up too, and will not keep time
            return lead, STATIONARY

        cruise = CRUISE_SPEED * step_length
        speed_ratio = TRUSTED_SHARE * cruise / min(lead, cruise)
        slowing_distance = max(samples * cruise, distance)
        return lead, NeighbourPace(speed_ratio, slowing_distance)

    def errors_to_remove(
        self, errors: tuple[float, float], lead: float, end: Array, goal: Array
    ) -> tuple[float, float]:
        arrival = self._context.arrival
        distance, angle = errors
        end_distance, end_angle = pose_error(end, goal)
        return (
            _error_to_remove(max(end_distance, lead), distance, arrival.position),
            _error_to_remove(end_angle, angle, arrival.attitude),
        )

    def stage_targets(self, shift: Array, end_target: Array) -> Array:
        """Return a target for each stage, on a bang-bang approach to the target of the end."""
        context = self._context
        state = shift[0].tolist()
        position = end_target.tolist()[POSITION]
        duration = max(least_time(state, position, context.thrust), MIN_APPROACH_SAMPLES * context.sample_time)

        targets = np.empty(shift.shape)
        targets[:] = end_target
        targets[:, POSITION] = approach_positions(state, position, duration, self._stage_times)
        return targets

    def _longest_flight_time(self, own_end: Array, nearby: NearbyAgents) -> float:
        """Return the seconds, from rest to rest, of the longest trip along one axis of all the agents known."""
        context = self._context
        ends = {**nearby.ends, context.agent: own_end[POSITION].tolist()}
        trips = []
        for agent, end in ends.items():
            trips += [abs(goal - start) for start, goal in zip(end, nearby.goal_position(agent), strict=True)]

        longest_trip = max(trips)
        peak_speed = min(math.sqrt(longest_trip * context.thrust), context.speed_limit)
        if not peak_speed:
            return 0.0
        return longest_trip / peak_speed + peak_speed / context.thrust

    def _cruising_time(self, axis_distance: float) -> float:
        """Return the seconds that the end may take over a distance along one axis: those left, less the braking."""
        thrust = self._context.thrust
        time_left = self._time_left or 0.0
        discriminant = time_left * time_left - 4 * axis_distance / thrust  # of a trapezoidal speed profile
        if time_left <= 0 or discriminant <= 0:
            return 0.0
        braking_time = max(self._axis_speed / thrust, 0.5 * (time_left - math.sqrt(discriminant)))
        return time_left - braking_time


def _error_to_remove(at_end: float, largest: float, tolerance: float) -> float:
    """Return the error to remove from a plan, given its error at the end and its largest.

    A plan that ends at the goal is flown as it is: solving again would only put off its last millimetres. Once the
    vehicle is there, what is left is made good.
    """
    if at_end > AT_GOAL_SHARE * tolerance:
        return max(at_end, largest)
    return 0.0 if largest > tolerance else at_end
