"""What the coordinator asks of a search for the fleet's routes."""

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
    """The fleet as the coordinator knows it, once the rounds of a sample are over.

    Attributes:
        step: That sample.
        situation: The coordinator's own shift, and those of its neighbours.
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
    """The end of an attempt to find routes.

    Attributes:
        rows: What the fleet is sent, whether or not the attempt succeeded.
        pause: Samples before the next attempt for the same goals.
        note: What the operator should know of it.
    """

    rows: Rows
    pause: int = 0
    note: str = ""


class RouteSearch(ABC):
    """One kind of routes: how an agent follows them, when the fleet needs new ones, and how they are found.

    Every agent follows. Only the coordinator is asked the rest. Each `attempt` is the number of those before it for
    the same goals, so that a search can try something else each time.

    Attributes:
        time_slice: The effort of searching that fits in one sample, in seconds.
        max_attempts: How many attempts are made for the same goals, while the fleet gets no further.
    """

    time_slice: float
    max_attempts: int

    @abstractmethod
    def follow(self, rows: Rows) -> None:
        """Give new routes to this agent's guidance. The `rows` have passed the screen, but may make no sense."""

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
        """Whether the goals have jumped, so that a search must start at once, in place of any that is under way."""
        return False

    @abstractmethod
    def needs_routes(self, snapshot: FleetSnapshot) -> bool:
        """Whether some agent will not reach its goal without new routes."""

    def has_advanced(self, snapshot: FleetSnapshot) -> bool:
        """Whether the fleet has got further since this was last asked, so that earlier attempts no longer count."""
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
