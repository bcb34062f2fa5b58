"""Passive safety: separation, even if thrust is lost for good."""

import functools
import math
from dataclasses import dataclass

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
    """The `separation` holds for so many `seconds` after either agent, or both, lose their thrust in any sample.

    Each may have made any part of that sample's burn. Plans of format 1 were held only to none or all of it, and are
    judged without `partial_burns`. The `drift_gain` is that of `burns_of`, and zero if thrust keeps its direction.
    """

    separation: Separation
    orbits: HcwSolution
    duration: float
    partial_burns: bool = True
    impulse_gain: float = 0.0

    @property
    def duration_phase(self) -> float:
        """The orbit's angle in that time."""
        return self.duration * self.orbits.mean_motion

    def value_at(self, own: Array, others: Array, agent: int, neighbours: Indices) -> Array:
        """Where both are adrift from these states."""
        limits = self.separation.limits(agent, neighbours)
        return -self.free_flight_clearance(own - others, limits)

    def free_flight_clearance(self, offsets: Array, limits: Array | float) -> Array:
        """How far pairs stay beyond their `limits` in free flight, from the differences of their states, `offsets`."""
        curves, spans = self.orbits.free_flight_curves(offsets)[..., None, :, :], np.array([[0.0, self.duration_phase]])
        return clearance_outside_ball(np.asarray(limits)[..., None], curves, spans, TOLERANCE)[..., 0]

    def reserves_on_orbits(
        self, own: OrbitPaths, others: OrbitPaths, agent: int, neighbours: Indices, tolerance: float
    ) -> Array:
        """Column k is for a loss at stage k, or in the sample after it.

        One at the last stage stands for all later ones, so it takes a whole orbit.
        """
        losses, stages, spans, groups = _pieces(self.orbits.sample_phase, self.duration_phase, len(own.spans))
        curves = [
            own.free_flight[..., losses, :, :] - others.flown[..., stages, :, :],
            own.flown[..., stages, :, :] - others.free_flight[..., losses, :, :],
            own.free_flight - others.free_flight,
        ]
        limits = self.separation.limits(agent, neighbours) + self.margin
        reserves = clearance_outside_ball(limits, np.concatenate(curves, axis=-3), spans, tolerance, groups)
        if self.partial_burns:
            reserves[..., :-1] = self._within_burns(reserves[..., :-1], own, others, limits, tolerance, going_on=True)
        return reserves

    def both_adrift_clearance(self, own: OrbitPaths, others: OrbitPaths, limits: Array, tolerance: float) -> Array:
        """Return how far pairs stay beyond their `limits`, (..., 1), if both have lost their thrust by stage k.

        Column k of the result, (..., H + 1), covers a loss at stage k, and one in the sample after it.
        """
        spans = own.spans[:, :1] + [0.0, self.duration_phase]
        reserves = clearance_outside_ball(limits, own.free_flight - others.free_flight, spans, tolerance)
        if self.partial_burns:
            reserves[..., :-1] = self._within_burns(reserves[..., :-1], own, others, limits, tolerance, going_on=False)
        return reserves

    def _within_burns(
        self,
        reserves: Array,
        own: OrbitPaths,
        others: OrbitPaths,
        limits: Array | float,
        tolerance: float,
        *,
        going_on: bool,
    ) -> Array:
        """Return the `reserves` of each sample, (..., H), lowered to those of any part of its burns.

        With `going_on`, either of a pair may also keep its thrust, and fly its plan.
        """
        first = partial_burns_of(self.orbits, own, reserves.shape[:-1], self.impulse_gain)
        second = partial_burns_of(self.orbits, others, reserves.shape[:-1], self.impulse_gain)
        if not (first.has_burn.any() or second.has_burn.any()):
            return reserves
        each_limit = np.broadcast_to(limits, reserves.shape).reshape(first.has_burn.shape)
        parts = self._both_fail(first, second, each_limit)
        if going_on:
            parts += [self._one_fails(first, second, each_limit), self._one_fails(second, first, each_limit)]
        sweeps = SweptSets(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
        finite = np.isfinite(sweeps.curves).all(axis=(1, 2, 3)) & np.isfinite(sweeps.limits)
        bounds = reserves.flatten()
        bounds[sweeps.groups[~finite]] = np.nan
        known = ~np.isnan(bounds[sweeps.groups])
        return tighten_clearances(bounds, sweeps.select(known), tolerance).reshape(reserves.shape)

    def _both_fail(self, first: PartialBurns, second: PartialBurns, limits: Array) -> list[SweptSets]:
        """Return the offsets of pairs that each make a part of their burns: in that sample, and after it.

        In the sample, the whole burn is one such part, so this covers a vehicle that keeps its thrust too.
        """
        losses = np.nonzero(first.has_burn | second.has_burn)
        begins = self.orbits.sample_phase * losses[1]
        ends = begins + self.orbits.sample_phase
        offsets = first.free_flight[losses] - second.free_flight[losses]
        blurs = np.column_stack([first.remainders[losses], second.remainders[losses]])
        groups = np.ravel_multi_index(losses, limits.shape)
        during = _stacked(offsets, first.during[losses], -second.during[losses])
        after = _stacked(offsets, first.after[losses], -second.after[losses])
        return [
            SweptSets(during, blurs, np.column_stack([begins, ends]), limits[losses], groups),
            SweptSets(after, blurs, np.column_stack([ends, ends + self.duration_phase]), limits[losses], groups),
        ]

    def _one_fails(self, failing: PartialBurns, flying: PartialBurns, limits: Array) -> SweptSets:
        """Return the offsets of a vehicle that made a part of a burn from each later stage of another's plan."""
        samples, stages, spans = _later_stages(self.orbits.sample_phase, self.duration_phase, limits.shape[1])
        pairs, pieces = np.nonzero(failing.has_burn[:, samples])
        losses = (pairs, samples[pieces])
        offsets = failing.free_flight[losses] - flying.flown[pairs, stages[pieces]]
        lenses = failing.after[losses]
        curves = _stacked(offsets, lenses, np.zeros(lenses.shape))
        blurs = np.column_stack([failing.remainders[losses], np.zeros(len(pairs))])
        return SweptSets(curves, blurs, spans[pieces], limits[losses], np.ravel_multi_index(losses, limits.shape))


def _stacked(offsets: Array, first: Array, second: Array) -> Array:
    """Return the curves of sweeps, from `offsets`, (P, 5, 3), and the stroke and bow of two lenses, (P, 2, 5, 3)."""
    return np.stack([offsets, first[:, 0], second[:, 0], first[:, 1], second[:, 1]], axis=1)


@functools.lru_cache(maxsize=16)
def _later_stages(turn: float, phase: float, horizon: int) -> tuple[Indices, Indices, Array]:
    """Return each sample, with each stage that begins within the `phase` after its end, and the span of that."""
    every = np.arange(horizon + 1)
    begins = turn * every
    ends = np.append(begins[1:], math.inf)
    over = begins[1:] + phase
    samples, stages = np.nonzero((every[:-1, None] < every) & (begins < over[:, None]))
    return samples, stages, np.column_stack([begins[stages], np.minimum(ends[stages], over[samples])])


@functools.lru_cache(maxsize=16)
def _pieces(turn: float, phase: float, count: int) -> tuple[Indices, Indices, Array, Indices]:
    """Each loss before the last, with each stage of the other that begins within the `phase` after it."""
    begins, every = turn * np.arange(count), np.arange(count)
    ends, over = np.append(begins[1:], math.inf), begins + phase
    losses, stages = np.nonzero((every[:-1, None] <= every) & (begins < over[:-1, None]))
    crossed = np.column_stack([begins[stages], np.minimum(ends[stages], over[losses])])
    over[-1] = begins[-1] + math.tau
    spans = np.concatenate([crossed, crossed, np.column_stack([begins, over])])
    return losses, stages, spans, np.concatenate([losses, losses, every])
