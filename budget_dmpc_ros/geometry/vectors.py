"""Euclidean helpers. Every function broadcasts over leading axes."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Point = Sequence[float]  # x y z, as plain floats

TINY = 1e-300
NO_VALUES, NO_POINTS = np.empty(0), np.empty((0, 3))
_ZERO, _TINY, _MINUS_ONE = map(np.array, (0.0, TINY, -1.0))  # NumPy would convert a float anew each time

# Inner product over the last axis. NumPy 2's own takes half the time on the small arrays that are the rule here.
dot: Callable[[Array, Array], Array] = getattr(np, "vecdot", functools.partial(np.einsum, "...i,...i->..."))


def freeze(*arrays: np.ndarray) -> None:
    """Make `arrays` read-only."""
    for array in arrays:
        array.setflags(write=False)


def all_true(mask: Mask) -> bool:
    """`mask.all()`, in half the time."""
    return np.count_nonzero(mask) == mask.size


def fast_min(values: Array, initial: float) -> float:
    """`values.min(initial=initial)`, NaN included, in a third of the time."""
    least = values.item(values.argmin()) if values.size else initial
    return initial if least > initial else least


def is_identical(a: Array, b: Array) -> bool:
    """Whether two arrays hold the same bits, which is far quicker to learn than whether they are close."""
    return a.tobytes() == b.tobytes()


def norm(a: Array) -> Array:
    """Length over the last axis."""
    return np.sqrt(dot(a, a))


def unit(a: Array) -> Array:
    """Direction of `a`; zero stays zero."""
    return a / (norm(a) + TINY)[..., None]


def nearest_on_chords(points: Array) -> Array:
    """For a polyline (..., K + 1, 3), the point of each of its K chords that is nearest the origin."""
    first = points[..., :-1, :]
    chord = points[..., 1:, :] - first
    back = dot(first, chord) / (dot(chord, chord) + _TINY)
    return first - np.maximum(np.minimum(back, _ZERO), _MINUS_ONE)[..., None] * chord


def nearest_points(points: Array, between_samples: bool) -> Array:
    """The K points of a path (..., K + 1, 3) at which its distance from the origin is tested."""
    return nearest_on_chords(points) if between_samples else points[..., 1:, :]
