"""How the end of a plan passes others in the open: along the tangent to whoever is in its way, best on the right."""

import ctypes
import itertools
import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.compiled import entry_point
from budget_dmpc_ros.geometry.vectors import Array, Point, dot, norm, unit
from budget_dmpc_ros.planning.proposers.briefing import Briefing

WALL_SIGHT = 2.0  # budgets ahead at which the box counts
GRAZING = 0.6  # radii from a sphere's centre beyond which a goal inside it only grazes it
NEARLY_PARALLEL = 0.9  # the cosine beyond which an axis cannot define "right"
MOST_TANGENTS = 5  # spheres that one swerve goes round
WIDEST = math.cos(2.6)
_ROLLS = np.array([[math.cos(roll), math.sin(roll)] for roll in np.radians(range(0, 360, 30))])
# Costs are the radians of swerve that are worth taking instead.
SIDE_COST = 0.9  # of not passing on the right
WALL_COST = 4.0  # of leaving the box
DITHER_COST = 0.5  # of a right angle to the last heading
# A direction that no one would choose, by which all agents break a tie between two signs alike.
TIE_BREAKER = np.array([0.2357, 0.4714, 0.8498])

Sphere = Sequence[float]  # one row of `Spheres`: its offset, radius and drift


class Spheres(NamedTuple):
    """At `offsets` from the end of a plan. Each moves by its one of `drifts` for each metre that the end does."""

    offsets: Array
    radii: Array
    drifts: Array

    def first(self, directions: Array) -> tuple[Array, np.ndarray]:
        """How far the end goes in each direction before it enters one, and which."""
        offsets, radii, drifts = self
        along = directions @ offsets.T - dot(drifts, offsets)
        closing = (1 + 1e-12) + dot(drifts, drifts) - 2 * directions @ drifts.T  # the squared relative speed
        inside = along * along - closing * (dot(offsets, offsets) - radii * radii)
        lengths = np.where((along > 0) & (inside > 0), (along - np.sqrt(np.abs(inside))) / closing, np.inf)
        return lengths.min(axis=1), lengths.argmin(axis=1)

    def tangents(self, numbers: np.ndarray, sides: Array, clear: float) -> Array:
        """The headings that miss the spheres of those `numbers` by `clear` radians, each on its one of the `sides`."""
        offsets, drifts = self.offsets[numbers], self.drifts[numbers]
        ranges = norm(offsets)[:, None]
        towards, angles = offsets / ranges, np.arcsin(self.radii[numbers, None] / ranges) + clear
        relative = np.cos(angles) * towards + np.sin(angles) * unit(sides - dot(sides, towards)[:, None] * towards)
        along = dot(drifts, relative)
        speeds = np.sqrt(np.maximum(along * along + 1 - dot(drifts, drifts), 0.0)) - along
        return unit(drifts + np.maximum(speeds, 0.1)[:, None] * relative)


def _axes(landmarks: Array) -> Array:
    """The fleet's principal axes, thinnest first. "Right" is defined about them, so no Hill axis is favoured."""
    spread = (landmarks - landmarks.mean(axis=0)).T @ (landmarks - landmarks.mean(axis=0))
    axes = np.linalg.eigh(spread + 1e-6 * (np.trace(spread) + 1) * np.diag([3.0, 2.0, 1.0]))[1].T
    return axes * np.copysign(1.0, axes @ TIE_BREAKER)[:, None]


class Passing:
    """Remembers its last heading, so that it does not dither between two sides.

    It looks `sight` budgets ahead. To pass on the right, it takes a swerve that is wider by at most the share `bias`.
    It heads `clear` radians beyond a tangent.
    """

    def __init__(self, briefing: Briefing, sight: float, bias: float, clear: float) -> None:
        self._clear = clear
        self._planar, self._stride, self._box = briefing.planar, briefing.stride, briefing.space.box
        self._axes, self._bias = np.eye(3)[::-1] if briefing.planar else _axes(briefing.landmarks), bias
        self._sight = max(sight * briefing.stride, briefing.coupling.separation.distance)
        self.prefer(0.0)
        self._kernel, self._result = entry_point("budget_dmpc_pass_1"), (ctypes.c_double * 3)()
        tuning = GRAZING, NEARLY_PARALLEL, MOST_TANGENTS, WIDEST, SIDE_COST, WALL_COST, DITHER_COST
        box = (self._box.centre, self._box.half_widths) if self._box else (np.zeros(3), np.full(3, np.inf))
        own = WALL_SIGHT * self._stride, clear, bias, self._planar
        self._constants = np.concatenate([tuning, own, *self._axes[:2], *box], dtype=float).tobytes()

    def prefer(self, roll: float) -> None:
        """From now on, prefer the side that is `roll` radians round from the right."""
        self._roll = math.cos(roll), round(math.sin(roll), 12)
        self._heading: Point | None = None

    def sight(self, distance: float) -> float:
        """How far it looks, on the way to a goal at that `distance`."""
        return min(distance, self._sight)

    def steer(self, end: Point, ahead: Point, distance: float, spheres: Sequence[Sphere]) -> Point:
        """The heading from `end` to a goal `distance` along `ahead`, past the `spheres`."""
        find = self.compiled_heading if self._kernel else self.heading
        self._heading = find(end, ahead, distance, spheres) if spheres else None
        return self._heading or ahead

    def compiled_heading(self, end: Point, ahead: Point, distance: float, spheres: Sequence[Sphere]) -> Point | None:
        """As `heading`, in a twentieth of the time."""
        last, rows = self._heading or (0.0, 0.0, 0.0), itertools.chain.from_iterable(spheres)
        values = [self.sight(distance), distance, *self._roll, *end, *ahead, *last, len(spheres), *rows]
        packed = self._constants + struct.pack(f"{len(values)}d", *values)
        return self._result[:] if self._kernel(packed, self._result) else None

    def heading(self, end: Point, ahead: Point, distance: float, spheres: Sequence[Sphere]) -> Point | None:
        """None if none of the `spheres` is in the way."""
        sight, table, onward = self.sight(distance), np.array(spheres), np.array(ahead)
        ranges = norm(table[:, :3])
        near = (ranges < sight * (1 + norm(table[:, 4:])) + table[:, 3]) & (ranges > 0)
        if not near.any():
            return None
        # A sphere that holds the end, or only grazes the goal, must not bar every way.
        offsets, radii, drifts = table[near, :3], table[near, 3], table[near, 4:]
        from_goal = norm(offsets + distance * (drifts - onward))
        radii = np.where(from_goal > GRAZING * radii, np.minimum(radii, from_goal), radii)
        obstacles = Spheres(offsets, np.minimum(radii, ranges[near]) * (1 - 1e-6), drifts)
        free, first = obstacles.first(onward[None])
        return self._swerve(np.array(end), onward, sight, obstacles, first).tolist() if free[0] < sight else None

    def _swerve(self, end: Array, ahead: Array, sight: float, spheres: Spheres, first: np.ndarray) -> Array:
        """The best way round the sphere that is met `first`, and any that this leads into."""
        right, sides = self._sides(ahead, spheres.offsets[first[0]], spheres.drifts[first[0]])
        headings, hit = np.tile(ahead, (len(sides), 1)), np.repeat(first, len(sides))
        tried = []
        for _ in range(MOST_TANGENTS):
            onward = sides - (dot(headings, sides)[:, None] * ahead - (headings @ ahead - 1)[:, None] * sides)
            headings = spheres.tangents(hit, onward, self._clear)
            free, hit = spheres.first(headings)
            tried.append((headings, free, sides))
            if not (blocked := (free < sight) & (headings @ ahead > WIDEST)).any():
                break
            headings, hit, sides = headings[blocked], hit[blocked], sides[blocked]
        headings, free, sides = map(np.concatenate, zip(*tried, strict=True))
        swerves, shortfall = np.arccos(np.clip(headings @ ahead, -1.0, 1.0)), 1 - np.minimum(free / sight, 1.0)
        leftward = np.sqrt(np.maximum(0.5 - 0.5 * sides @ right, 0.0))
        cost = (
            swerves
            + np.minimum(SIDE_COST, self._bias * (swerves + 1e-9)) * leftward
            + 1.5 * np.sign(shortfall)
            + 3 * shortfall
        )
        if self._box:
            reach = self._box.beyond(end + WALL_SIGHT * self._stride * headings)
            cost += WALL_COST * (reach > np.maximum(self._box.beyond(end), 0.0) + 1e-9).any(axis=1)
        if self._heading is not None:
            cost += DITHER_COST * (1 - headings @ self._heading)
        return headings[np.argmin(cost)]

    def _sides(self, ahead: Array, offset: Array, drift: Array) -> tuple[Array, Array]:
        """The preferred side, and all that are tried: right and left, or off a table all round, and the shortest."""
        up = self._axes[0] if abs(ahead @ self._axes[0]) < NEARLY_PARALLEL else self._axes[1]
        right = _cross(ahead, up)
        right /= math.hypot(*right.tolist())
        right = self._roll[0] * right + self._roll[1] * _cross(right, ahead)
        if self._planar:
            return right, np.array([right, -right])
        relative, up = unit(ahead - drift), _cross(right, ahead)
        miss = (offset @ relative) * relative - offset
        shortest = unit(miss - (miss @ ahead) * ahead + 1e-6 * right)
        return right, np.vstack([_ROLLS @ [right, up], shortest])


def _cross(a: Array, b: Array) -> Array:
    (x, y, z), (p, q, r) = a.tolist(), b.tolist()
    return np.array([y * r - z * q, z * p - x * r, x * q - y * p])
