"""What the sync node must relay truly of the fleet's heartbeats. The proofs of distance and the fences rest on it."""

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY, UNKNOWN_STEP
from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask
from budget_dmpc_ros.model.terminals.base import BOUNDING_SPHERE_SIZE


class HeartbeatRelay:
    """The sync node's store of each agent's newest heartbeat, from which it tells every agent where the others are.

    Attributes:
        bounding_spheres: The one in each heartbeat, (N, 7).
        has_bounding_spheres: Whether any has come. Some terminal sets give none.
    """

    def __init__(self, size: int) -> None:
        self.bounding_spheres = np.zeros((size, BOUNDING_SPHERE_SIZE))
        self.has_bounding_spheres = False
        self._steps = np.full(size, UNKNOWN_STEP)
        self._leases = np.zeros(size, int)

    def add(self, agent: int, step: int, sphere: Array, lease: int) -> None:
        """Take in an agent's heartbeat, in any order. It asks for a `lease` of so many samples beyond its step."""
        if sphere.size and step > self._steps[agent]:
            self._steps[agent] = step
            self._leases[agent] = lease
            self.bounding_spheres[agent] = sphere
            self.has_bounding_spheres = True

    def forget_steps(self) -> None:
        """Treat every heartbeat that is held as expired."""
        self._steps[:] = UNKNOWN_STEP

    def ages(self, step: int) -> tuple[Indices, Mask]:
        """Return each heartbeat's age in a step, in samples, and whether it may be relayed then. Both are (N,)."""
        ages = step - self._steps
        return ages, (ages >= 0) & (ages <= MEMORY)

    def longest_lease(self, relayed: Mask) -> int:
        """Return the longest lease that any `relayed` heartbeat asks for. Voters take every lease to be that long."""
        return int(self._leases.max(where=relayed, initial=0))
