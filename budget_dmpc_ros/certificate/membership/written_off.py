"""Where the plan of an agent that is written off can be. The others keep clear of that, in place of its shift."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.membership.quorum import Fence
from budget_dmpc_ros.certificate.objects import Observation
from budget_dmpc_ros.certificate.packets import PostSolve, Shift, state_rows
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import POSE, POSITION, at_rest
from budget_dmpc_ros.geometry.vectors import Array


class ReachableTube(NamedTuple):
    """An agent's plan is within `radius`, in the coupling metric, of the `states` that begin in `step`.

    A promise that was `seen` is where its vehicle rests, and will get no narrower.
    """

    step: int
    states: Array
    radius: float
    is_observed: bool = False


WrittenOffTubes = Mapping[int, ReachableTube | None]  # by agent; None if its vehicle has been seen to leave its promise


class WrittenOffAgent:
    """An `agent` that is fenced off. Its `promise` is None once its vehicle is astray."""

    def __init__(self, terms: TightenedProblem, agent: int, fence: Fence) -> None:
        self._terms, self._terminal, self.fence = terms, terms.limits[agent].terminal, fence
        self.tube: ReachableTube | None = self._resting(0, np.zeros(3), math.inf)
        self.astray_since: int | None = None
        self._still: Observation | None = None  # the first that showed it where it is now

    def extend_fence(self, fence: Fence) -> bool:
        """Take in a newer `fence`. False if the agent may have had a lease in between, and must be learnt anew."""
        if fence.last_move > self.fence.until:
            return False
        self.fence = Fence(self.fence.last_move, max(self.fence.until, fence.until))
        return True

    def narrow_by_packets(self, packet: Shift | PostSolve | None, made: int, outline: Array) -> None:
        """Take in its last `packet`, and its `outline` of the step `made`. Each move that was not seen widens them.

        Older ones say nothing: it may since have started afresh, and been certified again.
        """
        last_move, drift = self.fence.last_move, self._terms.scheme.max_plan_change
        if packet and packet.step > last_move - MEMORY:
            seen = packet.step + packet.frozen if isinstance(packet, PostSolve) else packet.step - 1
            self._narrow(ReachableTube(packet.step, state_rows(packet.states), max(last_move - seen, 0) * drift))
        if made >= 0 and made > last_move - MEMORY and not self._terms.coupling.further_edges:
            self._narrow(self._resting(made, outline[:3], outline[3] + max(last_move - made + 1, 0) * drift))

    def observe(self, sighting: Observation | None) -> None:
        """An agent without a lease whose vehicle leaves its plan is not certified again until it has one.

        So a vehicle that is seen outside the promise voids it, and one that is seen after its plan must have ended
        shows where that is. Either must last for longer than its own agent would overlook a faulty sensor.
        """
        terms, last_move = self._terms, self.fence.last_move
        if not (sighting and self.tube) or sighting.step < max(last_move + 1, self.tube.step):
            return
        promise, lasting, position = self.tube_at(sighting.step), terms.objects.max_age, sighting.state[POSITION]
        assert promise is not None
        # The margin of separation has one tracking bound for the vehicle, one for the sighting, and a sample's bend.
        if math.dist(position, promise.states[0, POSITION]) > promise.radius + terms.coupling.separation.margin:
            self.astray_since, self._still = sighting.step if self.astray_since is None else self.astray_since, None
            self.tube = None if sighting.step >= self.astray_since + lasting else self.tube
            return
        self.astray_since, bound = None, 2 * (terms.tracking.position + terms.tracking.tolerance)
        if sighting.step < last_move + terms.horizon:
            return
        if not self._still or math.dist(position, self._still.state[POSITION]) > bound:
            self._still = sighting
        elif sighting.step >= self._still.step + lasting:
            turn = 2 * terms.coupling.attitude_length * terms.tracking.attitude if terms.coupling.further_edges else 0.0
            states = np.tile(at_rest(sighting.state[POSE]), (terms.horizon + 1, 1))
            self._narrow(
                ReachableTube(sighting.step, states, max(bound, turn + 2 * terms.tracking.tolerance), is_observed=True)
            )

    def tube_at(self, step: int) -> ReachableTube | None:
        """The promise, from `step` on."""
        if self.tube is None:
            return None
        aged = self._terminal.shifted_by(self.tube.states, max(step - self.tube.step, 0))
        assert aged is not None
        return self.tube._replace(step=step, states=aged)

    def _narrow(self, promise: ReachableTube) -> None:
        if self.tube and promise.radius < self.tube.radius:
            self.tube = promise

    def _resting(self, step: int, centre: Array, radius: float) -> ReachableTube:
        state = at_rest(np.array([*centre, 0.0, 0.0, 0.0, 1.0]))
        return ReachableTube(step, np.tile(state, (self._terms.horizon + 1, 1)), radius)
