"""Claims: how an agent tells the others of a goal that it was sent by topic.

A claim is a row of `CLAIM_SIZE` numbers in the agent's Arrival. The sync node relays the newest of each agent.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.state import POSE, VELOCITY, at_rest
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.kinds import make_goal

CLAIM_SIZE = 16  # numbers in an agent's claim to a goal

# The layout of a claim.
_STEP = 0  # the sync node reads this
_PENDING = 1
_VELOCITY = slice(2, 5)
_LOOKS = 5
_LOOK_AT = slice(6, 9)
_POSE = slice(9, 16)  # the validation of packets tests the quaternion at the end


@dataclass(frozen=True, eq=False)
class GoalClaim:
    """A message by which an agent tells the fleet that it has requested, or has taken, a new goal.

    Attributes:
        numbers: The claim as it is sent, (CLAIM_SIZE,).
    """

    numbers: Array

    @classmethod
    def of(cls, goal: Goal, step: float, *, pending: bool) -> "GoalClaim":
        """Return the claim to a `goal` that was requested in `step` if `pending`, and otherwise was taken then."""
        numbers = np.zeros(CLAIM_SIZE)
        numbers[_STEP] = step
        numbers[_PENDING] = pending
        numbers[_VELOCITY] = goal.initial_state[VELOCITY]
        numbers[_POSE] = goal.initial_state[POSE]
        if goal.looks:
            numbers[_LOOKS] = 1.0
            numbers[_LOOK_AT] = goal.look_points(0.0)
        return cls(numbers)

    @property
    def step(self) -> float:
        """The step in which the claim was made."""
        return self.numbers.item(_STEP)

    @property
    def pending(self) -> bool:
        """Whether the agent has only requested the goal, and has not taken it yet."""
        return bool(self.numbers.item(_PENDING))

    def goal(self, orbits: HcwSolution | None) -> Goal:
        """Return the goal that is claimed. `orbits` is as for `make_goal`."""
        state = at_rest(self.numbers[_POSE])
        state[VELOCITY] = self.numbers[_VELOCITY]
        look_at = self.numbers[_LOOK_AT].tolist() if self.numbers[_LOOKS] else None
        return make_goal(state, orbits, look_at)


def relayed_claims(rows: Array) -> Iterator[tuple[int, GoalClaim]]:
    """Yield each agent and its claim, from the `rows` of a Release."""
    for row in rows.reshape(-1, 1 + CLAIM_SIZE):
        yield int(row[0]), GoalClaim(row[1:])
