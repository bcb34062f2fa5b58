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

# A heartbeat may be this many samples later than the fleet's longest lease before its sender is suspected.
GRACE_SAMPLES = 2
LEASE_WINDOW = 30  # samples for which a lease stays as long as an acknowledgement has needed
# A gap of more samples than this between two acknowledgements is an outage, which no lease should outlast.
MAX_ACKNOWLEDGEMENT_GAP = 5


class FailureDetector:
    """An adaptive heartbeat timeout, by which one agent guesses which of the others have failed.

    It also measures how late acknowledgements come, and so for how long to ask permission to change plans (a lease).

    Attributes:
        suspects: The agents that this one votes to give up for dead.
        watched: The agents that are overdue or fenced, whose vehicles should be observed directly.
        replan_period: The fleet's replan period, in samples.
    """

    def __init__(self, problem: TightenedProblem, agent: int, membership: MembershipView) -> None:
        self.suspects: list[int] = []
        self.watched: list[int] = []
        self.replan_period = 1
        self._problem = problem
        self._agent = agent
        self._membership = membership
        self._receipt_steps: SparseStepMap | None = None  # the step in which each agent's last heartbeat came
        self._has_new_suspect = False
        self._newest_release = NO_STEP
        self._longest_lease = 0  # in the fleet
        self._acknowledged = NO_STEP
        self._needed_leases: deque[tuple[int, int]] = deque()  # steps, and the leases that would have done in them

    def begin(self, step: int, latest: Mapping[int, Shift | PostSolve]) -> None:
        """Choose whom to suspect and to watch in a step.

        Args:
            step: The sample that begins.
            latest: Each sender's newest packet. These stand in for heartbeats in a fleet that writes nobody off.
        """
        if self._problem.can_write_off:
            self._update_suspects(step)
            return
        due_step = step - GRACE_SAMPLES * self.replan_period
        self.watched = []
        for agent in self._problem.coupling.neighbours[self._agent].tolist():
            last_step = latest[agent].step if agent in latest else -1
            if last_step <= due_step:
                self.watched.append(agent)

    def lease_length(self, step: int) -> int:
        """Return how many samples of lease to ask for in a step.

        That is no more than the network needs, since the reachable tube of an agent that dies grows with its lease.
        """
        while self._needed_leases and self._needed_leases[0][0] < step - LEASE_WINDOW:
            self._needed_leases.popleft()
        if step > 0 and self._membership.acknowledged == NO_STEP:
            return MEMORY
        return max([0] + [samples for _, samples in self._needed_leases])

    def receive_release(self, release: Release, table: NeighbourTable | None, step: int) -> None:
        """Take in a release and its neighbour table during `step`. Call it before `MembershipView` is given them."""
        if release.step >= self._newest_release:
            self._newest_release = release.step
            self.replan_period = release.replan_period
        if table is None:
            return

        self._longest_lease = release.lease
        if self._receipt_steps:
            known = self._membership.heartbeats
            relayed = table.heartbeats(known.size)
            exceptions = (*relayed.exceptions, *known.exceptions)
            receipt_steps = {}
            for agent in exceptions:
                is_newer = relayed.step_of(agent) > known.step_of(agent)
                receipt_steps[agent] = step if is_newer else NO_STEP
            default = step if relayed.default > known.default else NO_STEP
            self._receipt_steps = self._receipt_steps.maximum(SparseStepMap(known.size, default, receipt_steps))

    def time_acknowledgement(self, step: int) -> None:
        """Note how late the newest acknowledgement is. Call it once a sample, when the lease is tested."""
        previous = self._acknowledged
        self._acknowledged = self._membership.acknowledged
        # Only a wait that has ended says what a lease needs. One that lasts may be for an agent that is dead.
        if not NO_STEP < previous < self._acknowledged:
            return

        needed = step - self._acknowledged
        wait = step - 1 - previous
        if wait <= needed + MAX_ACKNOWLEDGEMENT_GAP and not self._has_new_suspect:
            needed = max(needed, wait)
        if needed > 0:
            self._needed_leases.append((step, needed + 1))

    def last_heartbeat(self, agent: int) -> int:
        """Return the step of the newest heartbeat that has come from an agent."""
        return int(self._membership.heartbeats.step_of(agent))

    def presumed_tube(self, agent: int, step: int, packet: Shift | PostSolve | None) -> ReachableTube:
        """Return a silent agent's reachable tube from `step` on, if it has had only the leases known here.

        Without a majority's votes that is not proved, so only evasion may use it. The `packet` is the agent's latest.
        """
        last_move = min(self._membership.last_lease_step(agent), step + 1)
        silent_agent = WrittenOffAgent(self._problem, agent, Fence(last_move, last_move))
        self._membership.narrow_tube(silent_agent, agent, step + MEMORY, packet)
        assert silent_agent.tube is not None
        tube = silent_agent.tube_at(max(step, silent_agent.tube.step))
        assert tube is not None
        return tube

    def first_plan_tube(self, agent: int) -> ReachableTube:
        """Return the first plan of an agent that has never been heard. Its radius is infinite if that is not known."""
        if self._membership.first_plans:
            return ReachableTube(0, self._membership.first_plans[agent].states, 0.0)
        return ReachableTube(0, np.zeros((self._problem.horizon + 1, STATE_SIZE)), np.inf)

    def _update_suspects(self, step: int) -> None:
        """Update the suspects and the watched agents from the ages of the heartbeats."""
        size = len(self._problem.coupling.names)
        if self._receipt_steps is None:
            self._receipt_steps = SparseStepMap(size, step, {})
        due_step = step - self._longest_lease - GRACE_SAMPLES
        overdue = [agent for agent in self._receipt_steps.agents_before(due_step + 1) if agent != self._agent]
        fenced = self._membership.fenced
        if not (overdue or self.suspects or fenced):
            self.watched = []
            self._has_new_suspect = False
            return

        dismissed = self._membership.dismissed
        silent = [
            agent for agent in overdue if self._receipt_steps.step_of(agent) < due_step and agent not in dismissed
        ]
        # Only a majority's votes count, and a vote bars acknowledgements for a while, so none is cast in vain.
        suspects = silent if 2 * len(silent) < size - len(dismissed) else []
        self._has_new_suspect = not set(suspects) <= set(self.suspects)
        self.suspects = suspects
        self.watched = sorted({*overdue, *fenced})
