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


def send_release(transport: Transport, problem: TightenedProblem, release: Release, *, validated: bool = False) -> None:
    """Send each agent the part of a `release` that it needs. In a small fleet that is all of it.

    The whole release may have been `validated` in this process. Its parts have not.
    """
    needing_all = []
    for name, excerpt in zip(problem.coupling.names, releases_by_agent(problem, release), strict=True):
        if excerpt is release:
            needing_all.append(name)
        else:
            transport.send(Envelope((excerpt,)), [name])
    transport.send(Envelope((release,), validated=validated), needing_all)


class Outbox:
    """The sending side of one agent, which chooses the receivers of each packet and hands it to the transport.

    It serves nodes that do not run in lockstep.

    - Arrivals go to the sync node.
    - The recorder is sent a whole sample at once, with its status.
    - Shifts, budgets and plans go to the agents that this one listens to, and to any that have recently said that
      they listen to it. A new receiver is first sent the last plan, and all that has gone out since.
    """

    def __init__(self, transport: Transport, problem: TightenedProblem, screen: PacketValidator, agent: int) -> None:
        self._transport = transport
        self._problem = problem
        self._screen = screen
        self._agent = agent
        self._step = 0
        self._last_plan: PostSolve | None = None
        self._sample_packets: list[Packet] = []  # this sample's packets, for the recorder
        self._recent_packets: list[Packet] = []  # those of them that are for the neighbours, and the plan before
        self._queued_count = 0  # how many packets have ever been queued for the neighbours
        self._sent_counts: dict[int, int] = {}  # what that count was when each agent was last written to
        self._requests: dict[int, int] = {}  # the step in which each agent last said that it listens
        self._withheld: dict[tuple[int, int], Packet] = {}  # the last packet, by step and barrier, if it is withheld
        self._release_steps: dict[int, int] = {}  # the step of each barrier's last release
        self._needs_flush = False

    def send(self, packet: Packet, listening: Collection[int], *, may_imply: bool) -> None:
        """Send one of the agent's packets. An arrival follows its round's packet, and is marked if that is implied.

        Args:
            packet: A shift, budget, plan, arrival or status.
            listening: The indices of the agents whose packets this one needs now or soon.
            may_imply: Whether a packet that follows from the last plan may be withheld.
        """
        if isinstance(packet, Arrival):
            packet.implied = (packet.step, packet.barrier) in self._withheld
            self._transport.send(Envelope((packet,)), [SYNC])
        elif isinstance(packet, Status):
            self._transport.send(Envelope((*self._sample_packets, packet)), [RECORDER])
        else:
            assert isinstance(packet, Shift | Budget | PostSolve)
            self._add(packet, may_imply)
            self.flush(listening)

    def observe(self, envelope: Envelope) -> None:
        """Note the releases, and any request for packets, in an incoming envelope. Call `flush` afterwards."""
        for packet in envelope.packets:
            if self._screen.foreign_reason(packet):
                continue
            if isinstance(packet, Release):
                self._observe_release(packet)
            elif envelope.listening and packet.sender in self._screen.index:
                self._observe_request(self._screen.index[packet.sender])

    def flush(self, listening: Collection[int]) -> None:
        """Send each neighbour the packets that it has not yet had. `listening` is as in `send`."""
        if not self._needs_flush:
            return
        self._needs_flush = False

        oldest = self._step - REQUEST_LIFETIME
        self._requests = {agent: step for agent, step in self._requests.items() if step >= oldest}

        wanted = set(listening)
        groups: dict[tuple[int, bool], list[str]] = defaultdict(list)  # of receivers that get the same envelope
        for agent in wanted.union(self._requests):
            unsent = min(self._queued_count - self._sent_counts.get(agent, 0), len(self._recent_packets))
            self._sent_counts[agent] = self._queued_count
            if unsent:
                groups[unsent, agent in wanted].append(self._problem.coupling.names[agent])

        for (unsent, listens), receivers in groups.items():
            self._transport.send(Envelope(tuple(self._recent_packets[-unsent:]), listens), receivers)

    def _add(self, packet: Shift | Budget | PostSolve, may_imply: bool) -> None:
        """Keep a round's packet for the recorder, and queue it for the neighbours unless it is implied."""
        if isinstance(packet, Shift):
            self._recent_packets = self._recent_packets[-1:]
            self._sample_packets = []
        self._step = packet.step
        self._sample_packets.append(packet)
        self._withheld = {}
        self._needs_flush = True
        if isinstance(packet, PostSolve):
            self._last_plan = packet
            self._queue(packet)
            return

        barrier = BARRIERS[type(packet)]
        in_time = self._release_steps.get(barrier) != packet.step
        if may_imply and in_time and is_implied(self._problem, self._agent, packet, self._last_plan):
            self._withheld[packet.step, barrier] = packet
        else:
            self._queue(packet)

    def _queue(self, packet: Packet) -> None:
        self._recent_packets.append(packet)
        self._queued_count += 1
        self._needs_flush = True

    def _observe_release(self, release: Release) -> None:
        """Send a withheld packet after all, if its release went out before this agent's arrival could imply it."""
        self._release_steps[release.barrier] = release.step
        withheld = self._withheld.pop((release.step, release.barrier), None)
        if withheld and not (implied_senders(release) >> self._agent) & 1:
            self._queue(withheld)

    def _observe_request(self, agent: int) -> None:
        """Note that `agent` listens to this one."""
        if agent != self._agent:
            self._requests[agent] = self._step
            self._needs_flush |= self._sent_counts.get(agent) != self._queued_count
