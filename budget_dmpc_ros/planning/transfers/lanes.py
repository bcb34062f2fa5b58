"""Chooses the planes of a pair's collision cuts, so that they agree with each other.

A pair's offset along the track changes with every burn, so planes that face along the track would only chase a conflict
about. Radial and cross-track planes do not. A *lane* chooses one of those for each phase of the orbit, and so says how
the pair passes: above, beside, or round each other on a helix.
"""

import itertools
import math

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.planning.transfers.conflicts import Bodies, PairConflict
from budget_dmpc_ros.planning.transfers.separating_planes import RING_NORMALS, RING_SIZE, PlaneGaps
from budget_dmpc_ros.planning.transfers.window import TransferWindow

# A lane is its normal's turns in one orbit, and the index of its first normal in `RING_NORMALS`.
# One that does not turn is nearly radial, since no orbit stays to one side of the orbital plane.
_FIXED_LANES = itertools.product([0], (0, 12, 2, 10, 14, 22))
_HELICAL_LANES = itertools.product((1, -1), range(0, RING_SIZE, 2))
LANES = np.array([*_FIXED_LANES, *_HELICAL_LANES])

SHALLOW_SHARE = 0.5  # of the wanted distance. A bundle with a wider gap is cut where it is, and not in lane
SHARED_LANE_ORBITS = 0.15  # within which two conflicts of a pair share a lane
SETTLING_ORBITS = (0.12, 0.3, 0.6)  # after the start, and before the goal, in which a pair need not be in lane


class LaneSelector:
    """The chooser of the side on which two bodies pass each other in orbit, called their lane.

    The transfer search keeps that choice, so that the pair's collision constraints (cuts) agree with each other.

    Args:
        window: That of the transfers.
        wanted_distance: What the pair is to keep, m.
        random: If given, the choices are randomised, so that another attempt finds other routes.

    Attributes:
        shallow_share: The pair's `SHALLOW_SHARE`. It is infinite if every bundle is cut in lane.
        settling_samples: For how long after the start, and before the goal, the pair need not be in lane, (2,).
    """

    def __init__(self, window: TransferWindow, wanted_distance: float, random: np.random.Generator | None) -> None:
        self._sample_phase = window.orbits.sample_phase
        self._shared_samples = SHARED_LANE_ORBITS * window.orbits.samples_per_orbit
        self._wanted_distance = wanted_distance
        self._random = random
        self._chosen: list[tuple[float, float, Indices]] = []  # each lane, after the first and last sample it is for

        if random:
            self.shallow_share = float(random.choice([SHALLOW_SHARE, math.inf, math.inf]))
            settling_orbits = random.choice(SETTLING_ORBITS, 2)
        else:
            self.shallow_share = SHALLOW_SHARE
            settling_orbits = np.full(2, SETTLING_ORBITS[0])
        self.settling_samples = window.orbits.samples_per_orbit * settling_orbits

    def normals(self, conflict: PairConflict, bodies: Bodies, rows: Indices) -> Array:
        """Return the lane's normal for some `rows` of a conflict, (k, 3). Rows far apart in time may differ in lane."""
        all_rows = conflict.gaps.rows
        branch_samples = conflict.own.branch_samples
        phases = self._sample_phase * conflict.own.times.mean(axis=1)
        breaks = np.flatnonzero(np.diff(branch_samples[all_rows]) > self._shared_samples) + 1

        normals = np.empty((len(rows), 3))
        for run in np.split(all_rows, breaks):
            first = branch_samples[run[0]]
            last = branch_samples[run[-1]]
            lane = self._lane_near(first, last)
            if lane is None:
                lane = self._choose_lane(conflict, bodies, run, phases)
            self._chosen.append((first, last, lane))

            in_run = np.isin(rows, run)
            normals[in_run] = RING_NORMALS[_normal_indices(lane, phases[rows[in_run]])]
        return normals

    def _lane_near(self, first: float, last: float) -> Indices | None:
        """Return the earliest choice of a lane for about the samples from `first` to `last`, or None."""
        for begin, end, lane in self._chosen:
            if begin - self._shared_samples <= last and first <= end + self._shared_samples:
                return lane
        return None

    def _choose_lane(self, conflict: PairConflict, bodies: Bodies, run: Indices, phases: Array) -> Indices:
        """Return the lane that the bundles of `run` are nearest to keeping.

        A cut moves a conflict on to other times, so the other bundles of the same trajectories count too.
        """
        branch_samples = conflict.own.branch_samples
        first_middle_last = run[[0, len(run) // 2, -1]]
        related = np.flatnonzero(np.isin(branch_samples, branch_samples[first_middle_last]))

        own, other = conflict.select_bodies(bodies)
        run_shortfalls = _shortfalls(own.plane_gaps(other, run), phases[run], self._wanted_distance)
        related_shortfalls = _shortfalls(own.plane_gaps(other, related), phases[related], self._wanted_distance)
        if not self._random:
            return LANES[np.argmin(run_shortfalls + related_shortfalls)]

        related_weight = self._random.choice([0.2, 1.0])
        noise = self._random.uniform(1, 2, len(LANES))
        return LANES[np.argmin((run_shortfalls + related_weight * related_shortfalls) * noise)]


def _normal_indices(lanes: Indices, phases: Array) -> Indices:
    """Return the index in `RING_NORMALS` for each of the `lanes`, (..., 2), at each of k `phases`, as (..., k)."""
    turns = lanes[..., :1]
    first_indices = lanes[..., 1:]
    return np.rint(turns * phases * (RING_SIZE / math.tau) + first_indices).astype(np.intp) % RING_SIZE


def _shortfalls(gaps: PlaneGaps, phases: Array, distance: float) -> Array:
    """Return for each of the `LANES` by how much the bundles fail to keep `distance`: the worst plus the mean."""
    widths = gaps.widths[np.arange(len(phases)), _normal_indices(LANES, phases)]
    shortfalls = np.maximum(distance - widths, 0.0)
    return shortfalls.max(axis=1) + shortfalls.mean(axis=1)
