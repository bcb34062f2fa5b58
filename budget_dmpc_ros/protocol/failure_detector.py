"""Guesses which agents have failed, and how long a lease the network needs.

A wrong guess makes agents hold or wait, and cannot make a step unsafe: `MembershipView` decides who may move.
"""

from collections import deque
from collections.abc import Mapping

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY, NeighbourTable
from budget_dmpc_ros.certificate.membership.quorum import Fence
from budget_dmpc_ros.certificate.membership.step_map import SparseStepMap
from budget_dmpc_ros.certificate.membership.view import MembershipView
from budget_dmpc_ros.certificate.membership.written_off import ReachableTube, WrittenOffAgent
from budget_dmpc_ros.certificate.packets import NO_STEP, PostSolve, Release, Shift
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import STATE_SIZE

GRACE = 2  # samples beyond the fleet's longest lease for which a heartbeat may be late before its sender is suspected
LEASE_WINDOW = 30  # samples for which a lease stays as long as an acknowledgement has needed
LONGEST_GAP = 5  # samples; a longer one between two acknowledgements is an outage, which no lease should outlast


class FailureDetector:
    """A timeout on the other agents' heartbeats, which adapts to the network.

    Attributes:
        suspects: the agents to vote against.
        watched: the agents whose vehicles are worth a look.
        beat: the fleet's replan period, in samples.
    """

    def __init__(self, terms: TightenedProblem, agent: int, membership: MembershipView) -> None:
        self.suspects: list[int] = []
        self.watched: list[int] = []
        self.replan_period = 1
        self._terms = terms
        self._agent = agent
        self._membership = membership
        self._last_news: SparseStepMap | None = None  # for each agent, the step in which a newer heartbeat last came
        self._has_new_suspect = False
        self._newest_release = NO_STEP
        self._longest_lease = 0  # in the fleet
        self._acknowledged = NO_STEP
        self._needed_leases: deque[tuple[int, int]] = deque()  # steps, and the leases that would have done in them

    def begin(self, step: int, latest: Mapping[int, Shift | PostSolve]) -> None:
        """Choose whom to suspect and to watch in a step. Where there are no leases, the `latest` packets tell."""
        if self._terms.can_write_off:
            self._suspect(step)
            return
        due = step - GRACE * self.replan_period
        neighbours = self._terms.coupling.neighbours[self._agent].tolist()
        self.watched = [agent for agent in neighbours if (latest[agent].step if agent in latest else -1) <= due]

    def lease_length(self, step: int) -> int:
        """Return how many samples of lease to ask for in a step.

        That is no more than the network needs, since an agent that dies leaves a promise as wide as its lease.
        """
        while self._needed_leases and self._needed_leases[0][0] < step - LEASE_WINDOW:
            self._needed_leases.popleft()
        if step > 0 and self._membership.acknowledged == NO_STEP:
            return MEMORY
        return max([0] + [samples for _, samples in self._needed_leases])

    def receive_release(self, release: Release, roster: NeighbourTable | None, step: int) -> None:
        """Take in a release and its roster during a step. Call it before the `MembershipView` hears them."""
        if release.step >= self._newest_release:
            self._newest_release = release.step
            self.replan_period = release.beat
        if roster is None:
            return
        self._longest_lease = release.lease
        if self._last_news:
            held = self._membership.heartbeats
            relayed = roster.heartbeats(held.size)
            exceptions = (*relayed.exceptions, *held.exceptions)
            news = {agent: step if relayed.step_of(agent) > held.step_of(agent) else NO_STEP for agent in exceptions}
            usual = step if relayed.default > held.default else NO_STEP
            self._last_news = self._last_news.maximum(SparseStepMap(held.size, usual, news))

    def time_acknowledgement(self, step: int) -> None:
        """Note how late the newest acknowledgement is. Call it once a sample, when the lease is tested."""
        previous = self._acknowledged
        self._acknowledged = self._membership.acknowledged
        # Only a wait that has ended says what a lease needs. One that lasts may be for an agent that is dead.
        if not NO_STEP < previous < self._acknowledged:
            return
        needed = step - self._acknowledged
        wait = step - 1 - previous
        if wait <= needed + LONGEST_GAP and not self._has_new_suspect:
            needed = max(needed, wait)
        if needed > 0:
            self._needed_leases.append((step, needed + 1))

    def last_heartbeat(self, agent: int) -> int:
        """Return the step of the newest heartbeat that has come from an agent."""
        return int(self._membership.heartbeats.step_of(agent))

    def presumed_tube(self, agent: int, step: int, packet: Shift | PostSolve | None) -> ReachableTube:
        """Return a silent agent's promise from `step` on, if it has had no lease but those that this agent knows of.

        Without a majority's votes that is not proved, so only evasion may use it. The `packet` is the agent's latest.
        """
        last_move = min(self._membership.last_lease_step(agent), step + 1)
        gone = WrittenOffAgent(self._terms, agent, Fence(last_move, last_move))
        self._membership.narrow_tube(gone, agent, step + MEMORY, packet)
        assert gone.tube is not None
        promise = gone.tube_at(max(step, gone.tube.step))
        assert promise is not None
        return promise

    def first_plan_tube(self, agent: int) -> ReachableTube:
        """Return the first plan of an agent that has never been heard. Its radius is infinite if that is not known."""
        if self._membership.first_plans:
            return ReachableTube(0, self._membership.first_plans[agent].states, 0.0)
        return ReachableTube(0, np.zeros((self._terms.horizon + 1, STATE_SIZE)), np.inf)

    def _suspect(self, step: int) -> None:
        size = len(self._terms.coupling.names)
        if self._last_news is None:
            self._last_news = SparseStepMap(size, step, {})
        due = step - self._longest_lease - GRACE
        overdue = [agent for agent in self._last_news.agents_before(due + 1) if agent != self._agent]
        fenced = self._membership.fenced
        if not (overdue or self.suspects or fenced):
            self.watched = []
            self._has_new_suspect = False
            return
        dismissed = self._membership.dismissed
        quiet = [agent for agent in overdue if self._last_news.step_of(agent) < due and agent not in dismissed]
        # Only a majority's votes count, and a vote bars acknowledgements for a while, so none is cast in vain.
        suspects = quiet if 2 * len(quiet) < size - len(dismissed) else []
        self._has_new_suspect = not set(suspects) <= set(self.suspects)
        self.suspects = suspects
        self.watched = sorted({*overdue, *fenced})
