"""Bounds on where a vehicle can be if it makes only a part of one sample's burn, and then has no thrust.

The bound is a lens as in `geometry/sweeps.py`, with a stroke, a bow and a remainder. This is its derivation.

Let the sample last Δ radians of the orbit, and let the throttle u(σ) be anything between 0 and 1 in it. The burn moves
the vehicle from its free flight by ∫ u(σ) g(θ - σ) dσ, where g is the impulse response to its acceleration.

**After the sample**, let α be the mean of u. The integral is α times that of the whole burn, the *stroke*, plus
∫ W g′ dσ, where W is the integral of u - α. W is zero at both ends and its slope is between -α and 1 - α, so
∫ |W| ≤ α(1 - α) Δ² / 2. And g′ is within Δ |g″| / 2 of its value at mid-sample. So the vehicle is in the lens with

    bow = Δ² g′(θ - mid-sample) / 2,    remainder = Δ³ max |g″| / 4.

**During the sample**, let α be the mean of u so far, weighted by x = θ - σ. The integral is then α times that of the
whole burn so far, plus ∫ (u - α) x ψ dσ, with ψ = g(x) / x. A constant ψ adds nothing, |ψ′| ≤ max |g″| / 2, and
∫ |u - α| x dσ ≤ α(1 - α) Δ². So the same remainder covers that, with no bow.

**A real thruster turns with the body.** If the body turns by φ in the sample, the thrust F differs from its mean by
some d(σ), which changes by at most F φ in all. That adds ∫ (u - α) G d dσ, with G the response to any impulse, and this
is ∫∫ u(σ) (1 - u(σ′)) (G d(σ) - G d(σ′)) / Δ. Whatever u is, those two instants are on average at most half a sample
apart. So the remainder grows by φ |Δv| (max |G| + Δ max |G′| / 2) / 2, where Δv is F times the burn's duration.
"""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.curves import derivative, harmonic_amplitude
from budget_dmpc_ros.geometry.state import RATE
from budget_dmpc_ros.geometry.vectors import Array, Mask, norm
from budget_dmpc_ros.model.orbit.hcw import HcwSolution, OrbitPaths

VELOCITY_GAIN = 7.0  # the most by which free flight multiplies a change of velocity
MIN_BURN = 1e-12  # m/s; less is the rounding of a coast, and in a day moves a vehicle by a quarter of a micrometre


class PartialBurns(NamedTuple):
    """Bounds on where a vehicle can be if its thrust fails partway through a sample, for the H samples of S plans.

    Passive safety uses them. Each bound is a *lens* about the free flight: its *stroke* is the whole burn's
    displacement, its *bow* widens it in one direction, and its *remainder* in all. Curves are in metres, and are
    functions of the orbit's angle since stage 0.

    Attributes:
        free_flight: (S, H + 1, 5, 3), the free flight from each stage.
        flown: (S, H + 1, 5, 3), the plan's own path in each sample, and then its ellipse.
        during: (S, H, 2, 5, 3), the stroke and the bow of each sample's lens until the sample ends.
        after: (S, H, 2, 5, 3), the stroke and the bow from then on.
        remainders: (S, H), the remainder of each lens, in metres.
        has_burn: (S, H), whether the sample has a burn. A sample that is not a number has none.
    """

    free_flight: Array
    flown: Array
    during: Array
    after: Array
    remainders: Array
    has_burn: Mask


def partial_burns_of(
    orbits: HcwSolution, paths: OrbitPaths, shape: tuple[int, ...], impulse_gain: float = 0.0
) -> PartialBurns:
    """Return the lenses of every sample of some plans.

    Args:
        orbits: The model of relative motion.
        paths: The plans.
        shape: Their leading axes are broadcast to this shape, and then flattened.
        impulse_gain: max |G|, the most metres that a free flight moves for each m/s of impulse. Give zero if the
            thrust does not turn with the body.
    """

    def flattened(values: Array, trailing_axes: int) -> Array:
        trailing = values.shape[-trailing_axes:]
        return np.broadcast_to(values, shape + trailing).reshape(-1, *trailing)

    free_flight = flattened(paths.free_flight, 3)
    flown = flattened(paths.flown, 3)
    delta_v = flattened(orbits.accelerations(paths.states), 2) * orbits.sample_time

    impulses = orbits.impulse_curves(delta_v)  # Δ g(θ - mid-sample)
    bows = orbits.sample_phase / 2 * derivative(impulses)
    remainders = orbits.sample_phase**2 / 4 * harmonic_amplitude(impulses)  # the amplitude is Δ max |g″|, or more

    if impulse_gain:
        rates = norm(flattened(paths.states, 2)[..., RATE])
        turns = np.maximum(rates[:, :-1], rates[:, 1:]) * orbits.sample_time
        thrusts = norm(delta_v) / np.maximum(1 - turns / 3, 0.5)  # a turn makes the mean thrust less than the thrust
        gain = impulse_gain + VELOCITY_GAIN * orbits.sample_time / 2
        remainders = remainders + turns * thrusts * gain / 2

    strokes_during = flown[:, :-1] - free_flight[:, :-1]
    strokes_after = np.diff(free_flight, axis=1)
    return PartialBurns(
        free_flight=free_flight,
        flown=flown,
        during=np.stack([strokes_during, np.zeros(bows.shape)], axis=2),
        after=np.stack([strokes_after, bows], axis=2),
        remainders=remainders,
        has_burn=norm(delta_v) > MIN_BURN,
    )
