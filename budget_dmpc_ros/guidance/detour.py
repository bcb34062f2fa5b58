"""The direction in which to go round spheres: the cheapest of a fan of rays, with a preference for the right."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, dot, norm
from budget_dmpc_ros.guidance.briefing import Briefing

WALL_SIGHT = 2.0  # budgets ahead at which the box counts
GRAZING = 0.6  # radii from a sphere's centre beyond which a goal inside it only grazes it
NEARLY_PARALLEL = 0.9  # the cosine beyond which an axis cannot define "right"
# Costs are the radians of detour that are worth taking instead.
SIDE_COST = 0.9  # of not passing on the right
BLOCKED_COST = 1.5  # of a ray that is blocked within sight
SHORTFALL_COST = 3.0  # of one that is blocked at once, on top of that
WALL_COST = 4.0  # of one that leaves the box
DITHER_COST = 0.5  # of a right angle to the last heading
# A direction that no one would choose, by which all agents break a tie between two signs alike.
TIE_BREAKER = np.array([0.2357, 0.4714, 0.8498])


class Spheres(NamedTuple):
    """At `offsets` from the end of a plan. Each moves by its one of `drifts` for each metre that the end does."""

    offsets: Array
    radii: Array
    drifts: Array

    def free_length(self, directions: Array) -> Array:
        """How far a ray runs in each direction before it enters one."""
        offsets, radii, drifts = self
        along = directions @ offsets.T - dot(drifts, offsets)
        closing = (1 + 1e-12) + dot(drifts, drifts) - 2 * directions @ drifts.T  # the squared relative speed
        inside = along * along - closing * (dot(offsets, offsets) - radii * radii)
        lengths = np.where((along > 0) & (inside > 0), (along - np.sqrt(np.abs(inside))) / closing, np.inf)
        return lengths.min(axis=1, initial=np.inf)


def _fan(planar: bool, bias: float) -> tuple[Array, Array]:
    """Directions in the frame (ahead, right, up), with the cost of each."""
    degrees = np.mgrid[0 : 360 : 180 if planar else 30, 10:151:10]
    roll, swerve = np.radians(degrees).reshape(2, -1)
    directions = np.column_stack([np.cos(swerve), np.sin(swerve) * np.cos(roll), np.sin(swerve) * np.sin(roll)])
    return directions, swerve + np.minimum(SIDE_COST, bias * swerve) * np.abs(np.sin(roll / 2))


def _axes(landmarks: Array) -> Array:
    """The fleet's principal axes, thinnest first. "Right" is defined about them, so no Hill axis is favoured."""
    spread = (landmarks - landmarks.mean(axis=0)).T @ (landmarks - landmarks.mean(axis=0))
    axes = np.linalg.eigh(spread + 1e-6 * (np.trace(spread) + 1) * np.diag([3.0, 2.0, 1.0]))[1].T
    return axes * np.copysign(1.0, axes @ TIE_BREAKER)[:, None]


class Detours:
    """Remembers its last heading, so that it does not dither between two sides.

    It looks `sight` budgets ahead. To pass on the right, it takes a swerve that is wider by at most the share `bias`.
    """

    def __init__(self, briefing: Briefing, sight: float, bias: float) -> None:
        self._planar, self._stride, self._box = briefing.planar, briefing.stride, briefing.space.box
        self._axes = np.eye(3)[::-1] if briefing.planar else _axes(briefing.landmarks)
        self._fan, self._fan_cost = _fan(briefing.planar, bias)
        self._sight = max(sight * briefing.stride, briefing.coupling.separation.distance)
        self.prefer(0.0)

    def prefer(self, roll: float) -> None:
        """From now on, prefer the side that is `roll` radians round from the right."""
        self._roll = roll
        self._heading: Array | None = None

    def steer(self, end: Array, ahead: Array, distance: float, spheres: Spheres) -> Array:
        """The heading from `end` to a goal `distance` along `ahead`, past the `spheres`."""
        sight, ranges = min(distance, self._sight), norm(spheres.offsets)
        near = ranges < sight * (1 + norm(spheres.drifts)) + spheres.radii
        offsets, radii, drifts = (values.compress(near, axis=0) for values in spheres)
        if len(radii):  # a sphere that holds the end, or only grazes the goal, must not bar every way
            from_goal = norm(offsets + distance * (drifts - ahead))
            radii = np.where(from_goal > GRAZING * radii, np.minimum(radii, from_goal), radii)
            spheres = Spheres(offsets, np.minimum(radii, ranges[near]) * (1 - 1e-6), drifts)
        if not len(radii) or spheres.free_length(ahead[None])[0] >= sight:
            self._heading = None
            return ahead
        directions = self._fan @ self._frame(ahead)
        shortfall = 1 - np.minimum(spheres.free_length(directions) / sight, 1.0)
        cost = self._fan_cost + BLOCKED_COST * np.sign(shortfall) + SHORTFALL_COST * shortfall
        if self._box:
            inside = np.maximum(self._box.half_widths, np.abs(end) + 1e-9)
            leaves = (np.abs(end + WALL_SIGHT * self._stride * directions) > inside).any(axis=1)
            cost += np.where(leaves, WALL_COST, 0.0)
        if self._heading is not None:
            cost += DITHER_COST * (1 - directions @ self._heading)
        self._heading = heading = directions[np.argmin(cost)]
        return heading

    def _frame(self, ahead: Array) -> Array:
        """The rows ahead, right and up, where right is the preferred side. A planar vehicle has no up."""
        up = self._axes[0] if abs(ahead @ self._axes[0]) < NEARLY_PARALLEL else self._axes[1]
        right = _cross(ahead, up)
        right /= math.hypot(*right.tolist())
        right = math.cos(self._roll) * right + round(math.sin(self._roll), 12) * _cross(right, ahead)
        return np.array([ahead, right, np.zeros(3) if self._planar else _cross(right, ahead)])


def _cross(a: Array, b: Array) -> Array:
    (x, y, z), (p, q, r) = a.tolist(), b.tolist()
    return np.array([y * r - z * q, z * p - x * r, x * q - y * p])
