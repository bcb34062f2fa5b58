"""The direction in which to go round spheres: the cheapest of a fan of rays, with a preference for the right."""

import math

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.scenario.formation import Formation

SIGHT = 12.0  # budgets ahead at which obstacles count
SIDE_COST = 0.9  # rad of detour worth taking to pass on the right
# A direction that no one would choose, by which all agents break a tie between two signs alike.
TIE_BREAKER = np.array([0.2357, 0.4714, 0.8498])


def _fan(planar: bool) -> tuple[Array, Array]:
    """Directions in the frame (ahead, right, up), with the cost of each."""
    degrees = np.mgrid[0 : 360 : 180 if planar else 30, 10:151:10]
    roll, swerve = np.radians(degrees).reshape(2, -1)
    directions = np.column_stack([np.cos(swerve), np.sin(swerve) * np.cos(roll), np.sin(swerve) * np.sin(roll)])
    return directions, swerve + SIDE_COST * np.abs(np.sin(roll / 2))


def _axes(formation: Formation) -> Array:
    """The fleet's principal axes, thinnest first. "Right" is defined about them, so no Hill axis is favoured."""
    if formation.planar:
        return np.eye(3)[::-1]
    points = (
        formation.goals[:, POSITION]
        if formation.external
        else np.vstack([formation.starts, formation.goals])[:, POSITION]
    )
    spread = (points - points.mean(axis=0)).T @ (points - points.mean(axis=0))
    axes = np.linalg.eigh(spread + 1e-6 * (np.trace(spread) + 1) * np.diag([3.0, 2.0, 1.0]))[1].T
    return axes * np.copysign(1.0, axes @ TIE_BREAKER)[:, None]


class Detours:
    """Remembers its last heading, so that it does not dither between two sides."""

    def __init__(self, formation: Formation) -> None:
        self._formation, self._axes = formation, _axes(formation)
        self._fan, self._fan_cost = _fan(formation.planar)
        self._sight = max(SIGHT * formation.max_budget, formation.scenario.coupling.min_distance)
        self.prefer(0.0)

    def prefer(self, roll: float) -> None:
        """From now on, prefer the side that is `roll` radians round from the right."""
        self._roll = roll
        self._heading: Array | None = None

    def steer(self, end: Array, ahead: Array, distance: float, offsets: Array, radii: Array) -> Array:
        """The heading from `end` to a goal `distance` along `ahead`, past the spheres at `offsets` from `end`."""
        formation, sight, ranges = self._formation, min(distance, self._sight), norm(offsets)
        near = ranges < sight + radii
        offsets, ranges, radii = offsets[near], ranges[near], radii[near]
        if len(radii):  # a sphere that holds the end, or only grazes the goal, must not bar every way
            from_goal = norm(offsets - distance * ahead)
            radii = np.where(from_goal > 0.6 * radii, np.minimum(radii, from_goal), radii)
            radii = np.minimum(radii, ranges) * (1 - 1e-6)
        if not len(radii) or _free_length(ahead[None], offsets, ranges, radii)[0] >= sight:
            self._heading = None
            return ahead
        up = self._axes[0] if abs(ahead @ self._axes[0]) < 0.9 else self._axes[1]
        right = _cross(ahead, up)
        right /= math.hypot(*right.tolist())
        right = math.cos(self._roll) * right + round(math.sin(self._roll), 12) * _cross(right, ahead)
        directions = self._fan @ np.array([ahead, right, _cross(right, ahead) * (not formation.planar)])
        shortfall = 1 - np.minimum(_free_length(directions, offsets, ranges, radii) / sight, 1.0)
        cost = self._fan_cost + 1.5 * (shortfall > 0) + 3 * shortfall
        if (box := formation.workspace.box) is not None:
            cost += 4.0 * (
                np.abs(end + 2 * formation.max_budget * directions) > np.maximum(box, np.abs(end) + 1e-9)
            ).any(axis=1)
        if self._heading is not None:
            cost += 0.5 * (1 - directions @ self._heading)
        self._heading = heading = directions[np.argmin(cost)]
        return heading


def _cross(a: Array, b: Array) -> Array:
    (x, y, z), (p, q, r) = a.tolist(), b.tolist()
    return np.array([y * r - z * q, z * p - x * r, x * q - y * p])


def _free_length(directions: Array, offsets: Array, ranges: Array, radii: Array) -> Array:
    """How far a ray runs in each direction before it enters a sphere."""
    along = directions @ offsets.T
    inside = along * along - (ranges * ranges - radii * radii)
    hit = (along > 0) & (inside > 0)
    return np.where(hit, along - np.sqrt(np.abs(inside)), np.inf).min(axis=1, initial=np.inf)
