"""Array types, and Euclidean geometry on stacks of vectors. A vector lies along the last axis; the rest broadcast."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Point = Sequence[float]  # x y z, as plain floats

TINY = 1e-300  # added to a divisor, it makes 0 / 0 zero and changes no other quotient
NO_VALUES = np.empty(0)
NO_POINTS = np.empty((0, 3))

# These are arrays, since NumPy would convert a float anew in every operation.
_ZERO = np.array(0.0)
_TINY = np.array(TINY)
_MINUS_ONE = np.array(-1.0)

# Inner product over the last axis. NumPy 2's own takes half the time on the small arrays that are the rule here.
dot: Callable[[Array, Array], Array] = getattr(np, "vecdot", functools.partial(np.einsum, "...i,...i->..."))

_NEXT_AXIS = np.array([1, 2, 0])
_PREVIOUS_AXIS = np.array([2, 0, 1])


def freeze(*arrays: np.ndarray) -> None:
    """Make `arrays` read-only."""
    for array in arrays:
        array.setflags(write=False)


def all_true(mask: Mask) -> bool:
    """Return `mask.all()`, in half the time."""
    return np.count_nonzero(mask) == mask.size


def fast_min(values: Array, initial: float) -> float:
    """Return `values.min(initial=initial)`, in a third of the time. Like that, it is NaN if any value is."""
    least = values.item(values.argmin()) if values.size else initial
    return initial if least > initial else least


def is_identical(a: Array, b: Array) -> bool:
    """Return whether two arrays hold the same bits, which is far quicker to learn than whether they are close."""
    return a.tobytes() == b.tobytes()


def norm(a: Array) -> Array:
    """Return the Euclidean length over the last axis."""
    return np.sqrt(dot(a, a))


def unit(a: Array) -> Array:
    """Return the direction of each vector. Zero stays zero."""
    return a / (norm(a) + TINY)[..., None]


def cross(a: Array, b: Array) -> Array:
    """Return the cross product, in a fifth of the time that `np.cross` takes on small arrays."""
    return a.take(_NEXT_AXIS, -1) * b.take(_PREVIOUS_AXIS, -1) - a.take(_PREVIOUS_AXIS, -1) * b.take(_NEXT_AXIS, -1)


def nearest_on_chords(points: Array) -> Array:
    """Return the point of each chord of a polyline, (..., K + 1, 3), that is nearest to the origin, (..., K, 3)."""
    first = points[..., :-1, :]
    chord = points[..., 1:, :] - first
    back = dot(first, chord) / (dot(chord, chord) + _TINY)  # minus the share of the chord at which its line is nearest
    return first - np.maximum(np.minimum(back, _ZERO), _MINUS_ONE)[..., None] * chord


def nearest_points(points: Array, between_samples: bool) -> Array:
    """Return the K points of a path, (..., K + 1, 3), at which its distance from the origin is tested.

    They are the nearest points of its chords if `between_samples`, and otherwise all its points but the first.
    """
    return nearest_on_chords(points) if between_samples else points[..., 1:, :]
