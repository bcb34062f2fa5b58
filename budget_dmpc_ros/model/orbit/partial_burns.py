"""Where a vehicle can come to be if it makes only a part of one sample's burn, and then has no thrust.

Let the sample last Δ radians of the orbit, and let the throttle u(σ) be anything between 0 and 1 in it. The burn moves
the vehicle from its free flight by ∫ u(σ) g(θ - σ) dσ, where g is the impulse response to its acceleration.

After the sample, let α be the mean of u. That integral is α times the whole burn's, the *stroke*, plus ∫ W g′ dσ, where
W is the integral of u - α. W is zero at both ends and its slope is between -α and 1 - α, so ∫ |W| ≤ α(1 - α) Δ² / 2.
And g′ is within Δ |g″| / 2 of its value at mid-sample. So the vehicle is in the lens of `geometry.sweeps`, with

    bow = Δ² g′(θ - mid-sample) / 2,    blur = Δ³ max |g″| / 4.

During the sample, let α be the mean of u so far, weighted by x = θ - σ. The integral is then α times that of the whole
burn so far, plus ∫ (u - α) x ψ dσ, with ψ = g(x) / x. A constant ψ adds nothing, |ψ′| ≤ max |g″| / 2, and
∫ |u - α| x dσ ≤ α(1 - α) Δ². So the same blur covers that, with no bow.

A real thruster turns with the body. If the body turns by φ in the sample, the thrust F differs from its mean by some
d(σ), which changes by at most F φ in all. That adds ∫ (u - α) G d dσ, with G the response to any impulse, and this is
∫∫ u(σ) (1 - u(σ′)) (G d(σ) - G d(σ′)) / Δ. Whatever u is, those two instants are on average at most half a sample
apart. So the blur grows by φ |Δv| (max |G| + Δ max |G′| / 2) / 2, where Δv is F times its time.
"""

from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.curves import derivative
from budget_dmpc_ros.geometry.state import RATE
from budget_dmpc_ros.geometry.vectors import Array, Mask, dot, norm
from budget_dmpc_ros.model.orbit.hcw import HcwSolution, OrbitPaths

VELOCITY_GAIN = 7.0  # the most by which free flight multiplies a change of velocity
MIN_BURN = 1e-12  # m/s; less is the rounding of a coast, and in a day moves a vehicle by a quarter of a micrometre


class PartialBurns(NamedTuple):
    """The lenses of the H samples of S plans. Curves are in metres, from the phase of stage 0.

    Attributes:
        adrift: (S, H + 1, 5, 3), the free flight from each stage.
        flown: (S, H + 1, 5, 3), the plan's own path in each sample, and then its ellipse.
        during: (S, H, 2, 5, 3), the stroke and the bow until the sample ends.
        after: (S, H, 2, 5, 3), the same from then on.
        blurs: (S, H).
        burning: (S, H), whether the sample has a burn. One that is not a number has none.
    """

    free_flight: Array
    flown: Array
    during: Array
    after: Array
    remainders: Array
    has_burn: Mask


def partial_burns_of(
    orbits: HcwSolution, paths: OrbitPaths, shape: tuple[int, ...], drift_gain: float = 0.0
) -> PartialBurns:
    """Return the burns of `paths`, whose leading axes are broadcast to that `shape` and then flattened.

    Where thrust turns with the body, `drift_gain` is the most metres that a free flight moves for each m/s of impulse.
    """

    def stacked(values: Array, trailing_axes: int) -> Array:
        trailing = values.shape[-trailing_axes:]
        return np.broadcast_to(values, shape + trailing).reshape(-1, *trailing)

    adrift = stacked(paths.free_flight, 3)
    flown = stacked(paths.flown, 3)
    delta_v = stacked(orbits.accelerations(paths.states), 2) * orbits.sample_time
    impulses = orbits.impulse_curves(delta_v)  # Δ g(θ - mid-sample)
    bows = orbits.sample_phase / 2 * derivative(impulses)
    swings = np.sqrt(dot(impulses[..., 3:, :], impulses[..., 3:, :]).sum(axis=-1))  # Δ max |g″|, or more
    blurs = orbits.sample_phase**2 / 4 * swings
    if drift_gain:
        rates = norm(stacked(paths.states, 2)[..., RATE])
        turns = np.maximum(rates[:, :-1], rates[:, 1:]) * orbits.sample_time
        thrusts = norm(delta_v) / np.maximum(1 - turns / 3, 0.5)  # a turn makes the mean thrust less than the thrust
        blurs = blurs + turns * thrusts * (drift_gain + VELOCITY_GAIN * orbits.sample_time / 2) / 2
    return PartialBurns(
        free_flight=adrift,
        flown=flown,
        during=np.stack([flown[:, :-1] - adrift[:, :-1], np.zeros(bows.shape)], axis=2),
        after=np.stack([np.diff(adrift, axis=1), bows], axis=2),
        remainders=blurs,
        has_burn=norm(delta_v) > MIN_BURN,
    )
