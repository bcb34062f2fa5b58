"""Lets a goal wait a little for what it needs, which may be on its way on another topic."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.nodes.transforms import TF_DISCOVERY_TIME
from budget_dmpc_ros.planning.goals.requests import Request


class NotReadyError(ScenarioError):
    """The error for a goal that lacks something that may still come: a transform, or the order to arm."""


@dataclass
class WaitingGoal:
    """A goal that has been received, and not yet handed to the planner.

    Attributes:
        hand_over: Gives it to the planner, or raises `ScenarioError`.
        deadline: The wall time, s, until which it is tried again after a `NotReadyError`. The first one sets this.
    """

    hand_over: Callable[[], Request]
    deadline: float = math.inf

    def attempt(self) -> Request | None:
        """Try to hand the goal over. Return None if it still waits, and raise `ScenarioError` if it is refused."""
        is_last_attempt = time.monotonic() >= self.deadline
        try:
            return self.hand_over()
        except NotReadyError:
            if is_last_attempt:
                raise
        self.deadline = min(self.deadline, time.monotonic() + TF_DISCOVERY_TIME)
        return None
