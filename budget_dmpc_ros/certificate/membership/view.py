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
    """One agent's knowledge of who may change plans: its own permission (lease), its votes, and who is taken for dead.

    The caller chooses whom to suspect and how long a lease to ask for. Every such choice is safe.

    Attributes:
        neighbour_table: The fleet's newest bounding spheres.
        first_plans: The fleet's plans for step 0, if this agent knows them.
        dismissed: The agents that the operator has written off, and whose last votes have run out.
    """

    def __init__(self, problem: TightenedProblem, agent: int) -> None:
        self.neighbour_table = NO_NEIGHBOUR_TABLE
        self.first_plans: Sequence[Plan] = ()
        self.dismissed: set[int] = set()
        self._problem = problem
        self._agent = agent
        self._voter = Voter(len(problem.coupling.names), agent)
        self._lease = Lease()
        self._sent_spheres: dict[int, Array] = {}
        self._dismissals: dict[int, _Dismissal] = {}
        self._fenced_agents: dict[int, WrittenOffAgent] = {}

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
        """The agents that have a fence, or had one in the last `MEMORY` samples."""
        return self._fenced_agents.keys()

    def begin_step(self, step: int, bounding_sphere: Array) -> None:
        """Begin a step, whose heartbeat carries this agent's bounding sphere."""
        self._sent_spheres[step] = bounding_sphere
        oldest = next(iter(self._sent_spheres))
        while oldest < step - MEMORY:
            del self._sent_spheres[oldest]
            oldest = next(iter(self._sent_spheres))

        if self._dismissals and self._problem.can_write_off:
            self._apply_dismissals(step)

    def request_lease(self, step: int, samples: int) -> int:
        """Ask for a lease of so many `samples` beyond a step. Return the length that the heartbeat must state."""
        return self._lease.request(step, samples) if self._problem.can_write_off else 0

    def ballot(self, step: int, suspects: Iterable[int]) -> Ballot:
        """Return the ballot for an `Arrival`, with a vote against each of the `suspects`."""
        return self._voter.ballot(step, suspects, self.dismissed)

    def dismiss(self, agent: int, step: int, now: int) -> None:
        """Take in, during the step `now`, the operator's statement that an agent has been dead since `step`."""
        if agent == self._agent:
            return
        earlier = self._dismissals.get(agent)
        self._dismissals[agent] = _Dismissal(step, earlier.received if earlier else now)

    def refusal_reason(self, table: NeighbourTable) -> str:
        """Return why a relayed table is false about this agent's own bounding sphere, or an empty string.

        That is all that one agent can test of the sync node.
        """
        relayed = table.bounding_spheres.get(self._agent)
        if relayed is None:
            return "it leaves this agent out"
        sent = self._sent_spheres.get(table.step_of(self._agent))
        if sent is not None and not sphere_contains(relayed[0], sent):
            return "it misreports this agent's bounding sphere"
        return ""

    def receive_release(self, release: Release, table: NeighbourTable | None, step: int) -> None:
        """Take in a release of `step` or earlier: its count of the ballots, and its neighbour table if it has one."""
        if table is not None:
            self._receive_heartbeats(table, release.lease)

        acknowledged = release.heard
        rows = release.silent.reshape(-1, 4).tolist() if release.silent.size else []
        for agent, agent_acknowledged, last_move, until in rows:
            if agent == self._agent:
                acknowledged = agent_acknowledged
            elif until >= step:
                self._fence_off(agent, Fence(last_move, until))
        self._lease.grant(acknowledged)

    def has_lease(self, step: int) -> bool:
        """Return whether this agent may change its plan in a step. Where nobody is written off, it needs no lease."""
        return not self._problem.can_write_off or self._lease.covers(step)

    def last_lease_step(self, agent: int) -> int:
        """Return the last step of any lease that this agent may have acknowledged to another."""
        return self._voter.last_lease_step(agent)

    def written_off(self, step: int) -> list[int]:
        """Return the agents that are proved to have no lease in a step."""
        return [
            agent for agent, other in self._fenced_agents.items() if other.fence.last_move < step <= other.fence.until
        ]

    def reachable_tubes(
        self, step: int, latest: Mapping[int, Shift | PostSolve], observations: ObservationLookup
    ) -> WrittenOffTubes:
        """Return the tubes of the agents that are written off, from their `latest` packets and from observations."""
        if not self._fenced_agents:
            return {}
        self._fenced_agents = {
            agent: other for agent, other in self._fenced_agents.items() if other.fence.until >= step - MEMORY
        }

        tubes = {}
        for agent in self.written_off(step):
            other = self._fenced_agents[agent]
            self.narrow_tube(other, agent, step, latest.get(agent))
            other.observe(observations(self._problem.coupling.names[agent], step))
            tubes[agent] = other.tube_at(step)
        return tubes

    def narrow_tube(self, other: WrittenOffAgent, agent: int, step: int, packet: Shift | PostSolve | None) -> None:
        """Narrow an agent's tube by its latest packet and bounding sphere, unless they are from after `step`."""
        sphere, _ = self.neighbour_table.bounding_spheres.get(agent, ((), ()))
        sphere_step = self.neighbour_table.step_of(agent) if sphere else UNKNOWN_STEP
        if sphere_step == UNKNOWN_STEP and self.first_plans:  # the table left it out, and it may never have started
            sphere_step = 0
            sphere = self._problem.limits[agent].terminal.bounding_sphere(self.first_plans[agent].states).tolist()

        if packet and packet.step > step:
            packet = None
        if sphere_step <= step:
            other.narrow_by_packets(packet, sphere_step, np.array(sphere))

    def stray_agents(self) -> list[int]:
        """Return the agents whose vehicles were last seen outside their tubes."""
        return [agent for agent, other in self._fenced_agents.items() if other.astray_since is not None]

    def _apply_dismissals(self, step: int) -> None:
        """Drop the dismissals of agents that have been heard since, and apply those whose votes have run out."""
        self._dismissals = {
            agent: dismissal
            for agent, dismissal in self._dismissals.items()
            if self.heartbeats.step_of(agent) <= dismissal.named_step
        }
        self.dismissed = {agent for agent, dismissal in self._dismissals.items() if step > dismissal.received + MEMORY}

    def _receive_heartbeats(self, table: NeighbourTable, longest_lease: int) -> None:
        """Take in the fleet's relayed heartbeats, none of which asks for more than `longest_lease` samples."""
        steps = table.heartbeats(self.heartbeats.size)
        is_complete_and_newest = not table.older_steps and table.step >= self.heartbeats.default
        self.neighbour_table = table if is_complete_and_newest else self.neighbour_table.merged(table)
        self._voter.acknowledge(steps, longest_lease)

    def _fence_off(self, agent: int, fence: Fence) -> None:
        """Extend an agent's fence. If the new one does not join the old, begin again with nothing known of its plan."""
        other = self._fenced_agents.get(agent)
        if other is None or not other.extend_fence(fence):
            self._fenced_agents[agent] = WrittenOffAgent(self._problem, agent, fence)
