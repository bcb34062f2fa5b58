"""Keeps the packets that an agent has received, until they are too old to be of use."""

from collections.abc import Iterable
from typing import Any

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.packets import (
    BUDGET_BARRIER,
    NO_PACKETS,
    PLAN_BARRIER,
    SHIFT_BARRIER,
    Budget,
    Packet,
    PostSolve,
    Release,
    Shift,
    StepPackets,
)

BARRIERS: dict[type[Packet], int] = {Shift: SHIFT_BARRIER, Budget: BUDGET_BARRIER, PostSolve: PLAN_BARRIER}


class PacketBuffer:
    """An agent's store of the validated packets that it has received, by step and sender.

    The first packet of each kind counts, and a repeat changes nothing.

    Attributes:
        by_step: The shifts, budgets and plans of the last `MEMORY` samples.
        latest: Each sender's newest shift or plan, however old.
    """

    def __init__(self) -> None:
        self.by_step: dict[int, StepPackets] = {}
        self.latest: dict[int, Shift | PostSolve] = {}
        self._releases: dict[tuple[int, int], Release] = {}  # by step and barrier

    def store(self, sender: int, packet: Shift | Budget | PostSolve, step: int) -> None:
        """Keep a neighbour's packet, unless it is too old to be used in `step`."""
        if packet.step < step - MEMORY:
            return
        self.packets_for(packet.step, BARRIERS[type(packet)]).setdefault(sender, packet)
        if isinstance(packet, Budget):
            return

        # Within one step, the plan is newer than the shift.
        last = self.latest.get(sender)
        if last is None or packet.step > last.step or (packet.step == last.step and type(last) is Shift):
            self.latest[sender] = packet

    def store_release(self, release: Release, step: int) -> None:
        """Keep a release, unless it is from before `step`."""
        if release.step >= step:
            self._releases.setdefault((release.step, release.barrier), release)

    def packets_for(self, step: int, barrier: int) -> Any:
        """Return the dictionary of one barrier's packets, by sender. The caller may add to it."""
        if step not in self.by_step:
            self.by_step[step] = StepPackets({}, {}, {})
        return self.by_step[step][barrier]

    def expire(self, step: int) -> None:
        """Forget what is too old to be used in `step`."""
        self._releases = {key: release for key, release in self._releases.items() if release.step >= step}
        while self.by_step and min(self.by_step) < step - MEMORY:
            del self.by_step[min(self.by_step)]

    def newest_plan(self, sender: int, step: int) -> Shift | PostSolve | None:
        """Return a sender's shift of `step`, or else its plan of the step before, or else its latest packet.

        A sender that is already a round ahead is thus seen as it is by agents that run in lockstep.
        """
        shift = self.by_step.get(step, NO_PACKETS).shifts.get(sender)
        return shift or self.by_step.get(step - 1, NO_PACKETS).plans.get(sender) or self.latest.get(sender)

    def release(self, step: int, barrier: int) -> Release | None:
        """Return a barrier's release, from the sync node or the failover, or None if it has not come."""
        return self._releases.get((step, barrier))

    def count_missing(self, step: int, barrier: int, senders: Iterable[int]) -> int:
        """Return how many of the `senders` have no packet here for a barrier."""
        return len(senders - self.by_step.get(step, NO_PACKETS)[barrier].keys())
