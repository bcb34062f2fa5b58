"""Cuts that keep routes inside what is convex: the box, corridors, the speed limit and the range of a pair."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, norm, unit
from budget_dmpc_ros.model.shapes.base import KeepOutShapes
from budget_dmpc_ros.model.shapes.keep_in_box import KeepInBox
from budget_dmpc_ros.planning.transfers.linear_programme import CutTerm, CuttingPlane
from budget_dmpc_ros.planning.transfers.separating_planes import MOST_CUTS, SweptBundles
from budget_dmpc_ros.planning.transfers.trajectories import TrajectoryMaps
from budget_dmpc_ros.planning.transfers.window import COARSE, STOP, TransferWindow

GRACE = 0.15
ROOM = 0.03  # the share of a limit that is kept in hand


@dataclass(frozen=True, eq=False)
class ConvexLimits:
    """Each leg has one of the `boxes` and `speeds`, and some have `corridors`. No two are beyond `furthest`."""

    window: TransferWindow
    boxes: Sequence[KeepInBox | None]
    corridors: Mapping[int, KeepOutShapes]
    speeds: Sequence[float]
    furthest: float

    @property
    def bind(self) -> bool:
        """Whether there are any."""
        return bool(any(self.boxes) or self.corridors or min(self.furthest, *self.speeds) < math.inf)

    def cuts(
        self, views: Sequence[TrajectoryMaps], bodies: list[list[SweptBundles]], elements: Sequence[Array]
    ) -> list[CuttingPlane]:
        """For legs with those `elements`, whose futures in the `views` are those `bodies`."""
        cuts = [cut for leg, own in enumerate(elements) for cut in self._speed(leg, own)]
        for view, own in zip(views, bodies, strict=True):
            points = [body.points.reshape(-1, 3) for body in own[: len(elements)]]
            samples, maps = view.samples.ravel(), view.maps.reshape(-1, 3, 6)
            for legs, gaps, normals, room in self._gaps(points):
                for row in _worst(gaps, room, samples, self.window.samples):
                    signed = list(zip(legs, (normals[row], -normals[row]), strict=False))
                    now = sum(normal @ points[leg][row] for leg, normal in signed)
                    terms = tuple(CutTerm(leg, samples[row], normal @ maps[row]) for leg, normal in signed)
                    cuts.append(CuttingPlane(terms, now - gaps[row] + _room(gaps, room, samples, self.window.samples)))
        return cuts

    def _gaps(self, points: list[Array]) -> Iterator[tuple[tuple[int, ...], Array, Array, float]]:
        """The legs concerned, how far each point is inside a limit, the way further in, and the room to keep."""
        for leg, (box, own) in enumerate(zip(self.boxes, points, strict=True)):
            if box:
                beyond = box.excess(own)
                inward = -np.sign(own - box.centre) * np.eye(3)[beyond.argmax(axis=1)]
                yield (leg,), -beyond.max(axis=1), inward, ROOM * float(box.half_widths.min())
            if corridor := self.corridors.get(leg):
                yield (leg,), *corridor.gaps(np.zeros(len(own), np.intp), own, own, 0.0), ROOM * float(np.ptp(own))
        for pair in itertools.combinations(range(len(points)), 2) if self.furthest < math.inf else ():
            offsets = points[pair[0]] - points[pair[1]]
            yield pair, self.furthest - norm(offsets), -unit(offsets), ROOM * self.furthest

    def _speed(self, leg: int, elements: Array) -> Iterator[CuttingPlane]:
        if (limit := self.speeds[leg] / self.window.orbits.mean_motion) < math.inf:
            samples, maps = self._velocities
            velocities = (maps @ elements[samples, :, None])[..., 0]
            gaps = limit - norm(velocities)
            for row in _worst(gaps, ROOM * limit, samples, self.window.samples):
                least = _room(gaps, ROOM * limit, samples, self.window.samples) - limit
                yield CuttingPlane((CutTerm(leg, samples[row], -unit(velocities[row]) @ maps[row]),), least)

    @functools.cached_property
    def _velocities(self) -> tuple[np.ndarray, Array]:
        """Samples, and maps of their elements: on the route, and round the ellipses on which it would stop."""
        window = self.window
        samples, phases = window.nodes(*COARSE, [window.samples]), np.linspace(0, window.orbits.samples_per_orbit, 32)
        stopped = window.flow(phases)[:, 3:] @ (STOP @ window.flow(samples))[:, None]
        every = np.arange(window.samples + 1)
        return np.append(every, samples.repeat(len(phases))), np.vstack([window.flow(every)[:, 3:], *stopped])


def _room(gaps: Array, wanted: float, samples: np.ndarray, last: int) -> float:
    """No more than the start and the goal leave."""
    return min([*(least / 2 for end in (0, last) if (least := float(gaps[samples == end].min())) >= 0), wanted])


def _worst(gaps: Array, wanted: float, samples: np.ndarray, last: int) -> list[int]:
    """One that starts outside is given some of the time to get in."""
    grace = GRACE * last * (gaps[samples == 0].min() < 0)
    short = np.flatnonzero((gaps < _room(gaps, wanted, samples, last) / 2) & (samples > grace))
    runs = np.array_split(short, min(MOST_CUTS, len(short))) if len(short) else []
    return [int(run[gaps[run].argmin()]) for run in runs]
