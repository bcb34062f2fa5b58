"""The states of DISCOWER's Basilisk bridge. Its units and its body wrench are ours."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array

MAX_UNPAIRED = 32  # halves of each kind that wait for the other


def from_mrp(sigma: Array) -> Array:
    """The quaternion of modified Rodrigues parameters, or of their shadow."""
    with np.errstate(all="ignore"):  # what is not finite is refused by the agent
        square = sigma @ sigma
        return np.append(2 * sigma, 1 - square) / (1 + square)


def translation(position: Sequence[float], velocity: Sequence[float]) -> Array:
    """The first half of a state, from `r_dc_h` and `v_dc_h`."""
    return np.array([*position, *velocity])


def rotation(sigma: Sequence[float], rate: Sequence[float]) -> Array:
    """The second, from `sigma_br` and `omega_br_b`. The reference is the Hill frame."""
    return np.array([*from_mrp(np.array(sigma)), *rate])


class StateAssembler:
    """Translation and rotation come on two topics, best-effort. Only two of one instant make a state."""

    def __init__(self) -> None:
        self._waiting: tuple[dict[float, Array], dict[float, Array]] = {}, {}
        self._last = [0.0, 0.0]

    def add(self, stamp: float, half: Array, *, rotational: bool) -> Array | None:
        """The state that this half completes, if any."""
        own, others = self._waiting[rotational], self._waiting[not rotational]
        if stamp < self._last[rotational]:  # a new simulation uses the same stamps again
            own.clear()
            others.clear()
        self._last[rotational] = stamp
        if (other := others.pop(stamp, None)) is not None:
            return np.concatenate([other, half] if rotational else [half, other])
        own[stamp] = half
        if len(own) > MAX_UNPAIRED:
            del own[next(iter(own))]
        return None
