"""One spacecraft's state machine. Its driver calls `begin`, then `receive` and `advance`, then `execute`, each sample.

The rounds of sample t need no measurement, so they run while sample t - 1 is flown, and never delay a command.
"""

import math
import time
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate import packets
from budget_dmpc_ros.certificate.packets import Arrival, Budget, Packet, PostSolve, Release, Shift, Status
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.state import POSE
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.tube import NOISE_DEVIATIONS
from budget_dmpc_ros.planning.start import fresh_plan
from budget_dmpc_ros.planning.tracking import Tracker
from budget_dmpc_ros.protocol.goals import GoalBook, refusal
from budget_dmpc_ros.protocol.negotiation import Negotiator
from budget_dmpc_ros.protocol.progress import Progress
from budget_dmpc_ros.protocol.proximity import FORESIGHT, MEMORY, outline
from budget_dmpc_ros.protocol.sample import DONE, MOST_NOTES, Sample
from budget_dmpc_ros.protocol.timing import AGENT_DEADLINES, SOLVE_DEADLINE
from budget_dmpc_ros.scenario.defaults import expected_noise
from budget_dmpc_ros.scenario.formation import Formation

_NONE = np.empty(0)


class Agent:
    """With the fleet's jointly checked `first_plans` it is certified from step 0; else it starts from a measurement."""

    def __init__(
        self, formation: Formation, index: int, run_id: int, first_plans: Sequence[Plan] | None = None
    ) -> None:
        self.formation, self.index, self.name, self._run_id = formation, index, formation.names[index], run_id
        self.negotiator = Negotiator(formation, index, established=first_plans is not None)
        self.goals, self._progress = GoalBook(formation, index), Progress(formation)
        self._vehicle = formation.vehicles[index]
        self._tracker = Tracker(formation, self._vehicle)
        noise = expected_noise(formation.scenario)
        # A measured error vouches for the true one only with room for the measurement's own noise.
        self._allowed = (
            formation.tracking_bound - NOISE_DEVIATIONS * noise.position + formation.tolerance,
            formation.attitude_tracking_bound - NOISE_DEVIATIONS * noise.attitude + formation.tolerance,
        )
        self._next: tuple[int, Plan] | None = (0, first_plans[index]) if first_plans else None
        if first_plans and formation.rests:
            outlines = outline(np.array([plan.states for plan in first_plans]))
            self.negotiator.proximity.update(0, outlines[index], np.zeros(formation.size), outlines)
        self.sample: Sample | None = None
        self.step = 0
        self.holding = False  # by an operator's order
        self.cut_off = False  # the last sample passed without a word from the sync node or from some neighbour
        self._blind = False
        self._releases: dict[tuple[int, int], Release] = {}
        self._refused, self._goal_version, self._work = 0, 0, 0.0

    @property
    def has_plan(self) -> bool:
        """Whether `begin` can be called. If not, call `join`."""
        return self._next is not None

    def join(self, step: int, state: Array) -> None:
        """Start a new chain of plans from the `state` expected at the start of `step`."""
        self._next, self.step = (step, fresh_plan(self.formation, self.index, state)), step
        self.negotiator.start_afresh(step)

    def rejoin(self, step: int, state: Array) -> Array:
        """After a restart: the wrench of the terminal law for `step`, and a new chain of plans from the next."""
        command, wrench, _ = self._tracker.command(state, state, self._vehicle.terminal.law(state))
        self.join(step + 1, self._vehicle.dynamics.step(state, command))
        return wrench

    def listening(self) -> Indices:
        """The agents whose packets this one needs now or soon."""
        return self.negotiator.proximity.near(self.step + FORESIGHT)

    def request_goal(self, pose: Array) -> None:
        """Ask for a new goal, x y z qx qy qz qw. A refusal appears in the next status."""
        if reason := self.goals.request(pose, self.step):
            self._note(refusal(pose, reason))

    def refuse(self, what: str, reason: str) -> None:
        """Count and name something that arrived and cannot be used."""
        self._refused += 1
        self._note(f"refused {what}: {reason}")

    def receive(self, packet: Packet) -> None:
        """Take in a packet, at any time and in any order."""
        began = time.perf_counter()
        reason = packets.objection(self.formation, self._run_id, packet)
        if not reason and packet.step > self.step + MEMORY:
            reason = f"step {packet.step} is impossible in step {self.step}"
        if reason:
            self.refuse(f"{type(packet).__name__} from {packet.sender[:64]!r}", reason)
        elif isinstance(packet, Release) and packet.step >= self.step:
            self._releases.setdefault((packet.step, packet.barrier), packet)
        elif isinstance(packet, Shift | Budget | PostSolve) and packet.step >= self.step - MEMORY:
            self.negotiator.inbox.store(packet)
        self._work += time.perf_counter() - began

    def begin(self, step: int, now: float, window: float) -> list[Packet]:
        """Commit to the shift for `step`. The three rounds must end within `window` of `now`."""
        began, negotiator = time.perf_counter(), self.negotiator
        assert self._next is not None, "join first"
        planned, shift = self._next
        for _ in range(min(step - planned, 2 * self.formation.horizon)):  # samples slept through
            shift = shift.shifted(self._vehicle.terminal)
        if step > planned:
            negotiator.start_afresh(step)
        self.step, self._next = step, (step, shift)
        self._releases = {key: release for key, release in self._releases.items() if key[0] >= step}
        negotiator.inbox.expire(step)
        for note in self.goals.advance(step):
            self._note(note)
        self.sample = Sample(step, shift, outline(shift.states) if self.formation.rests else _NONE, now, window)
        self.sample.awaited = negotiator.proximity.near(step).tolist()
        header = self._header()
        self._work += time.perf_counter() - began
        return [
            Shift(*header, negotiator.anchor, shift.states.ravel()),
            Arrival(*header, 0, self.sample.outline, self.goals.claim),
        ]

    def deadline(self) -> float:
        """When the present barrier gives up waiting."""
        sample = self.sample
        return (
            math.inf
            if not sample or sample.barrier == DONE
            else sample.began + AGENT_DEADLINES[sample.barrier] * sample.window
        )

    def solve_deadline(self) -> float:
        """The time after which a solver's answer is of no use."""
        return self.sample.began + SOLVE_DEADLINE * self.sample.window if self.sample else math.inf

    def advance(self, now: float) -> list[Packet]:
        """Pass every barrier that is complete or overdue. Returns the packets to send."""
        began, sample, sent = time.perf_counter(), self.sample, list[Packet]()
        while sample and sample.barrier != DONE and self._passes(sample, now):
            sent += self._round(sample, now)
            sample.barrier += 1
        self._work += time.perf_counter() - began
        return sent

    def execute(self, state: Array | None) -> tuple[Array, Status]:
        """The body wrench for this sample and the report on it. Call `advance(math.inf)` first if rounds are open.

        Without a fresh `state` the plan is flown open loop, and the agent holds until it can see again.
        """
        began, sample, negotiator = time.perf_counter(), self.sample, self.negotiator
        assert sample is not None and sample.outcome is not None and sample.barrier == DONE, "the rounds are not over"
        plan, self._blind = sample.outcome.choice.plan, state is None
        command, wrench, offset = self._tracker.command(
            plan.states[0] if state is None else state, plan.states[0], plan.inputs[0]
        )
        errors = math.hypot(*offset[:3].tolist()), math.hypot(*offset[6:9].tolist())
        worst = np.maximum(errors, self._tracker.drift(offset, command - plan.inputs[0])).tolist()
        strayed = not (worst[0] <= self._allowed[0] and worst[1] <= self._allowed[1])
        self._next = sample.step + 1, plan.shifted(self._vehicle.terminal)
        if state is None:
            errors = math.nan, math.nan
            sample.failures.append("it has no fresh measurement, and flies its plan open loop")
        elif strayed:
            sample.failures.append(
                f"it strays {worst[0]:.3g} m and {worst[1]:.3g} rad from its plan, beyond the tracking bound"
            )
        arrived = not (strayed or self._blind) and self._progress.is_parked(plan.states, self.goals.goals[self.index])
        progress = arrived, self._progress.stuck(sample, negotiator.planner.guidance, arrived, self.holding)
        if state is not None and (strayed or not negotiator.viable):
            self.join(sample.step + 1, self._vehicle.dynamics.step(state, command))
        sample.work, self._work = self._work + time.perf_counter() - began, 0.0
        notes, refused, header = negotiator.notes[:MOST_NOTES], self._refused, (*self._header()[:3], sample.step)
        negotiator.notes, self._refused, self.sample = [], 0, None
        return wrench, sample.status(
            header, notes, refused, progress, self.goals.goals[self.index, POSE], state, command, errors
        )

    def _header(self) -> tuple[int, int, str, int]:
        return self._run_id, self.formation.digest, self.name, self.step

    def _note(self, note: str) -> None:
        if len(self.negotiator.notes) < MOST_NOTES and note not in self.negotiator.notes:
            self.negotiator.notes.append(note)

    def _passes(self, sample: Sample, now: float) -> bool:
        negotiator, inbox = self.negotiator, self.negotiator.inbox
        release = self._releases.get((sample.step, sample.barrier))
        if release and negotiator.sync_heard < sample.step:
            negotiator.sync_heard = sample.step
            if sample.barrier == packets.SHIFT_BARRIER:
                negotiator.hear_roster(sample, release)
                self.goals.learn(release.claims)
        overdue = now >= self.deadline()
        if not (release or overdue):
            return False
        box = (inbox.shifts, inbox.budgets, inbox.plans)[sample.barrier][sample.step]
        missing = [sender for sender in sample.awaited if sender not in box]
        if missing and not overdue:
            return False
        sample.missed_packets += len(missing) + (release is None)
        sample.missed_deadline |= bool(missing) or release is None
        if sample.barrier == packets.SHIFT_BARRIER:
            self.cut_off = bool(missing) or release is None
        return True

    def _round(self, sample: Sample, now: float) -> list[Packet]:
        negotiator, header = self.negotiator, self._header()
        if sample.barrier == packets.SHIFT_BARRIER:
            if self.goals.version != self._goal_version:
                self._goal_version = self.goals.version
                negotiator.retarget(self.goals.goals)
            negotiator.announce(
                sample, "it was told to hold" if self.holding else "it has no fresh measurement" * self._blind
            )
            return [Budget(*header, sample.budget), Arrival(*header, 1, _NONE, _NONE)]
        if sample.barrier == packets.BUDGET_BARRIER:
            negotiator.decide(sample, late=now >= self.solve_deadline())
            assert sample.outcome is not None
            choice = sample.outcome.choice
            return [
                PostSolve(*header, choice.measured_update, choice.plan.states.ravel(), choice.plan.inputs.ravel()),
                Arrival(*header, 2, _NONE, _NONE),
            ]
        sample.failures += negotiator.inbox.verify(sample.step)
        return []
