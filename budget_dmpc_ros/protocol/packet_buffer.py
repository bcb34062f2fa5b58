"""What an agent has heard."""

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
    """Packets that have passed the screen, by step and sender. The first of a kind counts; a repeat changes nothing."""

    def __init__(self) -> None:
        self._releases: dict[tuple[int, int], Release] = {}
        self.by_step: dict[int, StepPackets] = {}
        self.latest: dict[int, Shift | PostSolve] = {}  # by sender, however old

    def store(self, sender: int, packet: Shift | Budget | PostSolve, step: int) -> None:
        """Keep the `packet` of that `sender` unless it is too old to be used in `step`."""
        if (made := packet.step) >= step - MEMORY:
            self.packets_for(made, BARRIERS[type(packet)]).setdefault(sender, packet)
            if not isinstance(packet, Budget):
                last = self.latest.get(sender)
                if last is None or made > last.step or (made == last.step and type(last) is Shift):
                    self.latest[sender] = packet

    def store_release(self, release: Release, step: int) -> None:
        """Keep it unless it is from before `step`."""
        if release.step >= step:
            self._releases.setdefault((release.step, release.barrier), release)

    def packets_for(self, step: int, barrier: int) -> Any:
        """The packets for one barrier, by sender."""
        return (self.by_step.get(step) or self.by_step.setdefault(step, StepPackets({}, {}, {})))[barrier]

    def expire(self, step: int) -> None:
        """Forget what is too old to be used in `step`."""
        self._releases = {key: release for key, release in self._releases.items() if release.step >= step}
        while self.by_step and (oldest := min(self.by_step)) < step - MEMORY:
            del self.by_step[oldest]

    def release(self, step: int, barrier: int) -> Release | None:
        """The sync node's or its understudy's, if one has come."""
        return self._releases.get((step, barrier))

    def count_missing(self, step: int, barrier: int, senders: Iterable[int]) -> int:
        """How many of the `senders`' packets for one barrier have not come."""
        return len(senders - self.by_step.get(step, NO_PACKETS)[barrier].keys())
