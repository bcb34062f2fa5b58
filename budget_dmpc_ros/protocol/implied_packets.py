"""Packets that need not be sent: a shift that follows from the plan before, and a budget that is the largest.

The sender says so in its arrival, a release relays that, and whoever holds the plan makes the packet. It asks no less
than the certificate assumes of a lost one, so a false word can cost a step its certificate, but not its safety.
"""

from collections.abc import Iterable

from budget_dmpc_ros.certificate.packets import NO_PACKETS, ON_PLAN, SHIFT_BARRIER, Budget, PostSolve, Release, Shift
from budget_dmpc_ros.certificate.plan import flat_shift
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import is_identical
from budget_dmpc_ros.protocol.packet_buffer import PacketBuffer


def is_implied(terms: TightenedProblem, agent: int, packet: Shift | Budget, plan: PostSolve | None) -> bool:
    """Whether a `packet` follows from the last `plan`. Only a shift that ends at rest is alike on every processor."""
    terminal = terms.limits[agent].terminal
    if not (plan and plan.step == packet.step - 1 and terminal.ends_at_rest):
        return False
    if isinstance(packet, Budget):
        return packet.budget == terms.scheme.max_budget and not packet.offer.size
    usual = packet.anchor == 0 and packet.condition == ON_PLAN
    return usual and is_identical(packet.states, flat_shift(plan.states, terminal))


def implied_senders(release: Release) -> int:
    """A bit for each agent whose packet it stands for."""
    return int.from_bytes(release.implied.tobytes(), "little")


def store_implied(terms: TightenedProblem, inbox: PacketBuffer, release: Release, senders: Iterable[int]) -> None:
    """Make and file what a `release` implies of those `senders`. Their plans have passed the screen."""
    step, bits = release.step, implied_senders(release)
    plans, held = inbox.by_step.get(step - 1, NO_PACKETS).plans, inbox.packets_for(step, release.barrier)
    for sender in senders:
        if bits >> sender & 1 and sender not in held and (plan := plans.get(sender)):
            header = plan.run_id, plan.digest, plan.sender, step
            if release.barrier == SHIFT_BARRIER:
                held[sender] = Shift(*header, 0, flat_shift(plan.states, terms.limits[sender].terminal))
            else:
                held[sender] = Budget(*header, terms.scheme.max_budget)
