"""One agent's view of the fleet's membership: its own lease, its votes, and the agents that are written off."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import (
    MEMORY,
    NO_NEIGHBOUR_TABLE,
    UNKNOWN_STEP,
    NeighbourTable,
    sphere_contains,
)
from budget_dmpc_ros.certificate.membership.quorum import Ballot, Fence, Lease, Voter
from budget_dmpc_ros.certificate.membership.step_map import SparseStepMap
from budget_dmpc_ros.certificate.membership.written_off import WrittenOffAgent, WrittenOffTubes
from budget_dmpc_ros.certificate.objects import ObservationLookup
from budget_dmpc_ros.certificate.packets import PostSolve, Release, Shift
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import Array


class _Dismissal(NamedTuple):
    """The operator's statement that an agent is dead."""

    named_step: int  # a heartbeat of the agent after this step cancels it
    received: int  # the step in which it first came


class MembershipView:
    """What one agent has proved about who may move.

    The caller chooses whom to suspect and how long a lease to ask for. Every such choice is safe.

    Attributes:
        roster: the newest outlines of the fleet.
        first_plans: the fleet's plans for step 0, if this agent knows them.
        dismissed: the agents that the operator has written off, and whose last votes have run out.
    """

    def __init__(self, terms: TightenedProblem, agent: int) -> None:
        self.neighbour_table = NO_NEIGHBOUR_TABLE
        self.first_plans: Sequence[Plan] = ()
        self.dismissed: set[int] = set()
        self._terms = terms
        self._agent = agent
        self._voter = Voter(len(terms.coupling.names), agent)
        self._lease = Lease()
        self._sent_outlines: dict[int, Array] = {}
        self._dismissals: dict[int, _Dismissal] = {}
        self._absentees: dict[int, WrittenOffAgent] = {}

    @property
    def heartbeats(self) -> SparseStepMap:
        """For each agent, the step of its newest heartbeat that has come."""
        return self._voter.heartbeats

    @property
    def acknowledged(self) -> int:
        """The step of this agent's newest heartbeat that a majority holds."""
        return self._lease.acknowledged

    @property
    def fenced(self) -> Collection[int]:
        """The agents round which a fence stands, or has lately stood."""
        return self._absentees.keys()

    def begin_step(self, step: int, outline: Array) -> None:
        """Begin a step, whose heartbeat carries this agent's `outline`."""
        self._sent_outlines[step] = outline
        while (oldest := next(iter(self._sent_outlines))) < step - MEMORY:
            del self._sent_outlines[oldest]
        if self._dismissals and self._terms.can_write_off:
            self._apply_dismissals(step)

    def request_lease(self, step: int, samples: int) -> int:
        """Ask for a lease of so many `samples` beyond a step. Return the length that the heartbeat must state."""
        return self._lease.request(step, samples) if self._terms.can_write_off else 0

    def ballot(self, step: int, suspects: Iterable[int]) -> Ballot:
        """Return the ballot for an `Arrival`, with a vote against each of the `suspects`."""
        return self._voter.ballot(step, suspects, self.dismissed)

    def dismiss(self, agent: int, step: int, now: int) -> None:
        """Take in, during the step `now`, the operator's statement that an agent has been dead since `step`."""
        if agent == self._agent:
            return
        earlier = self._dismissals.get(agent)
        self._dismissals[agent] = _Dismissal(step, earlier.received if earlier else now)

    def refusal_reason(self, roster: NeighbourTable) -> str:
        """Return why a relayed roster is false about this agent's own outline, or an empty string.

        That is all that one agent can test of the sync node.
        """
        relayed = roster.bounding_spheres.get(self._agent)
        if relayed is None:
            return "it leaves this agent out"
        sent = self._sent_outlines.get(roster.step_of(self._agent))
        if sent is not None and not sphere_contains(relayed[0], sent):
            return "it misreports this agent's outline"
        return ""

    def receive_release(self, release: Release, roster: NeighbourTable | None, step: int) -> None:
        """Take in a release of `step` or earlier: its count of the ballots, and its roster if it has one."""
        if roster is not None:
            self._hear_heartbeats(roster, release.lease)
        heard = release.heard
        counts = release.silent.reshape(-1, 4).tolist() if release.silent.size else []
        for agent, own, last_move, until in counts:
            if agent == self._agent:
                heard = own
            elif until >= step:
                self._fence_off(agent, Fence(last_move, until))
        self._lease.grant(heard)

    def has_lease(self, step: int) -> bool:
        """Return whether this agent may change its plan in a step. Where nobody is written off, it needs no lease."""
        return not self._terms.can_write_off or self._lease.covers(step)

    def last_lease_step(self, agent: int) -> int:
        """Return the last step of any lease that this agent may have acknowledged to another."""
        return self._voter.last_lease_step(agent)

    def written_off(self, step: int) -> list[int]:
        """Return the agents that are proved to have no lease in a step."""
        return [agent for agent, gone in self._absentees.items() if gone.fence.last_move < step <= gone.fence.until]

    def reachable_tubes(
        self, step: int, latest: Mapping[int, Shift | PostSolve], sight: ObservationLookup
    ) -> WrittenOffTubes:
        """Return the promises of the agents that are written off, from their `latest` packets and their sightings."""
        if not self._absentees:
            return {}
        self._absentees = {agent: gone for agent, gone in self._absentees.items() if gone.fence.until >= step - MEMORY}
        promises = {}
        for agent in self.written_off(step):
            gone = self._absentees[agent]
            self.narrow_tube(gone, agent, step, latest.get(agent))
            gone.observe(sight(self._terms.coupling.names[agent], step))
            promises[agent] = gone.tube_at(step)
        return promises

    def narrow_tube(self, gone: WrittenOffAgent, agent: int, step: int, packet: Shift | PostSolve | None) -> None:
        """Narrow the promise of an agent by its latest packet and outline, unless they are from after `step`."""
        ball, _ = self.neighbour_table.bounding_spheres.get(agent, ((), ()))
        made = self.neighbour_table.step_of(agent) if ball else UNKNOWN_STEP
        if made == UNKNOWN_STEP and self.first_plans:  # the roster left it out, and it may never have started
            made = 0
            ball = self._terms.limits[agent].terminal.bounding_sphere(self.first_plans[agent].states).tolist()
        if made <= step:
            gone.narrow_by_packets(packet if packet and packet.step <= step else None, made, np.array(ball))

    def stray_agents(self) -> list[int]:
        """Return the agents whose vehicles were last seen outside their promises."""
        return [agent for agent, gone in self._absentees.items() if gone.astray_since is not None]

    def _apply_dismissals(self, step: int) -> None:
        """Drop the dismissals of agents that have been heard since, and apply those whose votes have run out."""
        self._dismissals = {
            agent: dismissal
            for agent, dismissal in self._dismissals.items()
            if self.heartbeats.step_of(agent) <= dismissal.named_step
        }
        self.dismissed = {agent for agent, dismissal in self._dismissals.items() if step > dismissal.received + MEMORY}

    def _hear_heartbeats(self, roster: NeighbourTable, longest_lease: int) -> None:
        """Take in the fleet's relayed heartbeats, none of which asks for more than `longest_lease` samples."""
        steps = roster.heartbeats(self.heartbeats.size)
        is_complete_and_newest = not roster.older_steps and roster.step >= self.heartbeats.default
        self.neighbour_table = roster if is_complete_and_newest else self.neighbour_table.merged(roster)
        self._voter.acknowledge(steps, longest_lease)

    def _fence_off(self, agent: int, fence: Fence) -> None:
        if not (agent in self._absentees and self._absentees[agent].extend_fence(fence)):
            self._absentees[agent] = WrittenOffAgent(self._terms, agent, fence)
