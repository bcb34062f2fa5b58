"""The interface between the route coordinator and a search for the fleet's routes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.planning.routes.rows import Rows
from budget_dmpc_ros.planning.routes.sliced_search import Search


@dataclass(frozen=True, eq=False)
class FleetSnapshot:
    """What the agent that plans the fleet's routes knows of the fleet after one sample, as the input of its search.

    Attributes:
        step: That sample.
        neighbour_shifts: The coordinator's own shift, and those of its neighbours.
        plan_end: The last state of its own new plan, (13,).
        goals: Every agent's goal, (N, 13).
        progress: Every agent's `Arrival.progress`, (N,). None if no release has come since the last snapshot.
        delivered: Whether that release shows that all who are heard have the newest routes.
    """

    step: int
    neighbour_shifts: NeighbourShifts
    plan_end: Array
    goals: Array
    progress: NDArray[np.int16] | None
    delivered: bool


@dataclass(frozen=True, eq=False)
class SearchOutcome:
    """The result of one attempt to find the fleet's routes: what to send the agents, and when to try again.

    Attributes:
        rows: What the fleet is sent, whether or not the attempt succeeded.
        pause: Samples before the next attempt for the same goals.
        note: What the operator should know of it.
    """

    rows: Rows
    pause: int = 0
    note: str = ""


class RouteSearch(ABC):
    """The interface of a fleet-wide route planner: when new routes are needed, and how they are found and followed.

    Every agent follows routes. Only the agent in charge is asked to search. Each `attempt` argument counts the earlier
    attempts for the same goals, so that a search can try something else each time.

    Attributes:
        time_slice: The effort of searching that fits in one sample, in seconds.
        max_attempts: How many attempts are made for the same goals, while the fleet gets no further.
    """

    time_slice: float
    max_attempts: int

    @abstractmethod
    def follow(self, rows: Rows) -> None:
        """Give new routes to this agent's guidance. The `rows` are well formed, but may make no sense."""

    @abstractmethod
    def progress(self) -> int:
        """Return what this agent reports as its `Arrival.progress`."""

    def update_progress(self, progress: NDArray[np.int16]) -> None:  # noqa: B027
        """Take in the fleet's progress along the routes that this agent follows, (N,)."""

    def run_own_search_slice(self) -> None:  # noqa: B027
        """Do a sample's share of any search that this agent makes for itself."""

    @abstractmethod
    def take_over(self) -> None:
        """Forget earlier attempts, and go on from the routes that this agent follows, which another may have found."""

    def must_restart(self, snapshot: FleetSnapshot) -> bool:
        """Return whether the goals have jumped, so that a new search must at once replace any that is under way."""
        return False

    @abstractmethod
    def needs_routes(self, snapshot: FleetSnapshot) -> bool:
        """Return whether some agent will not reach its goal without new routes."""

    def has_advanced(self, snapshot: FleetSnapshot) -> bool:
        """Return whether the fleet has got further since the last call, so that earlier attempts no longer count."""
        return False

    def agents_to_stop(self, snapshot: FleetSnapshot, attempt: int) -> list[int]:
        """Return the agents that must stand still before the search can start."""
        return []

    @abstractmethod
    def start(self, snapshot: FleetSnapshot, attempt: int, stopped: Indices) -> Search[Rows | None] | None:
        """Return a search, which gives None if it finds nothing. Return None if too little is known to start one.

        The search must use nothing that changes meanwhile, since it runs for many samples.
        """

    @abstractmethod
    def conclude(self, found: Rows | None, step: int, attempt: int) -> SearchOutcome | None:
        """Return what comes of a search that ended in `step`, or None if it came too late and must be repeated."""
