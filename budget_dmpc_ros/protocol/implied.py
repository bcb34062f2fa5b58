"""Packets that need not be sent: a shift that follows from the plan before, and a budget that is the largest.

The sender says so in its arrival, a release relays that, and whoever holds the plan makes the packet. It asks no less
than the certificate assumes of a lost one, so a false word can cost a step its certificate, but not its safety.
"""

from collections.abc import Iterable

from budget_dmpc_ros.certificate.packets import NOTHING_HEARD, ON_PLAN, SHIFT_BARRIER, Budget, PostSolve, Release, Shift
from budget_dmpc_ros.certificate.plan import flat_shift
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.geometry.vectors import is_same
from budget_dmpc_ros.protocol.inbox import Inbox


def is_implied(terms: Terms, agent: int, packet: Shift | Budget, plan: PostSolve | None) -> bool:
    """Whether a `packet` follows from the last `plan`. Only a shift that ends at rest is alike on every processor."""
    terminal = terms.limits[agent].terminal
    if not (plan and plan.step == packet.step - 1 and terminal.stays):
        return False
    if isinstance(packet, Budget):
        return packet.budget == terms.budgets.maximum and not packet.offer.size
    usual = packet.anchor == 0 and packet.condition == ON_PLAN
    return usual and is_same(packet.states, flat_shift(plan.states, terminal))


def vouched(release: Release) -> int:
    """A bit for each agent whose packet it stands for."""
    return int.from_bytes(release.implied.tobytes(), "little")


def file_implied(terms: Terms, inbox: Inbox, release: Release, senders: Iterable[int]) -> None:
    """Make and file what a `release` implies of those `senders`. Their plans have passed the screen."""
    step, bits = release.step, vouched(release)
    plans, held = inbox.mail.get(step - 1, NOTHING_HEARD).plans, inbox.box(step, release.barrier)
    for sender in senders:
        if bits >> sender & 1 and sender not in held and (plan := plans.get(sender)):
            header = plan.run_id, plan.digest, plan.sender, step
            if release.barrier == SHIFT_BARRIER:
                held[sender] = Shift(*header, 0, flat_shift(plan.states, terms.limits[sender].terminal))
            else:
                held[sender] = Budget(*header, terms.budgets.maximum)
