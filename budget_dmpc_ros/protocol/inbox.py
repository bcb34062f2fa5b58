"""What an agent has heard."""

from collections.abc import Iterable, Mapping
from typing import Any

from budget_dmpc_ros.certificate.distance import MEMORY
from budget_dmpc_ros.certificate.packets import (
    BUDGET_BARRIER,
    NOTHING_HEARD,
    PLAN_BARRIER,
    SHIFT_BARRIER,
    Budget,
    Heard,
    Packet,
    PostSolve,
    Release,
    Shift,
)

_BARRIERS: dict[type[Packet], int] = {Shift: SHIFT_BARRIER, Budget: BUDGET_BARRIER, PostSolve: PLAN_BARRIER}


class Inbox:
    """Packets that have passed the screen, by step and sender. The first of a kind counts; a repeat changes nothing."""

    def __init__(self, index: Mapping[str, int]) -> None:
        self._index = index
        self._releases: dict[tuple[int, int], Release] = {}
        self.mail: dict[int, Heard] = {}
        self.latest: dict[int, Shift | PostSolve] = {}  # by sender, however old

    def store(self, packet: Packet, step: int) -> None:
        """Keep `packet` unless it is too old to be used in `step`, or is not meant for an agent."""
        barrier = _BARRIERS.get(type(packet))
        if barrier is not None and packet.step >= step - MEMORY:
            if packet.step not in self.mail:
                self.mail[packet.step] = Heard({}, {}, {})
            box: Any = self.mail[packet.step][barrier]
            box.setdefault(sender := self._index[packet.sender], packet)
            if isinstance(packet, Shift | PostSolve):
                last = self.latest.get(sender, packet)
                if (packet.step, barrier) >= (last.step, _BARRIERS[type(last)]):
                    self.latest[sender] = packet
        elif isinstance(packet, Release) and packet.step >= step:
            self._releases.setdefault((packet.step, packet.barrier), packet)

    def expire(self, step: int) -> None:
        """Forget what is too old to be used in `step`."""
        self._releases = {key: release for key, release in self._releases.items() if release.step >= step}
        for old in [old for old in self.mail if old < step - MEMORY]:
            del self.mail[old]

    def release(self, step: int, barrier: int) -> Release | None:
        """The sync node's or its understudy's, if one has come."""
        return self._releases.get((step, barrier))

    def missing(self, step: int, barrier: int, senders: Iterable[int]) -> int:
        """How many of the `senders`' packets for one barrier have not come."""
        return len(set(senders).difference(self.mail.get(step, NOTHING_HEARD)[barrier]))
