"""Passive safety: two vehicles stay apart even if one or both lose their thrust for good.

A *loss* at stage k means that the vehicle flies its plan up to that stage, and is then in free flight. Each loss
is followed for a set duration, against the other vehicle's plan and against the other's loss at the same stage. A loss
within a sample leaves a part of that sample's burn, which `orbit/partial_burns.py` bounds.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.curves import clearance_outside_ball
from budget_dmpc_ros.geometry.sweeps import SweptSets, tighten_clearances
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.constraints.pairwise.base import Edge
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.orbit.hcw import HcwSolution, OrbitPaths
from budget_dmpc_ros.model.orbit.partial_burns import PartialBurns, partial_burns_of

TOLERANCE = 1e-7  # m, to which the free flight of states is followed


@dataclass(frozen=True)
class PassiveSafety(Edge):
    """The constraint that two agents stay apart for a set time after either, or both, lose their thrust in any sample.

    Attributes:
        separation: The distances that they must keep.
        orbits: The model of their motion.
        duration: How long they must keep them after a loss, in seconds.
        partial_burns: Whether each may have made any part of that sample's burn. The plans in stored runs of format 1
            were held only to none or all of it, and are judged without this.
        impulse_gain: As for `partial_burns_of`. It is zero if the thrust keeps its direction when the body turns.
    """

    separation: Separation
    orbits: HcwSolution
    duration: float
    partial_burns: bool = True
    impulse_gain: float = 0.0

    @property
    def duration_phase(self) -> float:
        """The orbit's angle in the `duration`, in radians."""
        return self.duration * self.orbits.mean_motion

    def value_at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        """Return g for the case that both vehicles are in free flight from these states."""
        limits = self.separation.limits(agent, neighbours)
        return -self.free_flight_clearance(own - others, limits)

    def free_flight_clearance(self, offsets: Array, limits: Array | float) -> Array:
        """Return how far pairs stay beyond their `limits` in free flight, (...,), in metres.

        Args:
            offsets: The differences of the pairs' states, (..., 6 or more).
            limits: The distances to keep, which broadcast to (...,).
        """
        curves = self.orbits.free_flight_curves(offsets)[..., None, :, :]
        spans = np.array([[0.0, self.duration_phase]])
        return clearance_outside_ball(np.asarray(limits)[..., None], curves, spans, TOLERANCE)[..., 0]

    def reserves_on_orbits(
        self, own: OrbitPaths, others: OrbitPaths, agent: int, neighbours: Indices, tolerance: float
    ) -> Array:
        """Column k is for a loss at stage k, or in the sample after it.

        A loss at the last stage stands for all later ones, so it is followed for a whole orbit.
        """
        cases = _losses_at_stages(self.orbits.sample_phase, self.duration_phase, len(own.spans))
        own_lost = own.free_flight[..., cases.losses, :, :] - others.flown[..., cases.stages, :, :]
        other_lost = own.flown[..., cases.stages, :, :] - others.free_flight[..., cases.losses, :, :]
        both_lost = own.free_flight - others.free_flight
        curves = np.concatenate([own_lost, other_lost, both_lost], axis=-3)

        limits = self.separation.limits(agent, neighbours) + self.margin
        reserves = clearance_outside_ball(limits, curves, cases.spans, tolerance, cases.groups)
        if self.partial_burns:
            reserves[..., :-1] = self._lower_for_partial_burns(
                reserves[..., :-1], own, others, limits, tolerance, one_may_fly_on=True
            )
        return reserves

    def both_adrift_clearance(self, own: OrbitPaths, others: OrbitPaths, limits: Array, tolerance: float) -> Array:
        """Return how far pairs stay beyond their `limits`, (..., 1), if both lose their thrust together.

        Column k of the result, (..., H + 1), covers a loss at stage k, and one in the sample after it.
        """
        spans = own.spans[:, :1] + [0.0, self.duration_phase]
        reserves = clearance_outside_ball(limits, own.free_flight - others.free_flight, spans, tolerance)
        if self.partial_burns:
            reserves[..., :-1] = self._lower_for_partial_burns(
                reserves[..., :-1], own, others, limits, tolerance, one_may_fly_on=False
            )
        return reserves

    def _lower_for_partial_burns(
        self,
        reserves: Array,
        own: OrbitPaths,
        others: OrbitPaths,
        limits: Array | float,
        tolerance: float,
        *,
        one_may_fly_on: bool,
    ) -> Array:
        """Return the `reserves` of each sample, (..., H), lowered to those after any part of the sample's burns.

        With `one_may_fly_on`, either vehicle of a pair may also keep its thrust, and fly its plan.
        """
        first = partial_burns_of(self.orbits, own, reserves.shape[:-1], self.impulse_gain)
        second = partial_burns_of(self.orbits, others, reserves.shape[:-1], self.impulse_gain)
        if not (first.has_burn.any() or second.has_burn.any()):
            return reserves

        sample_limits = np.broadcast_to(limits, reserves.shape).reshape(first.has_burn.shape)
        parts = self._both_fail(first, second, sample_limits)
        if one_may_fly_on:
            parts.append(self._one_fails(first, second, sample_limits))
            parts.append(self._one_fails(second, first, sample_limits))
        sets = SweptSets(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))

        # A set that is not finite makes its reserve NaN, and the search takes only the other reserves' sets.
        is_finite = np.isfinite(sets.curves).all(axis=(1, 2, 3)) & np.isfinite(sets.limits)
        bounds = reserves.flatten()
        bounds[sets.groups[~is_finite]] = np.nan
        is_known = ~np.isnan(bounds[sets.groups])
        return tighten_clearances(bounds, sets.select(is_known), tolerance).reshape(reserves.shape)

    def _both_fail(self, first: PartialBurns, second: PartialBurns, limits: Array) -> list[SweptSets]:
        """Return the offsets between two vehicles that each make a part of a sample's burn: in it, and after it.

        In the sample, the whole burn is one such part, so this covers a vehicle that keeps its thrust too.
        """
        losses = np.nonzero(first.has_burn | second.has_burn)  # the pair, and the sample
        begins = self.orbits.sample_phase * losses[1]
        ends = begins + self.orbits.sample_phase
        offsets = first.free_flight[losses] - second.free_flight[losses]
        remainders = np.column_stack([first.remainders[losses], second.remainders[losses]])
        groups = np.ravel_multi_index(losses, limits.shape)

        during = _swept_curves(offsets, first.during[losses], -second.during[losses])
        after = _swept_curves(offsets, first.after[losses], -second.after[losses])
        return [
            SweptSets(during, remainders, np.column_stack([begins, ends]), limits[losses], groups),
            SweptSets(after, remainders, np.column_stack([ends, ends + self.duration_phase]), limits[losses], groups),
        ]

    def _one_fails(self, failing: PartialBurns, flying: PartialBurns, limits: Array) -> SweptSets:
        """Return the offsets of a vehicle that made a part of a burn from each later stage of the other's plan."""
        samples, stages, spans = _losses_in_samples(self.orbits.sample_phase, self.duration_phase, limits.shape[1])
        pairs, cases = np.nonzero(failing.has_burn[:, samples])
        losses = (pairs, samples[cases])

        offsets = failing.free_flight[losses] - flying.flown[pairs, stages[cases]]
        lenses = failing.after[losses]
        return SweptSets(
            curves=_swept_curves(offsets, lenses, np.zeros(lenses.shape)),
            remainders=np.column_stack([failing.remainders[losses], np.zeros(len(pairs))]),
            spans=spans[cases],
            limits=limits[losses],
            groups=np.ravel_multi_index(losses, limits.shape),
        )


def _swept_curves(offsets: Array, first: Array, second: Array) -> Array:
    """Return `SweptSets.curves`, from `offsets`, (P, 5, 3), and the stroke and bow of two lenses, each (P, 2, 5, 3)."""
    return np.stack([offsets, first[:, 0], second[:, 0], first[:, 1], second[:, 1]], axis=1)


@functools.lru_cache(maxsize=16)
def _losses_in_samples(sample_phase: float, duration_phase: float, horizon: int) -> tuple[Indices, Indices, Array]:
    """Pair a loss in each sample with each later stage of the other's plan that begins while the loss is followed.

    Returns:
        The samples, (m,), the stages, (m,), and the phases between which the two are compared, (m, 2).
    """
    all_stages = np.arange(horizon + 1)
    begins = sample_phase * all_stages
    ends = np.append(begins[1:], math.inf)
    followed_until = begins[1:] + duration_phase

    is_later = all_stages[:-1, None] < all_stages
    samples, stages = np.nonzero(is_later & (begins < followed_until[:, None]))
    spans = np.column_stack([begins[stages], np.minimum(ends[stages], followed_until[samples])])
    return samples, stages, spans


class _StageLosses(NamedTuple):
    """A table of the cases to check, to show that two vehicles stay apart if thrust is lost at the start of a sample.

    `PassiveSafety` bounds the distance in each case. There are m cases in which the first vehicle loses its thrust and
    the second flies on, the same m with the roles swapped, and H + 1 in which both lose it at the same stage.

    Attributes:
        losses: The stage at which one vehicle loses its thrust, (m,).
        stages: The stage of the other's plan with which that free flight is compared, (m,).
        spans: The start and end time of each case, as angles of the orbit in radians, (2m + H + 1, 2).
        groups: The stage at which the thrust is lost in each case, (2m + H + 1,).
    """

    losses: Indices
    stages: Indices
    spans: Array
    groups: Indices


@functools.lru_cache(maxsize=16)
def _losses_at_stages(sample_phase: float, duration_phase: float, stage_count: int) -> _StageLosses:
    """Pair a loss at each stage but the last with each stage of the other's plan that begins while it is followed."""
    all_stages = np.arange(stage_count)
    begins = sample_phase * all_stages
    ends = np.append(begins[1:], math.inf)
    followed_until = begins + duration_phase
    followed_until[-1] = begins[-1] + math.tau

    is_not_earlier = all_stages[:-1, None] <= all_stages
    losses, stages = np.nonzero(is_not_earlier & (begins < followed_until[:-1, None]))
    one_lost = np.column_stack([begins[stages], np.minimum(ends[stages], followed_until[losses])])
    both_lost = np.column_stack([begins, followed_until])
    return _StageLosses(
        losses=losses,
        stages=stages,
        spans=np.concatenate([one_lost, one_lost, both_lost]),
        groups=np.concatenate([losses, losses, all_stages]),
    )
