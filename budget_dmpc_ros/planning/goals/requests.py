"""A request for a new goal, and what becomes of it."""

import math
from dataclasses import dataclass
from enum import Enum


class RequestState(Enum):
    """How far a request has got. Only `PENDING` and `FLYING` are ever left."""

    PENDING = "pending"  # received, and not yet taken
    FLYING = "flying"
    ARRIVED = "arrived"
    REFUSED = "refused"  # never taken; the old goal stays
    STUCK = "stuck"  # the goal stays, and may yet be reached
    PREEMPTED = "preempted"  # replaced by a later goal
    CANCELLED = "cancelled"


@dataclass(eq=False)
class Request:
    """A handle on one request for a goal. Whoever made the request reads its progress and its outcome here.

    Attributes:
        id: Counts the requests to one agent, or those for phases, from 1.
        state: How far it has got.
        reason: Why it ended as it did. Empty while it goes on, and after a plain arrival.
        position_error: The vehicle's distance from the present reference, in m. NaN until the goal is flown.
        attitude_error: Its angle from that reference, in rad.
    """

    id: int
    state: RequestState = RequestState.PENDING
    reason: str = ""
    position_error: float = math.nan
    attitude_error: float = math.nan

    @property
    def is_over(self) -> bool:
        """Whether the request has its outcome, which no longer changes."""
        return self.state not in (RequestState.PENDING, RequestState.FLYING)

    def end(self, outcome: RequestState, reason: str = "") -> None:
        """Give the request its outcome, unless it has one."""
        if not self.is_over:
            self.state = outcome
            self.reason = reason
