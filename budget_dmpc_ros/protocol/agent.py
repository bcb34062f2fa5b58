"""One spacecraft's state machine. It does no I/O: a driver gives it packets and the time, and sends what it returns.

| State | Left by | The agent then | It sends |
|---|---|---|---|
| Idle (`None`) | `begin` | Commits to its shift | `Shift`, `Arrival` |
| `CommittedShift` | `advance`, at the first barrier | Reviews the shifts, and sets its budget | `Budget`, `Arrival` |
| `BudgetAnnouncement` | `advance`, at the second barrier | Solves, and accepts a plan | `PostSolve` |
| `PlanDecision` | `advance`, at the third barrier | Verifies its neighbours' plans | |
| `Verification` | `conclude`, when the sample is flown | Checks its vehicle, and is idle again | `Status` |

The rounds of sample t need no measurement, so they run while sample t - 1 is flown, and never delay a command.
"""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from budget_dmpc_ros.certificate.hold import TOLD_TO_HOLD
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.packets import (
    BLIND,
    BUDGET_BARRIER,
    OFF_PLAN,
    ON_PLAN,
    READY_STEP,
    SHIFT_BARRIER,
    Arrival,
    Budget,
    Packet,
    PostSolve,
    Shift,
    Status,
)
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.rounds import BudgetAnnouncement, CommittedShift, PlanDecision, PlanVerification
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array
from budget_dmpc_ros.planning.evasion.monitor import EvasionMonitor
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.refusals import refusal_note
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.protocol.barrier_client import BarrierClient
from budget_dmpc_ros.protocol.control_packets import Health
from budget_dmpc_ros.protocol.negotiation import Negotiator
from budget_dmpc_ros.protocol.packet_receiver import PacketReceiver
from budget_dmpc_ros.protocol.status import FlownSample, StatusBuilder
from budget_dmpc_ros.protocol.timing import BarrierDeadlines

State = CommittedShift | BudgetAnnouncement | PlanDecision | PlanVerification | None  # the result of the last round


class Agent:
    """Takes one agent through the rounds of each sample, as their barriers end.

    Attributes:
        step: The sample whose rounds were last begun.
        waits: The deadlines of the present sample. None while the agent is idle.
        holding: Whether an operator has ordered it to keep its plan.
        scripted_write_offs: Each step in which the operator will dismiss an agent, with that agent.
    """

    def __init__(
        self, receiver: PacketReceiver, negotiator: Negotiator, goals: GoalTable, evader: EvasionMonitor
    ) -> None:
        self.receiver = receiver
        self.negotiator = negotiator
        self.goals = goals
        self.coordinator = receiver.coordinator
        self.barriers = BarrierClient(receiver, negotiator)
        self.index = negotiator.rounds.agent
        self.name = negotiator.rounds.problem.coupling.names[self.index]
        self.step = 0
        self.deadlines: BarrierDeadlines | None = None
        self.holding = False
        self.scripted_write_offs: Sequence[tuple[int, int]] = ()
        self._evader = evader
        self._state: State = None
        self._header = receiver.screen.header(self.name, 0)
        self._log = StatusBuilder()
        self._has_roster = False  # of the present sample
        self._searched_in = -1  # the last step in which it searched for routes
        self._written_off: set[int] = set()
        self._lagging = False  # its vehicle is off the plan, and has no thrust to spare for catching up

    # Transitions.

    def restart_chain(self, step: int, state: Array) -> None:
        """Start a new chain of plans from the vehicle's `state` expected at the start of `step`."""
        self.abandon()
        self.step = step
        self.negotiator.restart_chain(step, state)

    def begin(self, step: int, now: float, window: float) -> list[Packet]:
        """Commit to the shift for `step`, and return the packets to send. The rounds have `window` seconds."""
        began = time.perf_counter()
        self.step = step
        self.deadlines = BarrierDeadlines(step, now, window)
        self._header = self.receiver.screen.header(self.name, step)
        self._has_roster = False
        self.receiver.begin(self.deadlines, now)
        for note in self.goals.advance(step):
            self.note(note)
        packets = self._commit(now)
        self._log.seconds += time.perf_counter() - began
        return packets

    def advance(self, now: float) -> list[Packet]:
        """Pass every barrier that is complete or overdue, and return the packets to send."""
        began = time.perf_counter()
        waits = self.deadlines
        packets: list[Packet] = []
        while waits and not waits.all_passed and self.barriers.is_open(waits, now):
            if not self._has_roster:
                self._hear_roster()
            if not self.barriers.try_to_pass(waits, now):
                break
            match self._state:
                case CommittedShift() as commitment:
                    packets.append(self._announce(commitment, waits))
                    packets.append(self._arrive(BUDGET_BARRIER, now))
                case BudgetAnnouncement() as announcement:
                    packets.append(self._decide(announcement, late=now >= waits.solve_deadline))
                case PlanDecision() as decision:
                    self._state = self.negotiator.verify(decision)
        self._log.seconds += time.perf_counter() - began
        return packets

    def conclude(self, flown: FlownSample, began: float, can_return: Callable[[], bool]) -> Status:
        """End the sample, and return its status.

        Args:
            flown: How the vehicle flew the sample.
            began: The reading of `time.perf_counter` at which the work of flying it began.
            can_return: Whether a vehicle that has strayed can get back to its plan. If not, the agent starts afresh.
        """
        waits = self.deadlines
        assert waits is not None
        log = self._log
        conclusion, log.objects = self.negotiator.conclude(self._verified, flown)
        report = self.negotiator.proposer.report(conclusion, log.attempt.failure_reason, told_to_hold=self.holding)
        strayed = conclusion.tracking.condition == OFF_PLAN
        lost = not self.neighbour_shifts.is_viable or (strayed and not can_return())
        self._lagging = strayed and flown.saturated and not lost
        self._evader.note_hold(conclusion.decision.announcement.review.hold_reason)
        self.barriers.end_sample(waits)
        if flown.adrift or lost:
            self._start_afresh(flown)
        self.abandon()
        self._log = StatusBuilder()
        log.latency = self.receiver.latency.seconds
        log.seconds += time.perf_counter() - began
        return log.status(self._header, conclusion, waits=waits, flown=flown, report=report)

    def abandon(self) -> None:
        """Drop the present sample, and be idle."""
        self.deadlines = None
        self._state = None

    # Inputs, which may come in any state.

    def receive(self, packet: Packet, now: float) -> None:
        """Take in a packet, at any time and in any order."""
        began = time.perf_counter()
        if reason := self.receiver.receive(packet, now, step=self.step, deadlines=self.deadlines):
            self.refuse(f"{type(packet).__name__} from {packet.sender[:64]!r}", reason)
        self._log.seconds += time.perf_counter() - began

    def request_pose(self, pose: Array) -> None:
        """Ask to rest at a new pose, x y z qx qy qz qw. A refusal appears in the next status."""
        if reason := self.goals.request_pose(pose, self.step):
            self.note(refusal_note(pose, reason))

    def request_goal(self, goal: Goal) -> None:
        """Ask for a new goal of any kind. A refusal appears in the next status."""
        if reason := self.goals.request(goal, self.step):
            self.note(refusal_note(goal.initial_state, reason))

    def note(self, text: str) -> None:
        """Put `text` among the notes of the next status."""
        self._log.note(text)

    def refuse(self, what: str, reason: str) -> None:
        """Count and name something that arrived and cannot be used."""
        self._log.refuse(what, reason)

    def search_routes(self) -> None:
        """Search for routes, once in each sample, in the time that is left when its rounds are over."""
        if self.coordinator and isinstance(self._state, PlanVerification) and self._searched_in < self.step:
            began = time.perf_counter()
            self._searched_in = self.step
            self.coordinator.run_search_slice(self.step, self.neighbour_shifts, self.plan.states[-1], self.goals.states)
            self._log.seconds += time.perf_counter() - began

    # Queries.

    @property
    def has_plan(self) -> bool:
        """Whether `begin` can be called. If not, call `join`."""
        return self.negotiator.certificate_state.shift is not None

    @property
    def plan(self) -> Plan:
        """The plan to fly in this sample. Call `advance(math.inf)` first if rounds are open."""
        return self._verified.decision.accepted.plan

    @property
    def neighbour_shifts(self) -> NeighbourShifts:
        """The neighbours' shifts in this sample, once its rounds are over."""
        return self._verified.decision.announcement.review.neighbour_shifts

    def deadline(self) -> float:
        """Return the time by which `advance` must be called again."""
        if not self.deadlines or self.deadlines.all_passed:
            return math.inf
        return min(self.deadlines.deadline, self.receiver.failover.deadline())

    def outstanding_plans(self) -> int:
        """Return how many of its neighbours' plans it is waiting for."""
        return self.barriers.outstanding_plans(self.deadlines) if self.deadlines else 0

    def nearest_agent(self, position: Sequence[float]) -> tuple[str, float]:
        """Return the other agent that is nearest to `position`, by what it last said, and its distance in metres."""
        agent, distance = self.negotiator.nearest_agent(np.array(position))
        return self.negotiator.rounds.problem.coupling.names[agent], distance

    def readiness_packet(self, now: float, process: int) -> Packet:
        """Return the packet that tells the sync node that this agent, in that `process`, could be armed."""
        header = self.receiver.screen.header(self.name, READY_STEP)
        return Arrival(*header, SHIFT_BARRIER, outline=NO_VALUES, claim=NO_VALUES, clock=now, process=process)

    def health_packet(self, frame: str, refusal: str) -> Health:
        """Return the packet that tells the fleet the `frame` of its state topic, and any `refusal` of that topic."""
        return Health(*self.receiver.screen.header(self.name, READY_STEP), frame=frame, refusal=refusal)

    @property
    def _verified(self) -> PlanVerification:
        assert isinstance(self._state, PlanVerification), "the rounds are not over"
        return self._state

    # The work of each transition.

    def _commit(self, now: float) -> list[Packet]:
        """Commit to the shift, or to an evasion if the shift is seen to be unsafe."""
        negotiator = self.negotiator
        commitment = negotiator.commit(self.step)
        if evasion := self._evader.evasion(commitment):
            commitment = negotiator.evade(commitment, evasion.inputs)
            self.note(f"it leaves its plan to evade {evasion.threat}")
        self._state = commitment
        self.barriers.listen(self.step, ahead=0)
        outline = negotiator.rounds.announced_sphere(commitment)
        for due, agent in self.scripted_write_offs:
            if due == self.step:
                negotiator.membership.dismiss(agent, self.step - 1, now=self.step)
        lease = negotiator.request_lease(self.step, outline)
        standing = commitment.certificate_state
        shift = Shift(*self._header, standing.chain_start, commitment.shift.states.ravel(), standing.condition)
        return [shift, self._arrive(SHIFT_BARRIER, now, outline=outline, claim=self.goals.claim, lease=lease)]

    def _hear_roster(self) -> None:
        """Take in the first release, which says which neighbours are too far away to wait for."""
        assert isinstance(self._state, CommittedShift)
        self._state = self.negotiator.apply_neighbour_table(self._state)
        self._has_roster = True
        self.barriers.listen(self.step, ahead=1)  # a neighbour's plan is needed a sample before its shift

    def _announce(self, commitment: CommittedShift, waits: BarrierDeadlines) -> Budget:
        announcement, complaint = self.negotiator.announce(commitment, self._order_to_hold())
        self._state = announcement
        self.note(complaint)
        self._note_write_offs()
        self.barriers.count_rebuilt_shifts(waits, self._written_off)
        offer = announcement.offer.plan.states.ravel() if announcement.offer else NO_VALUES
        return Budget(*self._header, announcement.budget, offer)

    def _decide(self, announcement: BudgetAnnouncement, late: bool) -> PostSolve:
        decision, attempt = self.negotiator.decide(announcement, late)
        self._state = decision
        self._log.attempt = attempt
        if not decision.announcement.review.hold_reason:
            self.note(attempt.failure_reason)
        states, inputs = decision.accepted.plan
        update = decision.accepted.measured_update
        return PostSolve(*self._header, update, states.ravel(), inputs.ravel(), decision.frozen_samples)

    def _start_afresh(self, flown: FlownSample) -> None:
        """Begin a new chain of plans where the vehicle will be. Without a measurement it holds until it sees again."""
        state = self.plan.states[0] if flown.estimated_state is None else flown.estimated_state
        command = flown.command if flown.effective_input is None else flown.effective_input
        following = self.negotiator.rounds.problem.limits[self.index].dynamics.step(state, command)
        if flown.adrift:
            self.negotiator.restart_adrift(self.step + 1, following)
        else:
            self.negotiator.restart_chain(self.step + 1, following, BLIND if flown.state is None else ON_PLAN)

    def _arrive(
        self, barrier: int, now: float, outline: Array = NO_VALUES, claim: Array = NO_VALUES, lease: int = 0
    ) -> Arrival:
        """Return its report to the sync node at a `barrier`, with its votes. Its own stand-in hears that too."""
        negotiator = self.negotiator
        _, heard, silent = negotiator.membership.ballot(self.step, negotiator.detector.suspects)
        replan_period = self.receiver.latency.replan_period
        arrival = Arrival(*self._header, barrier, outline, claim, 0.0, lease, replan_period, heard, silent.ravel())
        if barrier == SHIFT_BARRIER and self.coordinator:
            fixed = self.holding or negotiator.certificate_state.condition >= BLIND
            self.note(self.coordinator.fill_arrival(arrival, fixed=fixed))
        self.receiver.failover.receive(arrival, now)
        return arrival

    def _order_to_hold(self) -> str:
        """Return why the agent must keep its plan whatever its neighbours do, or an empty string."""
        if self.holding:
            return TOLD_TO_HOLD
        return "it is returning to its plan" if self._lagging else ""

    def _note_write_offs(self) -> None:
        """Note each agent that has been written off, or has come back, since the last sample."""
        before = self._written_off
        self._written_off = set(self.negotiator.membership.written_off(self.step))
        for agent in sorted(before ^ self._written_off):
            name = self.negotiator.rounds.problem.coupling.names[agent]
            self.note(f"{name} is no longer written off" if agent in before else f"it goes on without {name}")
