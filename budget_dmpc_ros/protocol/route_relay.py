"""The sync node's part in the fleet's routes: it names the agent in charge, and relays what the agents report."""

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.packets import NO_STEP, Arrival, Release
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.route_format import BEHIND, FIXED, FREE


class RouteRelay:
    """Each agent's newest epoch, progress and routes, from its arrivals at the first barrier."""

    def __init__(self, size: int) -> None:
        self._first_step: int | None = None
        self._reported = np.full(size, NO_STEP)
        self._epochs = np.full(size, NO_STEP)
        self._progress = np.full(size, FREE, np.int16)
        self._routes: dict[int, Array] = {}

    def note(self, agent: int, arrival: Arrival) -> None:
        """Take in an `agent`'s arrival at the first barrier, unless a later one has come."""
        if arrival.step <= self._reported[agent]:
            return
        self._reported[agent] = arrival.step
        self._epochs[agent] = arrival.epoch
        self._progress[agent] = arrival.progress
        self._routes.pop(agent, None)
        if arrival.routes.size:
            self._routes[agent] = arrival.routes

    def fill(self, release: Release, heard: NDArray[np.int64]) -> None:
        """Fill in the routes' part of a `release`. Each agent was last `heard` in the step given, (N,).

        The first agent that has not been silent for `MEMORY` samples is in charge. A relay that has not run for so
        long cannot tell, and names agent 0.
        """
        if self._first_step is None:
            self._first_step = release.step
        present = heard >= release.step - MEMORY
        if release.step >= self._first_step + MEMORY:
            release.coordinator = int(present.argmax())
        if self._epochs.max() == NO_STEP and self._progress.min() >= FREE:
            return
        release.epoch = int(self._epochs.max(where=present, initial=NO_STEP))
        current = self._epochs == release.epoch
        release.progress = np.where(present, np.where(current, self._progress, BEHIND), FIXED).astype(np.int16)
        senders = [agent for agent in self._routes if present[agent] and current[agent]]
        if senders:
            release.routes = self._routes[min(senders)]
