"""Cuts that keep routes within the convex limits: the box, corridors, the speed limit and the range of a pair."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, norm, unit
from budget_dmpc_ros.model.shapes.base import KeepOutShapes
from budget_dmpc_ros.model.shapes.keep_in_box import KeepInBox
from budget_dmpc_ros.planning.transfers.linear_programme import CutTerm, CuttingPlane
from budget_dmpc_ros.planning.transfers.separating_planes import MAX_CUTS, SweptBundles
from budget_dmpc_ros.planning.transfers.trajectories import TrajectoryMaps
from budget_dmpc_ros.planning.transfers.window import COARSE_BLOCKS, STOP_DRIFT, TransferWindow

GRACE_SHARE = 0.15  # of the window, in which a vehicle that starts outside a limit may still be outside
CLEARANCE_SHARE = 0.03  # of a limit, that routes keep in hand
ELLIPSE_POINTS = 32  # at which the speed on each stopping ellipse is tested


class _LimitGaps(NamedTuple):
    """How far each of k tested points is inside one limit on positions.

    Attributes:
        legs: The one vehicle, or the pair of vehicles, that the limit is on.
        gaps: The distances, m, (k,). They are negative outside.
        inward: The direction in which the first leg gets further inside, (k, 3).
        clearance: The gap that routes should keep, m.
    """

    legs: tuple[int, ...]
    gaps: Array
    inward: Array
    clearance: float


@dataclass(frozen=True, eq=False)
class ConvexLimits:
    """The convex constraints on a fleet's transfers, which yield a tangent cutting plane wherever a route breaks one.

    Attributes:
        window: That of the transfers.
        boxes: The box that each leg must stay in, if any.
        corridors: The approach corridors, by leg.
        speed_limits: Each leg's, m/s. It is infinite if there is none.
        max_distance: The furthest that any two may be apart, m. It is infinite if there is no such limit.
    """

    window: TransferWindow
    boxes: Sequence[KeepInBox | None]
    corridors: Mapping[int, KeepOutShapes]
    speed_limits: Sequence[float]
    max_distance: float

    @property
    def has_any(self) -> bool:
        """Whether there is any limit at all."""
        return bool(any(self.boxes) or self.corridors or min(self.max_distance, *self.speed_limits) < math.inf)

    def cuts(
        self, families: Sequence[TrajectoryMaps], bodies: list[list[SweptBundles]], elements: Sequence[Array]
    ) -> list[CuttingPlane]:
        """Return cuts at the points where routes break a limit the most.

        Args:
            families: The families of trajectories that must keep the limits on positions.
            bodies: For each family, what each leg sweeps. Any further bodies are ignored.
            elements: Each leg's, (samples + 1, 6).
        """
        cuts: list[CuttingPlane] = []
        for leg, leg_elements in enumerate(elements):
            cuts += self._speed_cuts(leg, leg_elements)
        for family, family_bodies in zip(families, bodies, strict=True):
            points = [body.points.reshape(-1, 3) for body in family_bodies[: len(elements)]]
            cuts += self._position_cuts(family, points)
        return cuts

    def _position_cuts(self, family: TrajectoryMaps, points: list[Array]) -> Iterator[CuttingPlane]:
        """Yield the cuts for one family of trajectories, in which each leg has those `points`, (k, 3)."""
        samples = family.samples.ravel()
        maps = family.maps.reshape(-1, 3, 6)
        for limit in self._limit_gaps(points):
            clearance = self._attainable_clearance(limit.gaps, limit.clearance, samples)
            for row in self._worst_rows(limit.gaps, clearance, samples):
                normals = list(zip(limit.legs, (limit.inward[row], -limit.inward[row]), strict=False))
                present_value = sum(normal @ points[leg][row] for leg, normal in normals)
                terms = tuple(CutTerm(leg, samples[row], normal @ maps[row]) for leg, normal in normals)
                yield CuttingPlane(terms, present_value - limit.gaps[row] + clearance)

    def _limit_gaps(self, points: list[Array]) -> Iterator[_LimitGaps]:
        """Yield the gaps to each box, each corridor, and the greatest distance of each pair."""
        for leg, (box, own) in enumerate(zip(self.boxes, points, strict=True)):
            if box:
                excess = box.excess(own)
                inward = -np.sign(own - box.centre) * np.eye(3)[excess.argmax(axis=1)]
                yield _LimitGaps((leg,), -excess.max(axis=1), inward, CLEARANCE_SHARE * float(box.half_widths.min()))
            if corridor := self.corridors.get(leg):
                gaps, inward = corridor.gaps(np.zeros(len(own), np.intp), own, own, 0.0)
                yield _LimitGaps((leg,), gaps, inward, CLEARANCE_SHARE * float(np.ptp(own)))

        if self.max_distance < math.inf:
            clearance = CLEARANCE_SHARE * self.max_distance
            for first, second in itertools.combinations(range(len(points)), 2):
                offsets = points[first] - points[second]
                yield _LimitGaps((first, second), self.max_distance - norm(offsets), -unit(offsets), clearance)

    def _speed_cuts(self, leg: int, elements: Array) -> Iterator[CuttingPlane]:
        """Yield the cuts for one leg's speed limit."""
        limit = self.speed_limits[leg] / self.window.orbits.mean_motion
        if limit == math.inf:
            return
        samples, maps = self._velocity_maps
        velocities = (maps @ elements[samples, :, None])[..., 0]
        gaps = limit - norm(velocities)
        clearance = self._attainable_clearance(gaps, CLEARANCE_SHARE * limit, samples)
        for row in self._worst_rows(gaps, clearance, samples):
            term = CutTerm(leg, samples[row], -unit(velocities[row]) @ maps[row])
            yield CuttingPlane((term,), clearance - limit)

    @functools.cached_property
    def _velocity_maps(self) -> tuple[np.ndarray, Array]:
        """The tested velocities: on the route, and round the ellipses on which a vehicle would stop.

        For each there is the sample whose elements decide it, (k,), and its map from those elements, (k, 3, 6).
        """
        window = self.window
        route_samples = np.arange(window.samples + 1)
        route_maps = window.transition(route_samples)[:, 3:]

        stop_samples = window.block_boundaries(COARSE_BLOCKS, [window.samples])
        after_stop = np.linspace(0, window.orbits.samples_per_orbit, ELLIPSE_POINTS)
        stop_maps = window.transition(after_stop)[:, 3:] @ (STOP_DRIFT @ window.transition(stop_samples))[:, None]
        return np.append(route_samples, stop_samples.repeat(ELLIPSE_POINTS)), np.vstack([route_maps, *stop_maps])

    def _attainable_clearance(self, gaps: Array, wanted: float, samples: np.ndarray) -> float:
        """Return the `wanted` clearance, but at most half of the gap at a start or goal that is inside."""
        clearance = wanted
        for end in (0, self.window.samples):
            gap = float(gaps[samples == end].min())
            if gap >= 0:
                clearance = min(clearance, gap / 2)
        return clearance

    def _worst_rows(self, gaps: Array, clearance: float, samples: np.ndarray) -> list[int]:
        """Return the worst in each of a few runs of the points that have less than half of the `clearance`."""
        starts_outside = gaps[samples == 0].min() < 0
        grace = GRACE_SHARE * self.window.samples if starts_outside else 0.0
        rows = np.flatnonzero((gaps < clearance / 2) & (samples > grace))
        if not len(rows):
            return []
        runs = np.array_split(rows, min(MAX_CUTS, len(rows)))
        return [int(run[gaps[run].argmin()]) for run in runs]
