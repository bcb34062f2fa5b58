"""Who is sent an agent's packets: those that it listens to, and any that have lately said that they listen to it.

Listening is nearly always mutual. Whoever is new is first sent the last plan, and all that has gone out since.
"""

from collections.abc import Collection

from budget_dmpc_ros.certificate.packets import Budget, Packet, PostSolve, Shift, Status
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.envelope import BUNDLE, FROM_SYNC, KINDS, Envelope, opened
from budget_dmpc_ros.protocol.implied import is_implied

ASKED_FOR = 2  # samples for which an agent is written to after it has said that it listens


class Post:
    """That of one `agent`. It is `watched` while the sync node says that an outsider follows the barriers."""

    def __init__(self, terms: Terms, run_id: int, agent: int) -> None:
        self._terms, self._run_id, self._agent = terms, run_id, agent
        self._sample: list[Envelope] = []  # all of this sample, for the recorder
        self._recent: list[Envelope] = []  # those of them that are sent, and the plan before
        self._written, self._sent = 0, dict[int, int]()  # how many there have been, and how many each agent has had
        self._plan: PostSolve | None = None
        self._asked: dict[int, int] = {}
        self._step, self._due, self.watched = 0, False, False

    def write(self, packet: Shift | Budget | PostSolve, data: bytes, terse: bool) -> bool:
        """Take an own `packet`, serialised as `data`. Returns whether it is implied, which only a `terse` one is."""
        if isinstance(packet, Shift):
            del self._recent[:-1], self._sample[:]
        self._step, self._due = packet.step, True
        self._sample.append(envelope := Envelope(self._run_id, self._agent, KINDS.index(type(packet)), data, True))
        if isinstance(packet, PostSolve):
            self._plan = packet
        elif terse and is_implied(self._terms, self._agent, packet, self._plan):
            return True
        self._recent.append(envelope)
        self._written += 1
        return False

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

    def bundle(self, data: bytes) -> bytes:
        """The serialised envelope for the recorder: the packets of a sample, and its status, serialised as `data`."""
        envelopes = *self._sample, Envelope(self._run_id, self._agent, KINDS.index(Status), data)
        return Envelope(self._run_id, self._agent, BUNDLE, b"".join(map(Envelope.sealed, envelopes))).sealed()

    def open(self, message: bytes) -> Packet:
        """The packet in a serialised envelope, not yet checked."""
        run_id, sender, kind, data, listening = opened(message)
        if run_id == self._run_id and sender == FROM_SYNC:
            self.watched = listening
        elif run_id == self._run_id and listening and sender < len(self._terms.limits) and sender != self._agent:
            self._asked[sender], self._due = self._step, self._due or self._sent.get(sender) != self._written
        return codec.decode(KINDS[kind], data)
