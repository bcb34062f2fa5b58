"""Where the plan of an agent that is written off can be. The others keep clear of that, in place of its shift.

Its fence proves that it has made no move after some step. Each move up to then changed its plan by at most
δ = `max_plan_change`. So its plan lies within uδ of its last known trajectory, where u moves were not seen. That set
is its reachable tube.
"""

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
    """A trajectory and a radius that together enclose every plan which an agent that is given up for dead can have.

    The other agents plan round this tube, in place of the plans that they no longer receive.

    Attributes:
        step: The sample in which the trajectory begins.
        states: The tube's centre, (H + 1, 13).
        radius: In the coupling metric, m. It is infinite if nothing is known.
        is_observed: Whether the tube is where the vehicle was seen to rest. It will then get no narrower.
    """

    step: int
    states: Array
    radius: float
    is_observed: bool = False


# The tube of each agent that is written off, or None if its vehicle has been seen to leave its tube.
WrittenOffTubes = Mapping[int, ReachableTube | None]


class WrittenOffAgent:
    """What one agent knows about another that a majority has given up for dead (written off): where its plan can be.

    Attributes:
        fence: The steps in which it is proved to have no permission to change its plan.
        tube: The narrowest tube that is known, or None once its vehicle has left that for good.
        astray_since: The step since which its vehicle has been seen outside the tube, if it is there now.
    """

    def __init__(self, problem: TightenedProblem, agent: int, fence: Fence) -> None:
        self._problem = problem
        self._terminal = problem.limits[agent].terminal
        self.fence = fence
        self.tube: ReachableTube | None = self._resting_tube(0, np.zeros(3), math.inf)
        self.astray_since: int | None = None
        self._first_at_rest: Observation | None = None  # the first that showed the vehicle where it is now

    def extend_fence(self, fence: Fence) -> bool:
        """Join a newer fence to the present one, and return whether that was possible.

        It is not if they leave a gap. The agent may have had a lease in the gap, so the tube is then void.
        """
        if fence.last_move > self.fence.until:
            return False
        self.fence = Fence(self.fence.last_move, max(self.fence.until, fence.until))
        return True

    def narrow_by_packets(self, packet: Shift | PostSolve | None, sphere_step: int, sphere: Array) -> None:
        """Narrow the tube to the agent's last trajectory or bounding sphere, widened by δ for each unseen move.

        Anything from `MEMORY` samples or more before its last move proves nothing. The agent may since have restarted
        its chain, and been certified again.

        Args:
            packet: Its newest shift or plan, if any has come.
            sphere_step: The step of its newest bounding sphere. It is negative if none has come.
            sphere: That sphere's centre and radius.
        """
        last_move = self.fence.last_move
        max_change = self._problem.scheme.max_plan_change

        if packet and packet.step > last_move - MEMORY:
            # A plan is known for as long as it is frozen. A shift is sent before the move of its own step.
            known_until = packet.step + packet.frozen if isinstance(packet, PostSolve) else packet.step - 1
            unseen_moves = max(last_move - known_until, 0)
            self._narrow(ReachableTube(packet.step, state_rows(packet.states), unseen_moves * max_change))

        # A sphere says nothing of attitude, so it serves only if separation is the only edge.
        if sphere_step >= 0 and sphere_step > last_move - MEMORY and not self._problem.coupling.further_edges:
            unseen_moves = max(last_move - sphere_step + 1, 0)
            self._narrow(self._resting_tube(sphere_step, sphere[:3], sphere[3] + unseen_moves * max_change))

    def observe(self, observation: Observation | None) -> None:
        """Take in an observation of the agent's vehicle, which may void the tube or narrow it.

        An agent without a lease whose vehicle leaves its plan is not certified again until it has one. So a vehicle
        that is seen outside the tube voids it, and one that is seen at rest after its plan must have ended shows where
        the plan is. Either must last for longer than the vehicle's own agent would overlook a faulty sensor.
        """
        if observation is None or self.tube is None:
            return
        if observation.step < max(self.fence.last_move + 1, self.tube.step):
            return
        tube = self.tube_at(observation.step)
        assert tube is not None

        # The margin of separation has one tracking bound for the vehicle, one for the observation, and a sample's bend.
        distance = math.dist(observation.state[POSITION], tube.states[0, POSITION])
        if distance > tube.radius + self._problem.coupling.separation.margin:
            self._observe_astray(observation.step)
            return
        self.astray_since = None
        if observation.step >= self.fence.last_move + self._problem.horizon:
            self._observe_after_plan(observation)

    def tube_at(self, step: int) -> ReachableTube | None:
        """Return the tube, shifted so that it begins in a step."""
        if self.tube is None:
            return None
        states = self._terminal.shifted_by(self.tube.states, max(step - self.tube.step, 0))
        assert states is not None
        return self.tube._replace(step=step, states=states)

    def _observe_astray(self, step: int) -> None:
        """Note that the vehicle is outside its tube, and void the tube if that has lasted."""
        self._first_at_rest = None
        if self.astray_since is None:
            self.astray_since = step
        if step >= self.astray_since + self._problem.objects.max_age:
            self.tube = None

    def _observe_after_plan(self, observation: Observation) -> None:
        """Narrow the tube to where the vehicle is, if it has stayed there for long enough."""
        problem = self._problem
        tracking = problem.tracking
        # One tracking bound for the vehicle, and one for the observation.
        position_bound = 2 * (tracking.position + tracking.tolerance)

        first = self._first_at_rest
        if first is None or math.dist(observation.state[POSITION], first.state[POSITION]) > position_bound:
            self._first_at_rest = observation
            return
        if observation.step < first.step + problem.objects.max_age:
            return

        attitude_bound = 0.0
        if problem.coupling.further_edges:
            attitude_bound = 2 * problem.coupling.attitude_length * tracking.attitude
        radius = max(position_bound, attitude_bound + 2 * tracking.tolerance)
        states = np.tile(at_rest(observation.state[POSE]), (problem.horizon + 1, 1))
        self._narrow(ReachableTube(observation.step, states, radius, is_observed=True))

    def _narrow(self, tube: ReachableTube) -> None:
        """Take a tube in place of the present one, if it is narrower. A void tube stays void."""
        if self.tube and tube.radius < self.tube.radius:
            self.tube = tube

    def _resting_tube(self, step: int, centre: Array, radius: float) -> ReachableTube:
        """Return the tube about a fixed position. Its attitude is arbitrary."""
        state = at_rest(np.array([*centre, 0.0, 0.0, 0.0, 1.0]))
        return ReachableTube(step, np.tile(state, (self._problem.horizon + 1, 1)), radius)
