"""Converts the states of DISCOWER's Basilisk bridge. Its units and its body wrench are the same as this package's."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array

MAX_UNPAIRED = 32  # halves of each kind that wait for the other


def from_mrp(sigma: Array) -> Array:
    """Return the quaternion, x y z w, of modified Rodrigues parameters or of their shadow set."""
    with np.errstate(all="ignore"):  # what is not finite is refused by the agent
        square = sigma @ sigma
        return np.append(2 * sigma, 1 - square) / (1 + square)


def translation(position: Sequence[float], velocity: Sequence[float]) -> Array:
    """Return the translational half of a state, (6,), from the bridge's `r_dc_h` and `v_dc_h`."""
    return np.array([*position, *velocity])


def rotation(sigma: Sequence[float], rate: Sequence[float]) -> Array:
    """Return the rotational half of a state, (7,), from `sigma_br` and `omega_br_b`, relative to the Hill frame."""
    return np.array([*from_mrp(np.array(sigma)), *rate])


class StateAssembler:
    """A buffer that joins Basilisk's translation and rotation messages into whole states.

    The two halves come on separate best-effort topics. Only two with the same stamp make a state.
    """

    def __init__(self) -> None:
        # Both are keyed by whether the half is the rotational one.
        self._unpaired: dict[bool, dict[float, Array]] = {False: {}, True: {}}
        self._last_stamp = {False: 0.0, True: 0.0}

    def add(self, stamp: float, half: Array, *, rotational: bool) -> Array | None:
        """Take in one half, and return the state that it completes, (13,), if any."""
        same_kind = self._unpaired[rotational]
        other_kind = self._unpaired[not rotational]
        if stamp < self._last_stamp[rotational]:  # a new simulation uses the same stamps again
            same_kind.clear()
            other_kind.clear()
        self._last_stamp[rotational] = stamp

        other_half = other_kind.pop(stamp, None)
        if other_half is not None:
            return np.concatenate([other_half, half] if rotational else [half, other_half])

        same_kind[stamp] = half
        if len(same_kind) > MAX_UNPAIRED:
            oldest_stamp = next(iter(same_kind))
            del same_kind[oldest_stamp]
        return None
