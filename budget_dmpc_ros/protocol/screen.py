"""Validates the parts of packets on which no certificate rests: routes, claims to goals, statuses and true states."""

import numpy as np

from budget_dmpc_ros.certificate.packets import Arrival, Budget, Packet, Release, Status, Truth
from budget_dmpc_ros.certificate.validation import UNLIMITED_STEPS, PacketValidator, check_numbers
from budget_dmpc_ros.geometry.state import INPUT_SIZE, POSE, STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.route_format import DONE, ROUTE_SIZE, RowKind
from budget_dmpc_ros.protocol.claim_screen import claims_refusal_reason


class PacketScreen(PacketValidator):
    """A validator of received packets, which adds checks of their routes and goals to those of `PacketValidator`."""

    def refusal_reason(self, packet: Packet) -> str:
        """Return why a protocol packet must be refused, or an empty string if it is well formed."""
        if reason := PacketValidator.refusal_reason(self, packet):
            return reason
        if type(packet) is Arrival:
            return _check_routes(packet, len(self.index)) or self._check_claims(packet.claim, packet.step)
        if type(packet) is Release:
            return _check_routes(packet, len(self.index)) or self._check_claims(packet.claims, packet.step)
        if type(packet) is Budget and packet.routes.size:
            return check_numbers(packet.routes, packet.routes.size)
        return ""

    def _check_claims(self, claims: Array, step: int) -> str:
        return claims_refusal_reason(claims, step, len(self.index), self.objects) if claims.size else ""


def is_status_well_formed(status: Status, objects: int) -> bool:
    """Return whether each array of a status has its proper size, in a scenario with so many `objects`."""
    return (
        status.goal.size == len(POSE)
        and status.command.size == INPUT_SIZE
        and status.objects.size == objects * STATE_SIZE
        and status.state.size in (0, STATE_SIZE)
        and status.route.size % 3 == 0
        and status.goal_velocity.size in (0, 3)
        and status.look_at.size in (0, 3)
    )


def is_truth_well_formed(truth: Truth, agents: int, objects: int) -> bool:
    """Return whether a packet of true states has one for each of so many `agents` and `objects`."""
    return truth.states.size == agents * STATE_SIZE and truth.objects.size == objects * STATE_SIZE


def _check_routes(packet: Arrival | Release, fleet_size: int) -> str:
    """Return what is wrong with a packet's progress, coordinator or routes, or an empty string."""
    if isinstance(packet, Release) and packet.progress.size not in (0, fleet_size):
        return f"it gives the progress of {packet.progress.size} agents, not {fleet_size}"
    if isinstance(packet, Release) and packet.coordinator >= fleet_size:
        return "it puts an unknown agent in charge of routes"
    if not packet.routes.size:
        return ""

    row_count = packet.routes.size // ROUTE_SIZE
    if reason := check_numbers(packet.routes, row_count * ROUTE_SIZE):
        return reason

    agents, kinds, steps = packet.routes.reshape(-1, ROUTE_SIZE)[:, :3].T
    step_limits = np.where(kinds == RowKind.WAYPOINT, DONE, UNLIMITED_STEPS)
    are_integers = not (agents % 1).any() and not (steps % 1).any()
    are_known = agents.min() >= 0 and agents.max() < fleet_size and np.isin(kinds, list(RowKind)).all()
    are_steps_in_range = steps.min() >= 0 and (steps < step_limits).all()
    if are_integers and are_known and are_steps_in_range:
        return ""
    return "a route is impossible"
