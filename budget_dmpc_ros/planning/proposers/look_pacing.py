"""Slows a flight so that the vehicle's turn keeps up with the line of sight to a point that it looks at.

A vehicle at range d that flies at speed v and at an angle φ to the line of sight sees that line turn at v sin φ / d.
So its angular rate limits its speed, and its torque limits both its speed and its acceleration. A plan brakes to its
end, so the speed at a stage is limited by keeping the end within that speed's braking distance of the stage.
"""

import math

import numpy as np

from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.geometry.vectors import TINY, Array, Point, dot, norm, unit
from budget_dmpc_ros.model.objective import CostWeights
from budget_dmpc_ros.planning.proposers.approach import approach_positions, least_time
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.pacing import MIN_APPROACH_SAMPLES
from budget_dmpc_ros.planning.proposers.passing import Sphere
from budget_dmpc_ros.planning.proposers.pointing import pointing_errors

RATE_SHARE = 0.85  # of the vehicle's angular rate, at which the line of sight may turn
TORQUE_SHARE = 0.4  # of its angular acceleration, that the speed may need, and again that the thrust may need
MIN_RATE_SHARE = 0.2  # of those limits that the flight keeps, however fast the point itself moves
ACQUIRED = math.radians(2)  # from the line of sight, within which a vehicle sets off
MAX_WAIT = 2.0  # times the duration of a half turn, after which it sets off whatever it looks at
PACED_TURN = math.radians(15)  # of the line of sight, from which a flight onto a moving reference is paced
BERTH = 0.5  # separations by which the end of a plan goes round the point, or that share of the goal's range if less
MIN_PACED_RANGE = 0.05  # separations; a nearer point slows the vehicle no further, so that it always gets past
MIN_PACE = 0.02  # the least share of a sample that counts towards a deadlock
HINDERED_SHARE = 0.5  # of its paced lead, below which the end of a plan is held up by something else
POINTING_SAMPLES = 0.5  # the longest time constant of a plan's attitude about a line of sight


def pointing_weights(weights: CostWeights, context: GuidanceContext) -> CostWeights:
    """Return the `weights`, with those of rate and torque so low that a plan keeps to a line of sight that turns.

    The usual weights smooth a plan's turn, so it would begin early to brake for the rest at which the plan ends.
    """
    settling_time = POINTING_SAMPLES * context.sample_time
    inertia = max(context.dynamics.inertia)
    return weights._replace(
        rate=min(weights.rate, weights.attitude * settling_time**2),
        torque=min(weights.torque, weights.attitude * (settling_time**2 / inertia) ** 2),
    )


class LookPacer:
    """The speed policy of an agent that looks at a point: it turns to the point first, and then flies within its turn.

    Args:
        context: The agent's constants.
    """

    def __init__(self, context: GuidanceContext) -> None:
        self._context = context
        horizon_time = context.horizon * context.sample_time
        self._stage_times = context.sample_time * np.arange(context.horizon + 1.0)[:, None]
        self._rate = min(
            context.rate_limit, context.step_angle / context.sample_time, context.angular_acceleration * horizon_time
        )
        half_turn_time = math.pi / (self._rate + TINY) + self._rate / context.angular_acceleration
        self._max_wait = MAX_WAIT * half_turn_time
        self._paced_lead: tuple[Point, float, float] | None = None  # the end, its lead, and the lead asked for
        self.restart()

    def restart(self) -> None:
        """Begin a new manoeuvre, which starts with the turn towards the point."""
        self._wait_left = self._max_wait  # s
        self._paced_samples = 0.0

    def berth(self, end: Point, goal: Point, point: Array) -> Sphere:
        """Return the sphere about a `point` that a plan's `end` goes round, on its way to the position `goal`.

        No turn could keep up with a flight through the point itself.
        """
        offset = self._seen_from(end, point)
        goal_range = float(norm(self._seen_from(goal, point)))
        radius = BERTH * min(self._context.coupling.separation.distance, goal_range)
        return (*offset.tolist(), radius, 0.0, 0.0, 0.0)

    def leads_round(self, start: Array, end: Array, point: Array) -> bool:
        """Whether the line of sight to a `point` turns far enough, from `start` to `end`, to need pacing."""
        first, last = unit(self._seen_from(np.array([start, end]), point))
        return bool(first @ last < math.cos(PACED_TURN))

    def stage_targets(self, shift: Array, end_target: Array, points: Array, replan_period: int) -> Array:
        """Return a target for each stage, (H + 1, 13), on an approach to as much of the way as the turn allows.

        Args:
            shift: The states of the shift, (H + 1, 13).
            end_target: The state to which steering would lead the shift's end, (13,).
            points: The point to look at, in each stage, (H + 1, 3).
            replan_period: The samples until the plan may change again.
        """
        context = self._context
        positions = shift[:, POSITION]
        end = positions[-1]
        way = end_target[POSITION] - end
        asked_lead = float(norm(way))
        lines_of_sight = self._seen_from(positions, points)

        headings = unit(end_target[POSITION] - positions)
        speeds, thrust = self._limits(headings, lines_of_sight, points)
        decelerations = thrust / (np.abs(headings).max(axis=1) + TINY)  # the thrust is that along each axis
        reaches = speeds * (0.5 * speeds / decelerations + replan_period * context.sample_time)
        reach = float((reaches - norm(end - positions)).min())
        # The end's attitude turns by at most one budget a sample, so its line of sight may turn no further.
        lead = max(min(asked_lead, reach, speeds[-1] * context.sample_time), 0.0)
        if self._is_turning_first(shift[0], lines_of_sight[0], replan_period):
            lead = 0.0
        self._paced_lead = (end.tolist(), lead, asked_lead)

        state = shift[0].tolist()
        stop = (end + lead * unit(way)).tolist()
        duration = max(least_time(state, stop, thrust), MIN_APPROACH_SAMPLES * context.sample_time)
        targets = np.tile(end_target, (len(shift), 1))
        targets[:, POSITION] = approach_positions(
            state, stop, min(duration, self._stage_times[-1, 0]), self._stage_times
        )
        return targets

    def counts_towards_deadlock(self, end: Point) -> bool:
        """Whether progress is to be judged after a sample whose plan has this last position.

        An agent that only slows for its turn is judged as much less often as it is slower.
        """
        if self._paced_lead is None:
            return True
        previous_end, lead, asked_lead = self._paced_lead
        self._paced_lead = None
        if lead >= asked_lead or math.dist(end, previous_end) < HINDERED_SHARE * lead:
            return True
        self._paced_samples += max(lead / asked_lead, MIN_PACE)
        if self._paced_samples < 1:
            return False
        self._paced_samples -= 1
        return True

    def _limits(self, headings: Array, lines_of_sight: Array, points: Array) -> tuple[Array, float]:
        """Return the speed that each stage may have along its heading, (H + 1,), and the thrust for all of them."""
        context = self._context
        ranges = np.maximum(norm(lines_of_sight), MIN_PACED_RANGE * context.coupling.separation.distance)
        directions = unit(lines_of_sight)
        sines = norm(np.cross(headings, directions)) + 1e-9
        cosines = np.abs(dot(headings, directions)) + 1e-9

        point_velocities = np.gradient(points, context.sample_time, axis=0)
        point_rates = norm(np.cross(point_velocities, directions)) / ranges
        rates = np.maximum(RATE_SHARE * self._rate - point_rates, MIN_RATE_SHARE * self._rate)
        angular_acceleration = TORQUE_SHARE * context.angular_acceleration

        # At a steady velocity, the line's angular acceleration is 2 v² sin φ cos φ / d².
        speeds = ranges * np.minimum(rates / sines, np.sqrt(angular_acceleration / (2 * sines * cosines)))
        thrust = min(context.thrust, angular_acceleration * float((ranges / sines).min()))
        return speeds, thrust

    def _is_turning_first(self, state: Array, line_of_sight: Array, replan_period: int) -> bool:
        """Whether a vehicle in this `state` has yet to find the point, and should still wait for that."""
        if self._wait_left > 0 and pointing_errors(state[ATTITUDE], line_of_sight) < ACQUIRED:
            self._wait_left = 0.0
        self._wait_left -= replan_period * self._context.sample_time
        return self._wait_left > 0

    def _seen_from(self, positions: Array | Point, points: Array) -> Array:
        """Return the lines of sight from `positions` to `points`. On a table, a point's height does not count."""
        return (points - np.asarray(positions)) * [1.0, 1.0, 0.0 if self._context.planar else 1.0]
