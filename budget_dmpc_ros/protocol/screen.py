"""Screens the parts of packets on which no certificate rests: routes, claims to goals, statuses and true states."""

import numpy as np

from budget_dmpc_ros.certificate.packets import Arrival, Budget, Packet, Release, Status, Truth
from budget_dmpc_ros.certificate.validation import UNLIMITED_STEPS, PacketValidator, check_numbers
from budget_dmpc_ros.geometry.state import INPUT_SIZE, POSE, STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.claims import CLAIM_SIZE
from budget_dmpc_ros.planning.route_format import DONE, ROUTE_SIZE, RowKind

CLAIM_TOLERANCE = 1e-6  # on the squared length of a goal's quaternion


class PacketScreen(PacketValidator):
    """The certificate's screen, which also refuses a packet whose routes or claims are malformed."""

    def refusal_reason(self, packet: Packet) -> str:
        """Return why a protocol packet must be refused, or an empty string if it is well formed."""
        if reason := PacketValidator.refusal_reason(self, packet):
            return reason
        if type(packet) is Arrival:
            return _bad_routes(packet, len(self.index)) or _bad_claims(packet.claim, CLAIM_SIZE, 0)
        if type(packet) is Release:
            size = len(self.index)
            return _bad_routes(packet, size) or _bad_claims(packet.claims, CLAIM_SIZE + 1, size)
        if type(packet) is Budget and packet.routes.size:
            return check_numbers(packet.routes, packet.routes.size)
        return ""


def is_status_well_formed(status: Status, objects: int) -> bool:
    """Whether its goal, command, `objects` and state, which may be absent, have the sizes of their kinds."""
    sizes = status.goal.size, status.command.size, status.objects.size
    return (
        sizes == (len(POSE), INPUT_SIZE, objects * STATE_SIZE)
        and status.state.size in (0, STATE_SIZE)
        and not status.route.size % 3
        and {status.goal_velocity.size, status.look_at.size} <= {0, 3}
    )


def is_truth_well_formed(truth: Truth, agents: int, objects: int) -> bool:
    """Whether it has a row for each of so many `agents` and `objects`."""
    return (truth.states.size, truth.objects.size) == (agents * STATE_SIZE, objects * STATE_SIZE)


def _bad_routes(packet: Arrival | Release, size: int) -> str:
    if isinstance(packet, Release) and packet.progress.size not in (0, size):
        return f"it gives the progress of {packet.progress.size} agents, not {size}"
    if isinstance(packet, Release) and packet.coordinator >= size:
        return "it puts an unknown agent in charge of routes"
    if not packet.routes.size:
        return ""
    if reason := check_numbers(packet.routes, packet.routes.size // ROUTE_SIZE * ROUTE_SIZE):
        return reason
    agents, kinds, steps = packet.routes.reshape(-1, ROUTE_SIZE)[:, :3].T
    whole = not (agents % 1).any() and not (steps % 1).any()
    known = agents.min() >= 0 and agents.max() < size and np.isin(kinds, list(RowKind)).all()
    timely = steps.min() >= 0 and (steps < np.where(kinds == RowKind.WAYPOINT, DONE, UNLIMITED_STEPS)).all()
    return "" if whole and known and timely else "a route is impossible"


def _bad_claims(claims: Array, width: int, most: int) -> str:
    """Of one agent, or of at `most` so many, each of which then begins with its number."""
    if not claims.size:
        return ""
    if reason := check_numbers(claims, width * max(min(claims.size // width, most), 1)):
        return reason
    table = claims.reshape(-1, width)
    if most and not ((table[:, 0] >= 0) & (table[:, 0] < most)).all():
        return "it gives a goal to an unknown agent"
    return (
        ""
        if np.abs(np.square(table[:, -4:]).sum(axis=1) - 1).max() <= CLAIM_TOLERANCE
        else "an attitude is not on SO(3)"
    )
