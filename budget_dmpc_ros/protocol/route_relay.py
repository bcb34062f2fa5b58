"""The sync node's part in the fleet's routes: it names the agent in charge, and relays what the agents report."""

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.packets import NO_STEP, Arrival, Release
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.route_format import BEHIND, FIXED, FREE


class RouteRelay:
    """The part of the sync node that passes long-range paths (routes) between agents, and names who plans them.

    It keeps each agent's newest version number of the routes (its epoch), progress and routes, from its arrivals at the
    shift barrier.
    """

    def __init__(self, size: int) -> None:
        self._first_step: int | None = None  # of the first release that it filled
        self._report_steps = np.full(size, NO_STEP)
        self._epochs = np.full(size, NO_STEP)
        self._progress = np.full(size, FREE, np.int16)
        self._routes: dict[int, Array] = {}

    def record(self, agent: int, arrival: Arrival) -> None:
        """Take in an agent's arrival at the shift barrier, unless a later one has come."""
        if arrival.step <= self._report_steps[agent]:
            return
        self._report_steps[agent] = arrival.step
        self._epochs[agent] = arrival.epoch
        self._progress[agent] = arrival.progress
        self._routes.pop(agent, None)
        if arrival.routes.size:
            self._routes[agent] = arrival.routes

    def fill_release(self, release: Release, last_steps: NDArray[np.int64]) -> None:
        """Fill in the coordinator, epoch, progress and routes of a release.

        The first agent that has not been silent for `MEMORY` samples is in charge. A relay that has not run for so
        long cannot tell, and names agent 0.

        Args:
            release: That of the shift barrier.
            last_steps: The step of each agent's newest arrival, (N,).
        """
        if self._first_step is None:
            self._first_step = release.step
        is_present = last_steps >= release.step - MEMORY
        if release.step >= self._first_step + MEMORY:
            release.coordinator = int(is_present.argmax())
        if self._epochs.max() == NO_STEP and self._progress.min() >= FREE:  # nobody has routes, or asks for any
            return

        release.epoch = int(self._epochs.max(where=is_present, initial=NO_STEP))
        is_current = self._epochs == release.epoch
        progress = np.where(is_current, self._progress, BEHIND)
        release.progress = np.where(is_present, progress, FIXED).astype(np.int16)

        senders = [agent for agent in self._routes if is_present[agent] and is_current[agent]]
        if senders:
            release.routes = self._routes[min(senders)]
