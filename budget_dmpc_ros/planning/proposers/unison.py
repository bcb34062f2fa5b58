"""Keeps a formation moving under `max_relative_angle`, whose reserve caps the one budget for turning and for flying.

With a reserve of r radians, an agent announces a budget of 0.35 r, and leaves twice its neighbour's. So its plan turns
by at most 0.3 r in a sample, and flies 0.35 r attitude lengths. Both need the reserve at every stage, also where the
plans only brake.
"""

import numpy as np

from budget_dmpc_ros.certificate.ball import CAP_SHARE
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, pose_error
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.constraints.pairwise.relative_attitude import RelativeAttitude
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.relative import RelativeGoal
from budget_dmpc_ros.planning.proposers.context import GuidanceContext

BUDGET_SHARE = CAP_SHARE / 2  # of a reserve, that an agent's budget may be
TURN_SHARE = 1 - CAP_SHARE  # of a reserve, that is left for a plan's own turn
STEADY_TURN_SHARE = 0.24  # of the whole reserve, that a formation keeps up; its plans differ a little as they catch up
# The least and the greatest share of the limit that moving agents keep in reserve.
MIN_KEPT_SHARE = 0.15
MAX_KEPT_SHARE = 0.4
MAX_SCALED_TURN = 2.5  # rad within one plan, beyond which a rotation vector may point the wrong way round
MIXED_FLEET = 1.5  # the ratio of angular accelerations from which vehicles cannot stop turning alike
CATCH_UP_FACTOR = 1.25  # times one sample's travel, for which they keep a budget


def attitude_edge(coupling: Coupling) -> RelativeAttitude | None:
    """Return the edge of `max_relative_angle`, or None if the fleet has none."""
    return next((edge for edge in coupling.further_edges if isinstance(edge, RelativeAttitude)), None)


def kept_reserves(edge: RelativeAttitude, attitude_length: float, travels: Array) -> Array:
    """Return the reserves, in radians, that leave pairs the budget to fly their `travels`, in metres a sample.

    References that would break the limit are given up that much earlier, and their positions are still followed.
    """
    whole_reserve = edge.angle - edge.margin
    needed = CATCH_UP_FACTOR * travels / (BUDGET_SHARE * attitude_length)
    return np.clip(needed, MIN_KEPT_SHARE * whole_reserve, MAX_KEPT_SHARE * whole_reserve)


def pair_travels(shifts: NeighbourShifts) -> Array:
    """Return, for each neighbour, the longest stage of its shift or of the agent's own, (n,), in metres."""
    own_travel = norm(np.diff(shifts.shift.states[:, POSITION], axis=0)).max()
    return np.maximum(norm(np.diff(shifts.others[..., POSITION], axis=1)).max(axis=1), own_travel)


def in_unison(context: GuidanceContext, goal: Goal, shifts: NeighbourShifts, states: Array, followed: int) -> Array:
    """Return the target `states` of a plan that follows a reference, (H + 1, 13), turning so as to keep its reserves.

    Args:
        context: The agent's constants. One of the fleet's edges is a relative attitude.
        goal: The agent's goal.
        shifts: Its own shift and its neighbours', with their reserves.
        states: What it would target if it were alone.
        followed: How many stages follow the reference. The rest brake.
    """
    if not len(shifts.neighbours):
        return states
    coupling = context.coupling
    states = _braking_with_leader(coupling, goal, shifts, states, followed)
    if context.agility_ratio < MIXED_FLEET:
        return states
    reserve = float(shifts.reserve[coupling.edges.index(attitude_edge(coupling))].min())
    return _within_reach(states, shifts.shift.states, TURN_SHARE * max(reserve, 0.0))


def _within_reach(states: Array, shift: Array, reach: float) -> Array:
    """Return the `states` with their whole turn scaled down, until it ends within `reach` radians beyond the shift's.

    A plan that was pulled further would spend its budget on the first stages, and then stop more abruptly than a
    neighbour with less torque can.
    """
    start = shift[0, ATTITUDE]
    turns = so3.log(so3.between(start, states[:, ATTITUDE]))
    angles = norm(turns)
    allowed = float(so3.distance(start, shift[-1, ATTITUDE])) + reach
    if angles[-1] <= allowed or angles.max() > MAX_SCALED_TURN:
        return states

    share = allowed / angles[-1]
    states = states.copy()
    states[:, ATTITUDE] = so3.multiply(start, so3.exp(share * turns))
    states[:, RATE] *= share
    return states


def _braking_with_leader(
    coupling: Coupling, goal: Goal, shifts: NeighbourShifts, states: Array, followed: int
) -> Array:
    """Return a follower's target `states`, (H + 1, 13), with the stages after `followed` turning as its leader's do.

    A follower foresees only its leader's first stages. If it braked in its own way, the later ones would drift apart.
    The `states` of an agent whose `goal` does not turn with a neighbour are returned as they are.
    """
    if not (isinstance(goal, RelativeGoal) and goal.turns_with_body):
        return states
    names = [coupling.names[neighbour] for neighbour in shifts.neighbours]
    if goal.body not in names:
        return states

    # The leader's new plan will have the shape of its last one, which is a stage behind its shift.
    leader = shifts.others[names.index(goal.body), followed - 1 : -1]
    mounting = so3.between(leader[0, ATTITUDE], states[followed, ATTITUDE])
    states = states.copy()
    states[followed + 1 :, ATTITUDE] = so3.multiply(leader[1:, ATTITUDE], mounting)
    states[followed + 1 :, RATE] = so3.rotate(so3.inverse(mounting), leader[1:, RATE])
    return states


class ThrottleWatch:
    """A watch on the edges that cap an agent's budget, which says when one keeps it from following its reference.

    Args:
        coupling: The fleet's edges.
        patience: For how many samples in a row the budget must fall short.
    """

    def __init__(self, coupling: Coupling, patience: int) -> None:
        self._coupling = coupling
        self._patience = patience
        self._short_samples = 0
        self._has_spoken = False

    def restart(self) -> None:
        """Begin again, because the agent has a new goal."""
        self._short_samples = 0
        self._has_spoken = False

    def note(self, shifts: NeighbourShifts, reference: Array) -> str:
        """Return a note, once for each goal, if the reference has long moved further in a sample than a plan may.

        Args:
            shifts: The reserves of the present sample.
            reference: Its states at the first stages, (K, 13).
        """
        coupling = self._coupling
        if self._has_spoken or not (coupling.further_edges and len(shifts.neighbours)):
            return ""
        reserves = shifts.reserve[1:].min(axis=2) / coupling.lipschitz[1:, None]  # in metres of the coupling metric
        edge, row = np.unravel_index(reserves.argmin(), reserves.shape)
        distance, angle = pose_error(reference[0], reference[1])
        needed = max(distance / BUDGET_SHARE, coupling.attitude_length * angle / TURN_SHARE)
        self._short_samples = self._short_samples + 1 if reserves[edge, row] < needed else 0
        if self._short_samples < self._patience:
            return ""

        self._has_spoken = True
        neighbour = coupling.names[shifts.neighbours[row]]
        return f"{coupling.further_edges[edge].name} with {neighbour} leaves too little budget to follow its reference"
