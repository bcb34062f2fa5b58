"""Packets that need not be sent: a shift that follows from the plan before, and a budget that is the maximum.

The sender marks its arrival as implied, a release relays that mark, and each holder of the plan rebuilds the packet.
A rebuilt packet asks no less of its receiver than the certificate assumes of a lost one. So a false mark can cost a
step its certificate, but not its safety.
"""

from collections.abc import Iterable

from budget_dmpc_ros.certificate.packets import NO_PACKETS, ON_PLAN, SHIFT_BARRIER, Budget, PostSolve, Release, Shift
from budget_dmpc_ros.certificate.plan import flat_shift
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import is_identical
from budget_dmpc_ros.protocol.packet_buffer import PacketBuffer


def is_implied(problem: TightenedProblem, agent: int, packet: Shift | Budget, plan: PostSolve | None) -> bool:
    """Return whether a receiver that holds the agent's last `plan` could rebuild `packet` from it.

    The plan must end at rest, since only then is its shift bit for bit the same on every processor.
    """
    terminal = problem.limits[agent].terminal
    if not (plan and plan.step == packet.step - 1 and terminal.ends_at_rest):
        return False
    if isinstance(packet, Budget):
        return packet.budget == problem.scheme.max_budget and not packet.offer.size
    has_default_fields = packet.anchor == 0 and packet.condition == ON_PLAN
    return has_default_fields and is_identical(packet.states, flat_shift(plan.states, terminal))


def implied_senders(release: Release) -> int:
    """Return a mask with a bit set for each agent whose packet the release implies."""
    return int.from_bytes(release.implied.tobytes(), "little")


def store_implied(problem: TightenedProblem, buffer: PacketBuffer, release: Release, senders: Iterable[int]) -> None:
    """Rebuild and store the packets of `senders` that a release implies.

    They need no validation, since the plans from which they are made have had it.
    """
    implied = implied_senders(release)
    last_plans = buffer.by_step.get(release.step - 1, NO_PACKETS).plans
    stored = buffer.packets_for(release.step, release.barrier)
    for sender in senders:
        is_needed = (implied >> sender) & 1 and sender not in stored
        if not is_needed or sender not in last_plans:
            continue
        plan = last_plans[sender]
        header = plan.run_id, plan.digest, plan.sender, release.step
        if release.barrier == SHIFT_BARRIER:
            stored[sender] = Shift(*header, 0, flat_shift(plan.states, problem.limits[sender].terminal))
        else:
            stored[sender] = Budget(*header, problem.scheme.max_budget)
