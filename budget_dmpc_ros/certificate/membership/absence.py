"""Where the plan of an agent that is written off can be. The others keep clear of that, in place of its shift."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.membership.quorum import Fence
from budget_dmpc_ros.certificate.objects import Sighting
from budget_dmpc_ros.certificate.packets import PostSolve, Shift, rows
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.geometry.state import POSE, POSITION, at_rest
from budget_dmpc_ros.geometry.vectors import Array


class Promise(NamedTuple):
    """An agent's plan is within `radius`, in the coupling metric, of the `states` that begin in `step`.

    A promise that was `seen` is where its vehicle rests, and will get no narrower.
    """

    step: int
    states: Array
    radius: float
    seen: bool = False


Absent = Mapping[int, Promise | None]  # by agent; None if its vehicle has been seen to leave its promise


class Absentee:
    """An `agent` that is fenced off. Its `promise` is None once its vehicle is astray."""

    def __init__(self, terms: Terms, agent: int, fence: Fence) -> None:
        self._terms, self._terminal, self.fence = terms, terms.limits[agent].terminal, fence
        self.promise: Promise | None = self._resting(0, np.zeros(3), math.inf)
        self.astray_since: int | None = None
        self._still: Sighting | None = None  # the first that showed it where it is now

    def renew(self, fence: Fence) -> bool:
        """Take in a newer `fence`. False if the agent may have had a lease in between, and must be learnt anew."""
        if fence.last_move > self.fence.until:
            return False
        self.fence = Fence(self.fence.last_move, max(self.fence.until, fence.until))
        return True

    def recall(self, packet: Shift | PostSolve | None, made: int, outline: Array) -> None:
        """Take in its last `packet`, and its `outline` of the step `made`. Each move that was not seen widens them.

        Older ones say nothing: it may since have started afresh, and been certified again.
        """
        last_move, drift = self.fence.last_move, self._terms.budgets.drift
        if packet and packet.step > last_move - MEMORY:
            seen = packet.step + packet.frozen if isinstance(packet, PostSolve) else packet.step - 1
            self._narrow(Promise(packet.step, rows(packet.states), max(last_move - seen, 0) * drift))
        if made >= 0 and made > last_move - MEMORY and not self._terms.coupling.further:
            self._narrow(self._resting(made, outline[:3], outline[3] + max(last_move - made + 1, 0) * drift))

    def watch(self, sighting: Sighting | None) -> None:
        """An agent without a lease whose vehicle leaves its plan is not certified again until it has one.

        So a vehicle that is seen outside the promise voids it, and one that is seen after its plan must have ended
        shows where that is. Either must last for longer than its own agent would overlook a faulty sensor.
        """
        terms, last_move = self._terms, self.fence.last_move
        if not (sighting and self.promise) or sighting.step < max(last_move + 1, self.promise.step):
            return
        promise, lasting, position = self.at(sighting.step), terms.objects.most_age, sighting.state[POSITION]
        assert promise is not None
        # The margin of separation has one tracking bound for the vehicle, one for the sighting, and a sample's bend.
        if math.dist(position, promise.states[0, POSITION]) > promise.radius + terms.coupling.separation.margin:
            self.astray_since, self._still = sighting.step if self.astray_since is None else self.astray_since, None
            self.promise = None if sighting.step >= self.astray_since + lasting else self.promise
            return
        self.astray_since, bound = None, 2 * (terms.tracking.position + terms.tracking.tolerance)
        if sighting.step < last_move + terms.horizon:
            return
        if not self._still or math.dist(position, self._still.state[POSITION]) > bound:
            self._still = sighting
        elif sighting.step >= self._still.step + lasting:
            turn = 2 * terms.coupling.attitude_length * terms.tracking.attitude if terms.coupling.further else 0.0
            states = np.tile(at_rest(sighting.state[POSE]), (terms.horizon + 1, 1))
            self._narrow(Promise(sighting.step, states, max(bound, turn + 2 * terms.tracking.tolerance), seen=True))

    def at(self, step: int) -> Promise | None:
        """The promise, from `step` on."""
        if self.promise is None:
            return None
        aged = self._terminal.aged(self.promise.states, max(step - self.promise.step, 0))
        assert aged is not None
        return self.promise._replace(step=step, states=aged)

    def _narrow(self, promise: Promise) -> None:
        if self.promise and promise.radius < self.promise.radius:
            self.promise = promise

    def _resting(self, step: int, centre: Array, radius: float) -> Promise:
        state = at_rest(np.array([*centre, 0.0, 0.0, 0.0, 1.0]))
        return Promise(step, np.tile(state, (self._terms.horizon + 1, 1)), radius)
