"""Chooses who is sent each packet of an agent, and of the sync node."""

from collections import defaultdict
from collections.abc import Collection

from budget_dmpc_ros.certificate.packets import SYNC, Arrival, Budget, Packet, PostSolve, Release, Shift, Status
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.validation import PacketValidator
from budget_dmpc_ros.protocol.implied_packets import implied_senders, is_implied
from budget_dmpc_ros.protocol.neighbour_table_format import releases_by_agent
from budget_dmpc_ros.protocol.packet_buffer import BARRIERS
from budget_dmpc_ros.protocol.transport import RECORDER, Envelope, Transport

REQUEST_LIFETIME = 2  # samples for which an agent is written to after it has said that it listens


def send_release(transport: Transport, terms: TightenedProblem, release: Release) -> None:
    """Send each agent the part of a `release` that it needs. In a small fleet that is all of it."""
    needing_all = []
    for name, excerpt in zip(terms.coupling.names, releases_by_agent(terms, release), strict=True):
        if excerpt is release:
            needing_all.append(name)
        else:
            transport.send(Envelope((excerpt,)), [name])
    transport.send(Envelope((release,)), needing_all)


class Outbox:
    """Addresses one agent's packets, for nodes that do not run in lockstep.

    Arrivals go to the sync node. The recorder is sent a whole sample at once, with its status. Shifts, budgets and
    plans go to the agents that this one listens to, and to any that have lately said that they listen to it.
    A new receiver is first sent the last plan, and all that has gone out since.
    """

    def __init__(self, transport: Transport, terms: TightenedProblem, screen: PacketValidator, agent: int) -> None:
        self._transport = transport
        self._terms = terms
        self._screen = screen
        self._agent = agent
        self._step = 0
        self._plan: PostSolve | None = None
        self._sample: list[Packet] = []  # this sample's packets, for the recorder
        self._recent: list[Packet] = []  # those of them that are for the neighbours, and the plan before
        self._queued = 0  # packets that there have ever been for the neighbours
        self._sent: dict[int, int] = {}  # what that count was when each agent was last written to
        self._requests: dict[int, int] = {}  # the step in which each agent last said that it listens
        self._implied: dict[tuple[int, int], Packet] = {}  # the last packet, by step and barrier, if it is withheld
        self._released: dict[int, int] = {}  # the step of each barrier's last release
        self._needs_flush = False

    def send(self, packet: Packet, listening: Collection[int], *, may_imply: bool) -> None:
        """Send one of the agent's packets. An arrival follows its round's packet, and is marked if that is implied.

        Args:
            packet: A shift, budget, plan, arrival or status.
            listening: The indices of the agents whose packets this one needs now or soon.
            may_imply: Whether a packet that follows from the last plan may be withheld.
        """
        if isinstance(packet, Arrival):
            packet.implied = (packet.step, packet.barrier) in self._implied
            self._transport.send(Envelope((packet,)), [SYNC])
        elif isinstance(packet, Status):
            self._transport.send(Envelope((*self._sample, packet)), [RECORDER])
        else:
            assert isinstance(packet, Shift | Budget | PostSolve)
            self._add(packet, may_imply)
            self.flush(listening)

    def observe(self, envelope: Envelope) -> None:
        """Take note of who asks for packets, and of the releases, in an envelope that has come. Then call `flush`."""
        for packet in envelope.packets:
            if self._screen.foreign_reason(packet):
                continue
            if isinstance(packet, Release):
                self._hear_release(packet)
            elif envelope.listening and packet.sender in self._screen.index:
                self._hear_request(self._screen.index[packet.sender])

    def flush(self, listening: Collection[int]) -> None:
        """Send each neighbour what it has not yet had, while this agent is `listening` to those."""
        if not self._needs_flush:
            return
        self._needs_flush = False
        oldest = self._step - REQUEST_LIFETIME
        self._requests = {agent: step for agent, step in self._requests.items() if step >= oldest}
        wanted = set(listening)
        groups: dict[tuple[int, bool], list[str]] = defaultdict(list)  # of receivers that get the same envelope
        for agent in wanted.union(self._requests):
            unsent = min(self._queued - self._sent.get(agent, 0), len(self._recent))
            self._sent[agent] = self._queued
            if unsent:
                groups[unsent, agent in wanted].append(self._terms.coupling.names[agent])
        for (unsent, listens), receivers in groups.items():
            self._transport.send(Envelope(tuple(self._recent[-unsent:]), listens), receivers)

    def _add(self, packet: Shift | Budget | PostSolve, may_imply: bool) -> None:
        if isinstance(packet, Shift):
            self._recent = self._recent[-1:]
            self._sample = []
        self._step = packet.step
        self._sample.append(packet)
        self._implied = {}
        self._needs_flush = True
        if isinstance(packet, PostSolve):
            self._plan = packet
            self._queue(packet)
            return
        barrier = BARRIERS[type(packet)]
        in_time = self._released.get(barrier) != packet.step
        if may_imply and in_time and is_implied(self._terms, self._agent, packet, self._plan):
            self._implied[packet.step, barrier] = packet
        else:
            self._queue(packet)

    def _queue(self, packet: Packet) -> None:
        self._recent.append(packet)
        self._queued += 1
        self._needs_flush = True

    def _hear_release(self, release: Release) -> None:
        """A release that went out before this agent's arrival does not imply its packet, which is sent after all."""
        self._released[release.barrier] = release.step
        withheld = self._implied.pop((release.step, release.barrier), None)
        if withheld and not implied_senders(release) >> self._agent & 1:
            self._queue(withheld)

    def _hear_request(self, agent: int) -> None:
        if agent != self._agent:
            self._requests[agent] = self._step
            self._needs_flush |= self._sent.get(agent) != self._queued
