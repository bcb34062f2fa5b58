"""One node's copy of the fleet's claims, and its share in keeping the others' copies whole."""

from collections.abc import Iterable, Sequence

from budget_dmpc_ros.planning.goals.claims import Claim, ClaimKind, Progress
from budget_dmpc_ros.planning.goals.encoding import label_in
from budget_dmpc_ros.planning.goals.waypoint_store import WaypointLabel, WaypointStore

LIFETIME = 16  # samples for which a request, a call or an account of progress counts, unless it is made again
SYNC_PIECES = 4  # that the sync node sends in a sample; an agent sends one


class ClaimLedger:
    """The newest claims that one node has, which are those that releases have brought, and its own.

    An agent repeats its own goal in each heartbeat, and the phase, and one other agent's goal in turn. So these
    outlast the restart of any node, and of an agent and the sync node together.

    Args:
        node: The number of this node's agent, or N for the sync node.
        size: The number of agents, N.
        store: This node's waypoints.

    Attributes:
        goals: The newest `GOAL` claim of each agent that has one.
        phase: The newest `PHASE` claim, if there is any.
    """

    def __init__(self, node: int, size: int, store: WaypointStore) -> None:
        self.goals: dict[int, Claim] = {}
        self.phase: Claim | None = None
        self._node = node
        self._size = size
        self._store = store
        self._pending: dict[int, Claim] = {}
        self._progress: dict[int, Claim] = {}
        self._call: Claim | None = None
        self._labels: dict[int, WaypointLabel] = {}  # of the waypoints that each agent's goal names
        self._has_unused_waypoints = False
        self._wanted: set[tuple[int, int]] = set()  # the digests and numbers of the pieces that others lack
        self._unsent: list[tuple[int, int]] = []  # those of the pieces that go out unasked

    def receive(self, claims: Sequence[Claim]) -> list[int]:
        """Take in the screened claims of a release. Return the agents that they give new `GOAL` claims."""
        renewed = []
        pieces = []
        for claim in claims:
            kind = claim.kind
            if kind == ClaimKind.GOAL:
                if self.record_goal(claim):
                    renewed.append(claim.agent)
            elif kind in (ClaimKind.PROGRESS, ClaimKind.PENDING):
                newest = self._progress if kind == ClaimKind.PROGRESS else self._pending
                if claim.supersedes(newest.get(claim.agent)):
                    newest[claim.agent] = claim
            elif kind == ClaimKind.PHASE and claim.supersedes(self.phase):
                self.phase = claim._replace(numbers=claim.numbers.copy())
            elif kind == ClaimKind.CALL:
                self._call = claim
            elif kind == ClaimKind.WANT:
                digest, *numbers = map(int, claim.numbers.tolist())
                self._wanted.update((digest, number) for number in numbers)
            elif kind == ClaimKind.PIECE:
                pieces.append(claim)

        for claim in pieces:  # after the goals, which say what to collect
            self._store.receive_piece(claim)
        return renewed

    def record_goal(self, claim: Claim) -> bool:
        """Keep a `GOAL` claim if it is its agent's newest, and return whether it is."""
        if not claim.supersedes(self.goals.get(claim.agent)):
            return False
        self.goals[claim.agent] = claim._replace(numbers=claim.numbers.copy())  # a view would keep its whole packet
        self._has_unused_waypoints |= self._labels.pop(claim.agent, None) is not None

        if label := label_in(claim.numbers):
            self._labels[claim.agent] = label
            is_whole = self._store.get(label) is not None
            if is_whole and claim.author == self._node and self._store.is_shareable(label.digest):
                self._unsent.append((label.digest, 0))
        return True

    def requests(self, step: int) -> list[Claim]:
        """Return the `PENDING` claims of other agents that still stand in `step`."""
        standing = []
        for agent, claim in self._pending.items():
            is_taken = agent in self.goals and self.goals[agent].step >= claim.step
            if agent != self._node and claim.numbers.size and not is_taken and claim.step >= step - LIFETIME:
                standing.append(claim)
        return standing

    def is_called(self, step: int) -> bool:
        """Return whether the sync node wants to hear of each agent's progress in `step`."""
        return self._call is not None and self._call.step >= step - LIFETIME

    def unheard(self, agents: Iterable[int], step: int) -> list[int]:
        """Return those of the `agents` whose progress is not known in `step`."""
        return [
            agent for agent in agents if agent not in self._progress or self._progress[agent].step < step - LIFETIME
        ]

    def progress(self, agent: int) -> Progress:
        """Return the newest account of an agent that is not `unheard`."""
        return Progress.of(self._progress[agent])

    def outgoing(self, step: int) -> list[Claim]:
        """Return what this node contributes in `step`: the claims that it repeats, and its traffic in waypoints."""
        claims = [self.phase] if self.phase else []
        if not self.goals:
            return claims

        agents = sorted(self.goals)
        in_turn = agents[(self._node + step) % len(agents)]
        claims += [self.goals[agent] for agent in {self._node, in_turn} if agent in self.goals]
        if self._has_unused_waypoints:
            self._has_unused_waypoints = False
            self._store.keep_only([label.digest for label in self._labels.values()])
        if self._labels:
            claims += self._want(step) + self._pieces(step)
        return claims

    def _want(self, step: int) -> list[Claim]:
        """Return the request for pieces that this agent lacks, if it lacks any. Those of its own goal come first."""
        lacking = {agent: label for agent, label in self._labels.items() if self._store.get(label) is None}
        if not lacking or self._node == self._size:
            return []
        label = lacking.get(self._node) or sorted(lacking.values())[step % len(lacking)]
        return [Claim(ClaimKind.WANT, self._node, step, self._node, self._store.wanted(label))]

    def _pieces(self, step: int) -> list[Claim]:
        """Return the pieces to send. A node answers for the goals that it has set, and in its turn for all others."""
        own_digests = {label.digest for agent, label in self._labels.items() if self.goals[agent].author == self._node}
        is_its_turn = step % self._size == self._node
        answers = sorted(piece for piece in self._wanted if is_its_turn or piece[0] in own_digests)
        rotation = (step + self._node) % max(len(answers), 1)
        queue = [piece for piece in self._unsent if piece[0] in own_digests] + answers[rotation:] + answers[:rotation]
        self._wanted = set()
        self._unsent = []

        claims = []
        limit = SYNC_PIECES if self._node == self._size else 1
        for digest, number in dict.fromkeys(queue):
            numbers = self._store.piece(digest, number)
            if numbers is not None:
                claims.append(Claim(ClaimKind.PIECE, 0, step, self._node, numbers))
            if len(claims) == limit:
                break
        return claims
