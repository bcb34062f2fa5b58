"""How the end of a plan passes others in the open: along the tangent to whoever is in its way, best on the right.

This is a velocity-obstacle method. The end moves at unit speed, and each other is a sphere with a steady velocity.
A sample concerns a handful of spheres, so the arithmetic is on plain floats.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.points import add_scaled, cross, dot, length, linear_combination, scaled, unit
from budget_dmpc_ros.geometry.vectors import Array, Point
from budget_dmpc_ros.planning.proposers.context import GuidanceContext

BOX_LOOKAHEAD = 2.0  # step lengths ahead at which the box counts
GRAZING = 0.6  # radii from a sphere's centre beyond which a goal inside it only grazes it
NEARLY_PARALLEL = 0.9  # the cosine beyond which an axis cannot define "right"
MAX_TANGENTS = 5  # spheres that one swerve goes round
WIDEST_COSINE = math.cos(2.6)  # the cosine of the swerve beyond which no further sphere is gone round
# Costs are the radians of swerve that are worth taking instead.
SIDE_COST = 0.9  # of not passing on the right
BLOCKED_COST = 1.5  # of a heading that meets a sphere within sight
SHORTFALL_COST = 3.0  # more, if it meets the sphere at once
BOX_COST = 4.0  # of leaving the box
DITHER_COST = 0.5  # of a right angle to the last heading
MIN_RELATIVE_SPEED = 0.1  # along a tangent, as a share of the end's speed
# A direction that no one would choose, by which all agents break a tie between two signs alike.
TIE_BREAKER = np.array([0.2357, 0.4714, 0.8498])

# The cosine and sine of each of the twelve sides that are tried in space.
_ROLLS = [(math.cos(twelfth * math.pi / 6), math.sin(twelfth * math.pi / 6)) for twelfth in range(12)]
_NO_HEADING = (0.0, 0.0, 0.0)

# Seven numbers: its offset from the end of the plan, its radius, and its motion for each metre that the end moves.
Sphere = Sequence[float]


class VelocityObstacle(NamedTuple):
    """A moving sphere that the end of a plan must not enter, with the terms of the collision test worked out.

    Attributes:
        offset: Its centre, from the end of the plan, in metres.
        radius: In metres. The end is outside it.
        velocity: How far it moves for each metre that the end does.
        receding: velocity · offset.
        squared_speeds: The sum of the squares of its speed and of the end's.
        squared_tangent: The square of the length of a tangent to it from the end.
    """

    offset: Point
    radius: float
    velocity: Point
    receding: float
    squared_speeds: float
    squared_tangent: float

    def tangent(self, side: Point, margin: float) -> Point:
        """Return the heading that misses it by `margin` radians, on the given `side`."""
        distance = length(self.offset)
        towards = scaled(1 / distance, self.offset)
        across = unit(add_scaled(side, -dot(side, towards), towards))
        angle = math.asin(self.radius / distance) + margin
        relative = linear_combination(math.cos(angle), towards, math.sin(angle), across)
        # The relative speed at which the end's own speed is 1.
        along = dot(self.velocity, relative)
        speed = math.sqrt(max(along * along + 1 - dot(self.velocity, self.velocity), 0.0)) - along
        return unit(add_scaled(self.velocity, max(speed, MIN_RELATIVE_SPEED), relative))


class HeadingSelector:
    """A velocity-obstacle planner that chooses the direction in which a plan's end moves past other agents.

    It remembers its last heading, so that it does not dither between sides.

    Args:
        context: The agent's constants.
        sight: How many step lengths ahead a sphere counts.
        bias: To pass on the right, it takes a swerve that is wider by at most this share.
        margin: How far beyond a tangent it heads, in radians.
    """

    def __init__(self, context: GuidanceContext, sight: float, bias: float, margin: float) -> None:
        self._sight = max(sight * context.step_length, context.coupling.separation.distance)
        self._box_lookahead = BOX_LOOKAHEAD * context.step_length
        self._bias = bias
        self._margin = margin
        self._planar = context.planar
        axes = np.eye(3)[::-1] if context.planar else _principal_axes(context.landmarks)
        self._axes: list[Point] = axes.tolist()
        box = context.space.box
        self._box_axes: list[list[float]] = np.column_stack([box.centre, box.half_widths]).tolist() if box else []
        self.prefer(0.0)

    def prefer(self, roll: float) -> None:
        """From now on, prefer the side that is `roll` radians round from the right."""
        self._roll_cosine = math.cos(roll)
        self._roll_sine = round(math.sin(roll), 12)
        self._last_heading: Point = _NO_HEADING

    def lookahead(self, distance: float) -> float:
        """Return how many metres ahead a sphere counts, on the way to a goal at that `distance`."""
        return min(distance, self._sight)

    def steer(self, end: Point, ahead: Point, distance: float, spheres: Sequence[Sphere]) -> Point:
        """Return the unit heading from `end` past the `spheres`, to a goal that is `distance` along `ahead`."""
        sight = self.lookahead(distance)
        obstacles = _obstacles(spheres, ahead, distance, sight)
        blocker, _ = _first_collision(obstacles, ahead, sight)
        if blocker is None:
            self._last_heading = _NO_HEADING
            return ahead

        right = self._preferred_side(ahead)
        best = ahead
        least_cost = math.inf
        for side in self._sides(ahead, right, blocker):
            leftward = math.sqrt(max(0.5 - 0.5 * dot(side, right), 0.0))  # 0 on the right, 1 on the left
            for heading, free_length in self._tangents(ahead, side, blocker, obstacles, sight):
                swerve = math.acos(min(max(dot(heading, ahead), -1.0), 1.0))
                cost = swerve + min(SIDE_COST, self._bias * (swerve + 1e-9)) * leftward
                if free_length < sight:
                    cost += BLOCKED_COST
                    cost += SHORTFALL_COST * (1 - free_length / sight)
                if cost < least_cost:  # the other terms only add
                    cost += BOX_COST * self._leaves_box(end, heading)
                    cost += DITHER_COST * (1 - dot(heading, self._last_heading))
                if cost < least_cost:
                    best = heading
                    least_cost = cost

        self._last_heading = best
        return best

    def _preferred_side(self, ahead: Point) -> Point:
        """Return the unit vector to the right of `ahead`, turned by the preferred roll."""
        up = self._axes[0] if abs(dot(ahead, self._axes[0])) < NEARLY_PARALLEL else self._axes[1]
        right = unit(cross(ahead, up))
        return linear_combination(self._roll_cosine, right, self._roll_sine, cross(right, ahead))

    def _sides(self, ahead: Point, right: Point, blocker: VelocityObstacle) -> list[Point]:
        """Return the sides to try: right and left on a table; else all round, and the shortest past the `blocker`."""
        if self._planar:
            return [right, scaled(-1.0, right)]
        up = cross(right, ahead)
        relative = unit(add_scaled(ahead, -1.0, blocker.velocity))
        miss = linear_combination(dot(blocker.offset, relative), relative, -1.0, blocker.offset)
        sideways = add_scaled(miss, -dot(miss, ahead), ahead)
        shortest = unit(add_scaled(sideways, 1e-6, right))  # dead ahead, that is the right
        all_round = [linear_combination(cosine, right, sine, up) for cosine, sine in _ROLLS]
        return [*all_round, shortest]

    def _tangents(
        self, ahead: Point, side: Point, blocker: VelocityObstacle, obstacles: list[VelocityObstacle], sight: float
    ) -> Iterator[tuple[Point, float]]:
        """Yield the tangent to the `blocker` on one `side`, then to each obstacle that this leads into.

        Each heading comes with its free length, in metres, which is at most `sight`.
        """
        heading = ahead
        for _ in range(MAX_TANGENTS):
            # The side turns with the heading.
            turn = linear_combination(dot(heading, side), ahead, 1 - dot(heading, ahead), side)
            heading = blocker.tangent(add_scaled(side, -1.0, turn), self._margin)
            met, free_length = _first_collision(obstacles, heading, sight)
            yield heading, free_length
            if met is None or dot(heading, ahead) <= WIDEST_COSINE:
                return
            blocker = met

    def _leaves_box(self, end: Point, heading: Point) -> bool:
        """Whether a `heading` soon takes the `end` out of the box, or further out."""
        for axis, (centre, half_width) in enumerate(self._box_axes):
            now = abs(end[axis] - centre) - half_width
            soon = abs(end[axis] + self._box_lookahead * heading[axis] - centre) - half_width
            if soon > max(now, 0.0) + 1e-9:
                return True
        return False


def _principal_axes(landmarks: Array) -> Array:
    """Return the fleet's principal axes, thinnest first. They define "right", so that no Hill axis is favoured."""
    mean = landmarks.mean(axis=0)
    scatter = (landmarks - mean).T @ (landmarks - mean)
    tie_break = 1e-6 * (np.trace(scatter) + 1) * np.diag([3.0, 2.0, 1.0])  # orders the axes of a symmetric layout
    _, eigenvectors = np.linalg.eigh(scatter + tie_break)
    axes = eigenvectors.T
    return axes * np.copysign(1.0, axes @ TIE_BREAKER)[:, None]


def _obstacles(spheres: Sequence[Sphere], ahead: Point, distance: float, sight: float) -> list[VelocityObstacle]:
    """Return the `spheres` that can be met within `sight`, on the way to a goal that is `distance` along `ahead`."""
    obstacles = []
    ahead_x, ahead_y, ahead_z = ahead
    for x, y, z, radius, vx, vy, vz in spheres:
        squared_range = x * x + y * y + z * z
        squared_speed = vx * vx + vy * vy + vz * vz
        to_centre = math.sqrt(squared_range)
        if not 0 < to_centre < sight * (1 + math.sqrt(squared_speed)) + radius:
            continue

        # A sphere that holds the end, or only grazes the goal, is shrunk so that it does not bar every way.
        on_arrival = (x + distance * (vx - ahead_x), y + distance * (vy - ahead_y), z + distance * (vz - ahead_z))
        from_goal = length(on_arrival)
        if GRAZING * radius < from_goal < radius:
            radius = from_goal
        radius = min(radius, to_centre) * (1 - 1e-6)

        squared_speeds = (1 + 1e-12) + squared_speed  # the offset keeps a relative speed above zero
        squared_tangent = squared_range - radius * radius
        receding = vx * x + vy * y + vz * z
        obstacles.append(VelocityObstacle((x, y, z), radius, (vx, vy, vz), receding, squared_speeds, squared_tangent))
    return obstacles


def _first_collision(
    obstacles: list[VelocityObstacle], heading: Point, sight: float
) -> tuple[VelocityObstacle | None, float]:
    """Return the first obstacle that a `heading` enters, and after how many metres; or None and `sight`.

    The entry is the smaller root s of |offset - s (heading - velocity)|² = radius². It counts only within `sight`.
    """
    x, y, z = heading
    first = None
    free_length = sight
    for obstacle in obstacles:
        offset, _, velocity, receding, squared_speeds, squared_tangent = obstacle
        approach = x * offset[0] + y * offset[1] + z * offset[2] - receding
        if approach <= 0:
            continue
        squared_relative_speed = squared_speeds - 2 * (x * velocity[0] + y * velocity[1] + z * velocity[2])
        discriminant = approach * approach - squared_relative_speed * squared_tangent
        if discriminant <= 0:
            continue
        entry = (approach - math.sqrt(discriminant)) / squared_relative_speed
        if entry < free_length:
            first = obstacle
            free_length = entry
    return first, free_length
