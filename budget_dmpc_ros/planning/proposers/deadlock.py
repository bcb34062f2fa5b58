"""Detects that an agent makes no progress, and breaks the deadlock.

An agent that has waited too long escalates: it halves the clearance that it keeps, so that the others make way. After
several escalations it passes on another side, chosen at random. The waits are random too, which breaks symmetry.
"""

import math

import numpy as np

from budget_dmpc_ros.planning.proposers.context import GuidanceContext

# The samples without progress between two escalations are drawn from this range, whose upper end is left out.
MIN_PATIENCE = 10
MAX_PATIENCE = 24
MAKING_WAY_FACTOR = 5  # times as long waits an agent that has been moved from its goal
PRESSING_HALVINGS = 2  # halvings after which an agent no longer goes round agents that are near their goals
DESPERATE_SAMPLES = 100  # samples without progress after which it halves its clearance further still
MAX_HALVINGS = 6
ESCALATIONS_PER_SIDE = 4  # after this many it tries another side
# Getting nearer counts as progress from the smaller of these shares of a step length, and of the way that is left.
PROGRESS_PER_STEP = 0.25
PROGRESS_PER_REMAINING = 0.1
_RANDOM_STREAM = 2  # sets these draws apart from others with the same seed


class DeadlockResolver:
    """One agent's count of samples without progress, which decides when it gives up clearance or tries another side.

    Attributes:
        idle_samples: The samples since the agent last made progress.
        halvings: How many times it has halved its clearance.
    """

    def __init__(self, context: GuidanceContext) -> None:
        self._step_length = context.step_length
        self._planar = context.planar
        self._stuck_after = context.arrival.stuck_after
        self._random = np.random.default_rng([context.seed, _RANDOM_STREAM, context.agent])
        self.restart()

    def restart(self) -> None:
        """Forget the progress made so far."""
        self.idle_samples = 0
        self.halvings = 0
        self._progress_streak = 0  # samples in a row with progress
        self._escalations = 0  # since the last progress
        self._drawn_patience = 0  # zero until it is first needed
        self._least_remaining = math.inf
        self._remaining_at_escalation = math.inf

    @property
    def has_reached_goal(self) -> bool:
        """Whether the agent has been at its goal, so that any distance from there comes of making way."""
        return self._least_remaining < self._step_length

    @property
    def has_given_up(self) -> bool:
        """Whether the agent has made no progress for so long that it counts as stuck."""
        return self.idle_samples >= self._stuck_after

    def rebase(self, remaining: float) -> None:
        """Measure progress from `remaining` metres, because the route has changed. The change itself is no progress."""
        self._least_remaining = remaining

    def discount(self, metres: float) -> None:
        """Take note that the goal's own motion has added so many `metres` to the way, or has taken them off."""
        self._least_remaining += metres

    def try_again(self) -> None:
        """Give a stuck agent more time, because what blocked it has moved."""
        self.idle_samples = self._stuck_after // 2

    def update(self, remaining: float) -> float | None:
        """Record that the plan ends `remaining` metres from the goal.

        Returns:
            A new side to pass on, in radians from the right, if one is due. Otherwise None.
        """
        least_gain = min(PROGRESS_PER_STEP * self._step_length, PROGRESS_PER_REMAINING * remaining)
        if remaining < self._least_remaining - least_gain:
            self._record_progress(remaining)
            return None

        self.idle_samples += 1
        self._progress_streak = 0
        if self.has_given_up:
            self.halvings = 0  # it stops pressing, so that the others can settle
            return None

        interval = self._patience()
        if self.has_reached_goal:
            interval *= MAKING_WAY_FACTOR
        if self.idle_samples % interval:
            return None
        return self._escalate(remaining)

    def _patience(self) -> int:
        """Return the samples between two escalations. They are drawn once in each manoeuvre."""
        if not self._drawn_patience:
            self._drawn_patience = int(self._random.integers(MIN_PATIENCE, MAX_PATIENCE))
        return self._drawn_patience

    def _record_progress(self, remaining: float) -> None:
        """Reset the counts, and restore the clearance by one halving for each steady run of progress."""
        self._least_remaining = remaining
        self.idle_samples = 0
        self._progress_streak += 1
        self._escalations = 0
        if self.halvings and self._progress_streak % self._patience() == 0:
            self.halvings -= 1

    def _escalate(self, remaining: float) -> float | None:
        """Halve the clearance, and return a new side to pass on if one is due."""
        gain = self._remaining_at_escalation - remaining
        self._remaining_at_escalation = remaining
        if self._step_length < gain < math.inf:  # the agent is on its way back from a detour
            return None

        self._escalations += 1
        is_desperate = self.idle_samples >= DESPERATE_SAMPLES
        self.halvings = min(self.halvings + 1, MAX_HALVINGS if is_desperate else PRESSING_HALVINGS)
        if self._escalations % ESCALATIONS_PER_SIDE:
            return None

        # No rule breaks this symmetry, so start again on a random side.
        if not is_desperate:
            self.halvings = 0
        if self._planar:
            return float(self._random.integers(2) * math.pi)
        return float(self._random.uniform(0, 2 * math.pi))
