"""A few consecutive step records as arrays, so that each check runs once for all of them.

A frame is the record of one step: the true states at its start, and every agent's packets.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from budget_dmpc_ros.analysis.audit.agent_lists import ReportedAgentLists
from budget_dmpc_ros.analysis.audit.findings import MAX_FINDINGS_KEPT, FindingLog
from budget_dmpc_ros.analysis.audit.tolerances import plan_agreement, plan_rounding
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.state import INPUT_SIZE, STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array, Mask

# The text of a finding, or a function that makes it from the step record's row in the block and the agent's index.
FindingText = str | Callable[[int, int], str]

# A block is long enough to spread the cost of a NumPy call, and short enough to take little memory.
_AGENT_STEPS_PER_BLOCK = 2048
_MIN_BLOCK_LENGTH = 8
_MAX_BLOCK_LENGTH = 64


def block_length(fleet_size: int) -> int:
    """Return the number of step records in a block."""
    return min(max(_AGENT_STEPS_PER_BLOCK // fleet_size, _MIN_BLOCK_LENGTH), _MAX_BLOCK_LENGTH)


class FrameBlock:
    """A stretch of F consecutive steps of a recorded run, held as arrays on which the audit's checks work.

    Every array is indexed by step and agent first. An agent whose four packets are not all in a step record is shown
    parked at its goal, so that no NaN reaches a user's constraint. No check looks at such an entry.

    Attributes:
        shape: (F, N).
        steps: The number of each step.
        complete: Whether all four of the agent's packets are in the step record.
        has_previous: Whether the agent's packets of the step before are on record.
        has_next: (F,), whether the next step's record, which shows the outcome, is on record.
        next_frames: The step record after each, which means nothing unless `has_next`.
        shifts, plans: Each agent's previous plan advanced by one sample, and its new plan, (F, N, H + 1, 13).
        inputs: The plans' inputs, (F, N, H, 6).
        chain_starts: The step at which each agent's chain of plans began.
        frozen: The number of samples for which each agent has committed to keep its plan.
        previous_plans, previous_inputs, previous_chain_starts, previous_frozen: The same, for the step record before.
        previous_conditions: The condition in each status of the step record before.
        states, next_states: The true states at the start and the end of each step, (F, N, 13).
        chart_states: The true states in the packets' coordinates, (F + 1, N, 13). The last row ends the last step.
        chart_objects: The same for the objects.
        measured: The state that each agent measured, or NaN, (F, N, 13).
        budgets: The announced budgets ρ, in metres.
        updates: The updates μ, computed from the plans and shifts, in metres.
        neighbours: The agents whose shifts each agent says that it held.
        written_off: The agents that each agent says that it has written off.
        rounding: The rounding error of what is computed from a trajectory, in metres.
        agreement: How far two copies of a trajectory may differ.
        shift_follows: Whether the shift follows from the plan before. `check_plans` sets this.
        at_fault: Whether a check has failed that the agent could have made itself.
    """

    def __init__(
        self,
        problem: TightenedProblem,
        log: FindingLog,
        frames: Sequence[StepRecord],
        *,
        goals: Array,
        before: StepRecord | None,
        after: StepRecord | None,
    ) -> None:
        """Stack the step records.

        Args:
            problem: The problem that the run solved.
            log: Receives the findings.
            frames: The step records to be checked.
            goals: The scenario's goals, (N, 13), which stand in for missing packets.
            before: The step record before the first, if there is one.
            after: The step record after the last, if there is one.
        """
        self.problem = problem
        self.frames = frames
        self.names = problem.coupling.names
        self.shape = (len(frames), len(self.names))
        self.steps = [frame.step for frame in frames]
        self._log = log

        with_previous = [before or StepRecord(frames[0].step, frames[0].states), *frames]
        packets = _stack_packets(with_previous, goals, problem.horizon)
        self.complete = packets.complete[1:]
        self.shifts = packets.shifts[1:]
        self.plans = packets.plans[1:]
        self.inputs = packets.inputs[1:]
        self.chain_starts = packets.chain_starts[1:]
        self.frozen = packets.frozen[1:]
        self.previous_plans = packets.plans[:-1]
        self.previous_inputs = packets.inputs[:-1]
        self.previous_chain_starts = packets.chain_starts[:-1]
        self.previous_conditions = packets.conditions[:-1]
        self.previous_frozen = packets.frozen[:-1]

        consecutive = np.array([later.step == earlier.step + 1 for earlier, later in itertools.pairwise(with_previous)])
        last_has_next = after is not None and after.step == self.steps[-1] + 1
        self.has_previous = packets.complete[:-1] & consecutive[:, None]
        self.has_next = np.append(consecutive[1:], last_has_next)

        with_next = [*frames, after or frames[-1]]
        states = np.array([frame.states for frame in with_next])
        objects = np.array([frame.objects for frame in with_next])
        seconds = np.array([[frame.step] for frame in with_next]) * problem.true_constraints.sample_time
        self.next_frames = with_next[1:]
        self.states = states[:-1]
        self.next_states = states[1:]
        self.chart_states = problem.chart.from_hill(states, seconds)
        self.chart_objects = problem.chart.from_hill(objects, seconds)
        self.measured = _measured_states(frames, len(self.names))

        self.budgets = self.field("budgets", "budget")
        self.updates = problem.scheme.measured_update(self.plans, self.shifts)
        self.neighbours = ReportedAgentLists(frames, len(self.names), "neighbours")
        self.written_off = ReportedAgentLists(frames, len(self.names), "written_off")
        self.rounding = plan_rounding(problem, self.shifts)
        self.agreement = plan_agreement(self.rounding)
        self.shift_follows = np.zeros(self.shape, dtype=bool)
        self.at_fault = np.zeros(self.shape, dtype=bool)

    @property
    def continues_chain(self) -> Mask:
        """Whether the agent's step before is on record, and belongs to the same chain of plans."""
        return self.has_previous & (self.chain_starts == self.previous_chain_starts)

    def field(self, kind: str, name: str, default: Any = 0.0) -> Array:
        """Return one field of every agent's packet in every step, (F, N, ...).

        Args:
            kind: The step record's attribute that holds the packets: "shifts", "budgets", "plans" or "statuses".
            name: The packets' field.
            default: The value for a missing packet.
        """
        agents = range(len(self.names))
        rows = []
        for frame in self.frames:
            packets = getattr(frame, kind)
            rows.append([getattr(packets[agent], name) if agent in packets else default for agent in agents])
        return np.array(rows, float)

    def flag(
        self, check: str, failed: Mask, text: FindingText, *, amounts: Array | None = None, knowable: bool = True
    ) -> None:
        """Log a finding for each step and agent that has failed a check.

        Args:
            check: The check's name.
            failed: (F, N).
            text: What is wrong.
            amounts: By how much each entry fails, (F, N).
            knowable: Whether the agent could have known. If so, it must not have claimed to be certified.
        """
        if not failed.any():
            return
        if knowable:
            self.at_fault |= failed

        places = np.argwhere(failed)
        for row, agent in places[:MAX_FINDINGS_KEPT].tolist():
            amount = None
            if amounts is not None and np.isfinite(amounts[row, agent]):
                amount = float(amounts[row, agent])
            wording = text if isinstance(text, str) else text(row, agent)
            self._log.add(self.steps[row], self.names[agent], check, wording, amount)

        # The log would not keep the later findings, so they are only counted.
        self._log.counts[check] += len(places[MAX_FINDINGS_KEPT:])
        self._log.failed_steps.update(self.steps[row] for row in np.flatnonzero(failed.any(axis=1)))

    def require(
        self,
        check: str,
        excess: Array,
        allowed: Array | float,
        text: FindingText,
        *,
        where: Mask | bool = True,
        knowable: bool = True,
    ) -> None:
        """Require `excess <= allowed` of the complete entries that `where` selects. A NaN fails. See `flag`."""
        failed = self.complete & where & ~(excess <= allowed)
        self.flag(check, failed, text, amounts=excess, knowable=knowable)

    def compare_status(self, name: str, actual: Array, where: Mask | bool = True) -> None:
        """Require that a field of the agents' statuses has the value that the audit computed, (F, N)."""
        stated = self.field("statuses", name)
        difference = np.where(stated == actual, 0.0, np.abs(stated - actual))  # equal infinities agree
        scale = np.where(np.isfinite(actual), np.maximum(np.abs(actual), 1.0), 1.0)

        def text(row: int, agent: int) -> str:
            return f"it gives {name} as {stated[row, agent]:.6g}, not {actual[row, agent]:.6g}"

        self.require("status", difference, self.agreement * scale, text, where=where, knowable=False)


class _PacketArrays(NamedTuple):
    """The messages that the agents sent in F recorded steps, stacked into arrays that are indexed by step and agent.

    The audit builds a `FrameBlock` from these, so that each check runs on many steps at once. That class describes the
    fields.
    """

    complete: Mask
    shifts: Array
    plans: Array
    inputs: Array
    chain_starts: np.ndarray
    conditions: np.ndarray
    frozen: np.ndarray


def _stack_packets(frames: Sequence[StepRecord], goals: Array, horizon: int) -> _PacketArrays:
    """Gather the packets of some step records. An agent with a packet missing is given a plan at rest on its goal."""
    fleet_size = len(goals)
    shape = (len(frames), fleet_size)
    parked = np.tile(goals[:, None], (len(frames), 1, horizon + 1, 1))
    arrays = _PacketArrays(
        complete=np.ones(shape, dtype=bool),
        shifts=parked,
        plans=parked.copy(),
        inputs=np.zeros((*shape, horizon, INPUT_SIZE)),
        chain_starts=np.zeros(shape, dtype=np.int64),
        conditions=np.zeros(shape, dtype=np.int64),
        frozen=np.zeros(shape, dtype=np.int64),
    )
    for row, frame in enumerate(frames):
        arrays.complete[row, frame.incomplete_agents(fleet_size)] = False
        for agent in np.flatnonzero(arrays.complete[row]).tolist():
            shift = frame.shifts[agent]
            plan = frame.plans[agent]
            arrays.shifts[row, agent] = shift.states.reshape(-1, STATE_SIZE)
            arrays.plans[row, agent] = plan.states.reshape(-1, STATE_SIZE)
            arrays.inputs[row, agent] = plan.inputs.reshape(-1, INPUT_SIZE)
            arrays.chain_starts[row, agent] = shift.anchor
            arrays.conditions[row, agent] = frame.statuses[agent].condition
            arrays.frozen[row, agent] = plan.frozen
    return arrays


def _measured_states(frames: Sequence[StepRecord], fleet_size: int) -> Array:
    """Return the state in each status, (F, N, 13), with NaN where an agent had no measurement."""
    measured = np.full((len(frames), fleet_size, STATE_SIZE), np.nan)
    for row, frame in enumerate(frames):
        for agent, status in frame.statuses.items():
            if status.state.size:
                measured[row, agent] = status.state
    return measured
