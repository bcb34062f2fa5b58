"""Arithmetic on single 3-vectors of plain floats, for loops in which a call of NumPy would cost more than the work."""

import math

from budget_dmpc_ros.geometry.vectors import TINY, Point


def dot(a: Point, b: Point) -> float:
    """Return the inner product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Point, b: Point) -> Point:
    """Return the cross product."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def scaled(factor: float, a: Point) -> Point:
    """Return factor * a."""
    return factor * a[0], factor * a[1], factor * a[2]


def add_scaled(a: Point, factor: float, b: Point) -> Point:
    """Return a + factor * b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


def linear_combination(first: float, a: Point, second: float, b: Point) -> Point:
    """Return first * a + second * b."""
    return first * a[0] + second * b[0], first * a[1] + second * b[1], first * a[2] + second * b[2]


def length(a: Point) -> float:
    """Return the Euclidean norm."""
    x, y, z = a
    return math.sqrt(x * x + y * y + z * z)


def unit(a: Point) -> Point:
    """Return the direction of `a`. Zero stays zero."""
    x, y, z = a
    factor = 1 / (math.sqrt(x * x + y * y + z * z) + TINY)
    return factor * x, factor * y, factor * z
