"""One spacecraft's state machine. It does no I/O: a driver gives it packets and the time, and sends what it returns.

| State | Left by | The agent then | It sends |
|---|---|---|---|
| Idle (`None`) | `begin` | Commits to its shift | `Shift`, `Arrival` |
| `CommittedShift` | `advance`, at the first barrier | Reviews the shifts, and sets its budget | `Budget`, `Arrival` |
| `BudgetAnnouncement` | `advance`, at the second barrier | Solves, and accepts a plan | `PostSolve` |
| `PlanDecision` | `advance`, at the third barrier | Verifies its neighbours' plans | |
| `PlanVerification` | `conclude`, when the sample is flown | Checks its vehicle, and is idle again | `Status` |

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
from budget_dmpc_ros.certificate.round_results import BudgetAnnouncement, CommittedShift, PlanDecision, PlanVerification
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array
from budget_dmpc_ros.planning.evasion.monitor import EvasionMonitor
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.requests import Request
from budget_dmpc_ros.planning.goals.resolver import GoalResolver
from budget_dmpc_ros.planning.goals.table import GoalStanding, GoalTable
from budget_dmpc_ros.planning.proposers.base import ProposerReport
from budget_dmpc_ros.protocol.barrier_client import BarrierClient
from budget_dmpc_ros.protocol.control_packets import Health
from budget_dmpc_ros.protocol.negotiation import Negotiator
from budget_dmpc_ros.protocol.packet_receiver import PacketReceiver
from budget_dmpc_ros.protocol.status import FlownSample, StatusBuilder
from budget_dmpc_ros.protocol.timing import BarrierDeadlines

State = CommittedShift | BudgetAnnouncement | PlanDecision | PlanVerification | None  # the result of the last round


class Agent:
    """The protocol state machine of one spacecraft, which exchanges three rounds of messages in each sample.

    It sends its last plan one sample later (the shift), how far it may change that (the budget), and its new plan. The
    simulator and the ROS node drive the same class, so both run the same protocol.

    Attributes:
        index: The agent's number in the fleet.
        step: The sample whose rounds were last begun.
        deadlines: The barrier deadlines of the present sample. None while the agent is idle.
        holding: Whether an operator has ordered the agent to keep its plan.
        scripted_write_offs: Each step in which the operator will dismiss an agent, with that agent.
    """

    def __init__(
        self,
        receiver: PacketReceiver,
        negotiator: Negotiator,
        goals: GoalTable,
        evader: EvasionMonitor,
        resolver: GoalResolver,
    ) -> None:
        self.receiver = receiver
        self.negotiator = negotiator
        self.goals = goals
        self.resolver = resolver
        self.coordinator = receiver.coordinator
        self.barriers = BarrierClient(receiver, negotiator)
        self.index = negotiator.rounds.agent
        self.name = negotiator.rounds.problem.coupling.names[self.index]
        self.step = 0
        self.deadlines: BarrierDeadlines | None = None
        self.holding = False
        self.scripted_write_offs: Sequence[tuple[int, int]] = ()
        self._evasion_monitor = evader
        self._state: State = None
        self._header = receiver.screen.header(self.name, 0)
        self._status = StatusBuilder()
        self._has_neighbour_table = False  # of the present sample
        self._last_search_step = -1  # the last step in which the agent searched for routes
        self._written_off: set[int] = set()
        self._is_lagging = False  # the vehicle is off the plan, and has no thrust to spare for catching up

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
        self._has_neighbour_table = False
        self.receiver.begin(self.deadlines, now)

        packets = self._commit(now)

        self._status.seconds += time.perf_counter() - began
        return packets

    def advance(self, now: float) -> list[Packet]:
        """Pass every barrier that is complete or overdue, and return the packets to send."""
        began = time.perf_counter()
        deadlines = self.deadlines
        packets: list[Packet] = []
        while deadlines and not deadlines.all_passed and self.barriers.is_open(deadlines, now):
            if not self._has_neighbour_table:
                self._apply_neighbour_table()
            if not self.barriers.try_to_pass(deadlines, now):
                break
            match self._state:
                case CommittedShift() as commitment:
                    packets.append(self._announce(commitment, deadlines))
                    packets.append(self._arrive(BUDGET_BARRIER, now))
                case BudgetAnnouncement() as announcement:
                    packets.append(self._decide(announcement, late=now >= deadlines.solve_deadline))
                case PlanDecision() as decision:
                    self._state = self.negotiator.verify(decision)
        self._status.seconds += time.perf_counter() - began
        return packets

    def conclude(self, flown: FlownSample, began: float, can_return: Callable[[], bool]) -> Status:
        """End the sample, and return its status.

        Args:
            flown: How the vehicle flew the sample.
            began: The reading of `time.perf_counter` at which the work of flying it began.
            can_return: Whether a vehicle that has strayed can get back to its plan. If not, the chain restarts.
        """
        deadlines = self.deadlines
        assert deadlines is not None
        status = self._status
        conclusion, status.objects = self.negotiator.conclude(self._verified, flown)
        report = self.negotiator.proposer.report(conclusion, status.attempt.failure_reason, told_to_hold=self.holding)
        standing = self._conclude_goals(report, flown)

        strayed = conclusion.tracking.condition == OFF_PLAN
        is_plan_lost = not self.neighbour_shifts.is_viable or (strayed and not can_return())
        self._is_lagging = strayed and flown.saturated and not is_plan_lost
        self._evasion_monitor.note_hold(conclusion.decision.announcement.review.hold_reason)
        self.barriers.end_sample(deadlines)
        if flown.adrift or is_plan_lost:
            self._restart_after(flown)

        self.abandon()
        self._status = StatusBuilder()
        status.latency = self.receiver.latency.seconds
        status.seconds += time.perf_counter() - began
        return status.build(
            self._header, conclusion, deadlines=deadlines, flown=flown, report=report, standing=standing
        )

    def abandon(self) -> None:
        """Drop the present sample, and be idle."""
        self.deadlines = None
        self._state = None

    # Inputs, which may come in any state.

    def receive(self, packet: Packet, now: float, *, validated: bool = False) -> None:
        """Take in a packet, at any time and in any order. It may have been `validated` in this process already."""
        began = time.perf_counter()
        reason = self.receiver.receive(packet, now, step=self.step, deadlines=self.deadlines, validated=validated)
        if reason:
            self.refuse(f"{type(packet).__name__} from {packet.sender[:64]!r}", reason)
        self._status.seconds += time.perf_counter() - began

    def request_pose(self, pose: Array, stamp: float | None = None, now: float | None = None) -> Request:
        """Ask to rest at a pose, or to follow it if it is one of a stream. All poses of a stream share one request.

        Args:
            pose: x y z qx qy qz qw.
            stamp: The time for which the pose is meant, in s from the start of the run. None if it has none.
            now: When it came, on the same clock. By default, the `next_time`.
        """
        return self.goals.arbiter.request_pose(pose, stamp, self.next_time if now is None else now)

    def request_goal(self, goal: Goal) -> Request:
        """Ask for a new goal of any kind. A refusal appears in the next status too."""
        return self.goals.arbiter.request(goal)

    def refuse_goal(self, note: str) -> Request:
        """Report a goal that the driver could not read, as any refusal is reported."""
        return self.goals.arbiter.refuse(note)

    def cancel_goal(self, request: Request) -> None:
        """Withdraw a pending `request`. If it is flying, the agent brakes and stays."""
        self.goals.arbiter.cancel(request)

    def note(self, text: str) -> None:
        """Put `text` among the notes of the next status."""
        self._status.note(text)

    def refuse(self, what: str, reason: str) -> None:
        """Count and name something that arrived and cannot be used."""
        self._status.refuse(what, reason)

    def search_routes(self) -> None:
        """Search for routes, once in each sample, in the time that is left when its rounds are over."""
        if self.coordinator and isinstance(self._state, PlanVerification) and self._last_search_step < self.step:
            began = time.perf_counter()
            self._last_search_step = self.step
            self.coordinator.run_search_slice(self.step, self.neighbour_shifts, self.plan.states[-1], self.goals.states)
            self._status.seconds += time.perf_counter() - began

    # Queries.

    @property
    def next_time(self) -> float:
        """The start of the next sample, in s from the start of the run. A goal that comes now can begin then."""
        return (self.step + 1) * self.negotiator.rounds.problem.limits[self.index].dynamics.sample_time

    @property
    def has_plan(self) -> bool:
        """Whether `begin` can be called. If not, call `restart_chain`."""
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
        """Return how many of its neighbours' plans the agent is waiting for."""
        return self.barriers.outstanding_plans(self.deadlines) if self.deadlines else 0

    def nearest_agent(self, position: Sequence[float]) -> tuple[str, float]:
        """Return the name of the neighbour whose last known shift is nearest to `position`, and the distance in m."""
        agent, distance = self.negotiator.nearest_agent(np.array(position))
        return self.negotiator.rounds.problem.coupling.names[agent], distance

    def readiness_packet(self, now: float, process: int) -> Packet:
        """Return the packet that tells the sync node that this agent, in that `process`, could be armed."""
        header = self.receiver.screen.header(self.name, READY_STEP)
        return Arrival(*header, SHIFT_BARRIER, bounding_sphere=NO_VALUES, claim=NO_VALUES, clock=now, process=process)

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
        if evasion := self._evasion_monitor.evasion(commitment):
            commitment = negotiator.evade(commitment, evasion.inputs)
            self.note(f"it leaves its plan to evade {evasion.threat}")
        self._state = commitment
        self._advance_goals(commitment.shift.states)
        self.resolver.begin(self.step, commitment.shift.states)
        self.barriers.followed = self.resolver.followed
        self.barriers.listen(self.step, ahead=0)

        sphere = negotiator.rounds.announced_sphere(commitment)
        for due_step, agent in self.scripted_write_offs:
            if due_step == self.step:
                negotiator.membership.dismiss(agent, self.step - 1, now=self.step)
        lease = negotiator.request_lease(self.step, sphere)

        state = commitment.certificate_state
        shift = Shift(*self._header, state.chain_start, commitment.shift.states.ravel(), state.condition)
        heartbeat = self._arrive(SHIFT_BARRIER, now, sphere=sphere, claim=self.goals.claims(), lease=lease)
        return [shift, heartbeat]

    def _advance_goals(self, shift: Array) -> None:
        """Take the goals that are due in this sample, and do the agent's part in any phases."""
        for note in self.goals.advance(self.step, shift):
            self.note(note)
        if self.goals.has_phases:
            self.goals.direct_phases(
                self.negotiator.written_off_ends(self.step), self.negotiator.detector.replan_period
            )

    def _conclude_goals(self, report: ProposerReport, flown: FlownSample) -> GoalStanding:
        """Return how the agent stands with what it was asked, given its proposer's `report` on the `flown` sample."""
        for note in self.goals.arbiter.take_notes():
            self.note(note)
        planned = self.plan.states
        state = planned[0] if flown.state is None else flown.state
        return self.goals.conclude(
            report.arrived, report.stuck, reference=report.goal.pose, state=state, end=planned[-1]
        )

    def _apply_neighbour_table(self) -> None:
        """Apply the neighbour table of the first release, which says which neighbours are too far away to wait for."""
        assert isinstance(self._state, CommittedShift)
        self._state = self.negotiator.apply_neighbour_table(self._state)
        self._has_neighbour_table = True
        self.barriers.listen(self.step, ahead=1)  # a neighbour's plan is needed a sample before its shift

    def _announce(self, commitment: CommittedShift, deadlines: BarrierDeadlines) -> Budget:
        """Run the budget round, and return its packet."""
        announcement, warning = self.negotiator.announce(commitment, self._order_to_hold())
        self._state = announcement
        self.note(warning)
        for note in self.resolver.notes():
            self.note(note)
        self._note_write_offs()
        self.barriers.count_rebuilt_shifts(deadlines, self._written_off)
        offer = announcement.offer.plan.states.ravel() if announcement.offer else NO_VALUES
        return Budget(*self._header, announcement.budget, offer)

    def _decide(self, announcement: BudgetAnnouncement, late: bool) -> PostSolve:
        """Run the plan round, and return its packet."""
        decision, attempt = self.negotiator.decide(announcement, late)
        self._state = decision
        self._status.attempt = attempt
        if not decision.announcement.review.hold_reason:
            self.note(attempt.failure_reason)
        states, inputs = decision.accepted.plan
        update = decision.accepted.measured_update
        return PostSolve(*self._header, update, states.ravel(), inputs.ravel(), decision.frozen_samples)

    def _restart_after(self, flown: FlownSample) -> None:
        """Restart the chain of plans from where the vehicle will be after the `flown` sample.

        If that sample had no measurement, the agent holds until the next one comes.
        """
        state = self.plan.states[0] if flown.estimated_state is None else flown.estimated_state
        command = flown.command if flown.effective_input is None else flown.effective_input
        next_state = self.negotiator.rounds.problem.limits[self.index].dynamics.step(state, command)
        if flown.adrift:
            self.negotiator.restart_adrift(self.step + 1, next_state)
        else:
            self.negotiator.restart_chain(self.step + 1, next_state, BLIND if flown.state is None else ON_PLAN)

    def _arrive(
        self, barrier: int, now: float, sphere: Array = NO_VALUES, claim: Array = NO_VALUES, lease: int = 0
    ) -> Arrival:
        """Return the arrival at `barrier`, with the ballot. The agent's own barrier failover is given it too."""
        negotiator = self.negotiator
        _, heard, silent = negotiator.membership.ballot(self.step, negotiator.detector.suspects)
        replan_period = self.receiver.latency.replan_period
        arrival = Arrival(*self._header, barrier, sphere, claim, 0.0, lease, replan_period, heard, silent.ravel())
        if barrier == SHIFT_BARRIER and self.coordinator:
            fixed = self.holding or negotiator.certificate_state.condition >= BLIND
            self.note(self.coordinator.fill_arrival(arrival, fixed=fixed))
        self.receiver.failover.receive(arrival, now)
        return arrival

    def _order_to_hold(self) -> str:
        """Return why the agent must keep its plan whatever its neighbours do, or an empty string."""
        if self.holding:
            return TOLD_TO_HOLD
        return "it is returning to its plan" if self._is_lagging else ""

    def _note_write_offs(self) -> None:
        """Note each agent that has been written off, or has come back, since the last sample."""
        previous = self._written_off
        self._written_off = set(self.negotiator.membership.written_off(self.step))
        for agent in sorted(previous ^ self._written_off):
            name = self.negotiator.rounds.problem.coupling.names[agent]
            self.note(f"{name} is no longer written off" if agent in previous else f"it goes on without {name}")
