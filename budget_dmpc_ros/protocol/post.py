"""Who is sent an agent's packets: those that it listens to, and any that have lately said that they listen to it.

Listening is nearly always mutual. Whoever is new is first sent the last plan, and all that has gone out since.
"""

from collections.abc import Collection

from budget_dmpc_ros.certificate.packets import Budget, Packet, PostSolve, Release, Shift, Status
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.envelope import BUNDLE, FROM_SYNC, KINDS, Envelope, opened
from budget_dmpc_ros.protocol.implied import is_implied, vouched
from budget_dmpc_ros.protocol.inbox import BARRIERS

ASKED_FOR = 2  # samples for which an agent is written to after it has said that it listens
EVERYONE = -1


class Post:
    """That of one `agent`. It is `watched` while the sync node says that an outsider follows the barriers."""

    def __init__(self, terms: Terms, run_id: int, agent: int) -> None:
        self._terms, self._run_id, self._agent = terms, run_id, agent
        self._sample: list[Envelope] = []  # all of this sample, for the recorder
        self._recent: list[Envelope] = []  # those of them that are sent, and the plan before
        self._written, self._sent = 0, dict[int, int]()  # how many there have been, and how many each agent has had
        self._plan: PostSolve | None = None
        self._unsaid: dict[tuple[int, int], Envelope] = {}  # the last packet, by step and barrier, if it was implied
        self._released: dict[int, int] = {}  # the step of each barrier's last release
        self._asked: dict[int, int] = {}
        self._step, self._due, self.watched = 0, False, False

    def write(self, packet: Shift | Budget | PostSolve, data: bytes, terse: bool) -> bool:
        """Take an own `packet`, serialised as `data`. Returns whether it is implied, which only a `terse` one is."""
        if isinstance(packet, Shift):
            del self._recent[:-1], self._sample[:]
        self._step, self._unsaid = packet.step, {}
        self._sample.append(envelope := Envelope(self._run_id, self._agent, KINDS.index(type(packet)), data, True))
        if isinstance(packet, PostSolve):
            self._plan = packet
        elif terse and is_implied(self._terms, self._agent, packet, self._plan):
            barrier = BARRIERS[type(packet)]
            if self._released.get(barrier) != packet.step:
                self._unsaid, self._due = {(packet.step, barrier): envelope}, True
                return True
        self._queue(envelope)
        return False

    def _queue(self, envelope: Envelope) -> None:
        self._recent.append(envelope)
        self._written, self._due = self._written + 1, True

    def _hear(self, release: Release) -> None:
        """One that went out without the agent's word cannot stand for its packet, which is then sent after all."""
        self._released[release.barrier] = release.step
        envelope = self._unsaid.pop((release.step, release.barrier), None)
        if envelope and not vouched(release) >> self._agent & 1:
            self._queue(envelope)

    def collect(self, listening: Collection[int]) -> list[tuple[int, bytes]]:
        """The receivers and serialised envelopes that are due, while the agent is `listening` to those."""
        due, self._due = self._due, False
        if not (due and (listening or self._asked)):
            return []
        self._asked = {agent: step for agent, step in self._asked.items() if step >= self._step - ASKED_FOR}
        wanted, first, letters, sealed = set(listening), self._written - len(self._recent), [], {}
        for agent in wanted.union(self._asked):
            for number in range(max(self._sent.get(agent, 0), first), self._written):
                if (form := (number, agent in wanted)) not in sealed:
                    sealed[form] = self._recent[number - first]._replace(listening=agent in wanted).sealed()
                letters.append((agent, sealed[form]))
            self._sent[agent] = self._written
        return letters

    def broadcast(self) -> list[bytes]:
        """In place of `collect`, where all read one topic: the serialised envelopes that are new."""
        new, self._sent[EVERYONE] = self._written - self._sent.get(EVERYONE, 0), self._written
        return [envelope._replace(listening=False).sealed() for envelope in self._recent[-new:]] if new else []

    def bundle(self, data: bytes) -> bytes:
        """The serialised envelope for the recorder: the packets of a sample, and its status, serialised as `data`."""
        envelopes = *self._sample, Envelope(self._run_id, self._agent, KINDS.index(Status), data)
        return Envelope(self._run_id, self._agent, BUNDLE, b"".join(map(Envelope.sealed, envelopes))).sealed()

    def open(self, message: bytes) -> Packet:
        """The packet in a serialised envelope, not yet checked."""
        run_id, sender, kind, data, listening = opened(message)
        packet = codec.decode(KINDS[kind], data)
        if run_id == self._run_id and sender == FROM_SYNC:
            self.watched = listening
            if isinstance(packet, Release):
                self._hear(packet)
        elif run_id == self._run_id and listening and sender < len(self._terms.limits) and sender != self._agent:
            self._asked[sender], self._due = self._step, self._due or self._sent.get(sender) != self._written
        return packet
