"""Keeps the waypoints of trajectories that are sent in flight, and passes them between nodes in pieces.

A claim names waypoints by their digest. The first piece goes out unasked, so a short trajectory comes with its claim.
A node that lacks pieces asks for them in every sample, and any node that has them may answer.
"""

import hashlib
import itertools
import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.planning.goals.claims import Claim
from budget_dmpc_ros.planning.goals.trajectory import Waypoints

ROW_SIZE = 8  # numbers of one waypoint
PIECE_POINTS = 128  # waypoints in a piece, which then takes 8 kB
MAX_WANTED_PIECES = 16  # that a node asks for at a time
DIGEST_BYTES = 6  # so that a float holds a digest exactly
UNIT_TOLERANCE = 1e-6  # on the length of a quaternion that is received


class WaypointLabel(NamedTuple):
    """What a claim says of a trajectory's waypoints, in place of their numbers."""

    digest: int
    points: int

    @property
    def pieces(self) -> int:
        """How many pieces the waypoints make."""
        return math.ceil(self.points / PIECE_POINTS)


def label_of(rows: Array) -> WaypointLabel:
    """Return the label of the waypoints that have these `rows`, (K, 8)."""
    digest = hashlib.sha256(rows.astype("<f8").tobytes()).digest()[:DIGEST_BYTES]
    return WaypointLabel(int.from_bytes(digest, "little"), len(rows))


def are_waypoints(rows: Array) -> bool:
    """Return whether `rows`, (K, 8), have rising times and unit quaternions."""
    return bool((np.diff(rows[:, 0]) > 0).all() and np.abs(norm(rows[:, 4:]) - 1).max() <= UNIT_TOLERANCE)


class WaypointStore:
    """One node's copies of the waypoints that claims name, whole or in part.

    Args:
        permanent: The scenario's own waypoints. Every node has them, so they are not sent.
    """

    def __init__(self, permanent: Iterable[Waypoints]) -> None:
        self._whole = {label_of(waypoints.rows).digest: waypoints for waypoints in permanent}
        self._permanent = set(self._whole)
        self._partial: dict[int, tuple[WaypointLabel, dict[int, Array]]] = {}  # with the pieces that have come

    def add(self, waypoints: Waypoints) -> WaypointLabel:
        """Keep this node's own `waypoints`, and return their label."""
        label = label_of(waypoints.rows)
        self._whole.setdefault(label.digest, waypoints)
        self._partial.pop(label.digest, None)
        return label

    def get(self, label: WaypointLabel) -> Waypoints | None:
        """Return the waypoints that have a `label`. If they are not whole, return None and collect their pieces."""
        if label.digest not in self._whole:
            self._partial.setdefault(label.digest, (label, {}))
        return self._whole.get(label.digest)

    def keep_only(self, digests: Collection[int]) -> None:
        """Forget all but the scenario's waypoints and those with these `digests`."""
        kept = self._permanent.union(digests)
        self._whole = {digest: waypoints for digest, waypoints in self._whole.items() if digest in kept}
        self._partial = {digest: partial for digest, partial in self._partial.items() if digest in kept}

    def is_shareable(self, digest: int) -> bool:
        """Return whether this node has the waypoints whole, and others may lack them."""
        return digest in self._whole and digest not in self._permanent

    def wanted(self, label: WaypointLabel) -> Array:
        """Return the contents of a `WANT` claim for waypoints that are being collected."""
        _, pieces = self._partial[label.digest]
        missing = (number for number in range(label.pieces) if number not in pieces)
        return np.array([label.digest, *itertools.islice(missing, MAX_WANTED_PIECES)], dtype=float)

    def piece(self, digest: int, number: int) -> Array | None:
        """Return the contents of a `PIECE` claim, or None if this node does not have that piece."""
        waypoints = self._whole.get(digest)
        first = number * PIECE_POINTS
        if waypoints is None or not 0 <= first < len(waypoints.rows):
            return None
        return np.concatenate([[digest, number], waypoints.rows[first : first + PIECE_POINTS].ravel()])

    def receive_piece(self, claim: Claim) -> None:
        """Take in a piece, if it is being collected. Pieces that do not make up what their label says are dropped."""
        digest, number = map(int, claim.numbers[:2].tolist())
        if digest not in self._partial:
            return
        label, pieces = self._partial[digest]
        if number < label.pieces:
            pieces[number] = claim.numbers[2:].reshape(-1, ROW_SIZE).copy()
        if len(pieces) < label.pieces:
            return

        rows = np.concatenate([pieces[number] for number in range(label.pieces)])
        pieces.clear()
        if label_of(rows) == label and are_waypoints(rows):
            self._whole[digest] = Waypoints(rows)
            del self._partial[digest]
