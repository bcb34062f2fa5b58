"""A few consecutive frames as arrays, so that each check runs once for all of them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from budget_dmpc_ros.analysis.audit.agent_lists import ReportedAgentLists
from budget_dmpc_ros.analysis.audit.findings import MAX_FINDINGS_KEPT, FindingLog
from budget_dmpc_ros.analysis.audit.tolerances import plan_agreement, plan_rounding
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.state import INPUT_SIZE, STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array, Mask

Text = str | Callable[[int, int], str]


def block_length(size: int) -> int:
    """Frames in a block: enough to spread the cost of a NumPy call, and few enough to take little memory."""
    return min(max(2048 // size, 8), 64)


class FrameBlock:
    """Arrays are indexed by frame and agent first. `before` and `after` are the frames on either side, if any.

    Where an agent's four packets are not all there, `whole` is false and it is shown parked at its goal, so that no
    NaN reaches a user's constraint. No check looks at such an entry.
    """

    def __init__(
        self,
        terms: TightenedProblem,
        ledger: FindingLog,
        frames: Sequence[StepRecord],
        *,
        goals: Array,
        before: StepRecord | None,
        after: StepRecord | None,
    ) -> None:
        self.terms, self.frames, self._ledger, self.names = terms, frames, ledger, terms.coupling.names
        size, horizon = len(self.names), terms.horizon
        self.shape = len(frames), size
        self.steps = [frame.step for frame in frames]
        padded = [before or StepRecord(frames[0].step, frames[0].states), *frames]
        whole, anchors = np.ones((len(padded), size), dtype=bool), np.zeros((len(padded), size), dtype=np.int64)
        plans: Array = np.tile(goals, (len(padded), 1, horizon + 1))
        inputs: Array = np.zeros((len(padded), size, horizon * INPUT_SIZE))
        shifts, conditions, frozen = plans.copy(), anchors.copy(), anchors.copy()
        for row, frame in enumerate(padded):
            whole[row, frame.incomplete_agents(size)] = False
            for agent in np.flatnonzero(whole[row]).tolist():
                shift, plan = frame.shifts[agent], frame.plans[agent]
                shifts[row, agent], anchors[row, agent] = shift.states, shift.anchor
                plans[row, agent], inputs[row, agent] = plan.states, plan.inputs
                conditions[row, agent], frozen[row, agent] = frame.statuses[agent].condition, plan.frozen
        plans, inputs = plans.reshape(-1, size, horizon + 1, STATE_SIZE), inputs.reshape(-1, size, horizon, INPUT_SIZE)
        self.whole, self.anchors, self.plans, self.inputs = whole[1:], anchors[1:], plans[1:], inputs[1:]
        self.shifts = shifts[1:].reshape(self.plans.shape)
        self.earlier_plans, self.earlier_inputs, self.earlier_anchors = plans[:-1], inputs[:-1], anchors[:-1]
        self.earlier_conditions, self.earlier_frozen, self.frozen = conditions[:-1], frozen[:-1], frozen[1:]
        consecutive = np.array([frame.step == last.step + 1 for last, frame in zip(padded, frames, strict=False)])
        self.preceded = whole[:-1] & consecutive[:, None]  # the plan of the step before is on record
        self.followed = np.append(consecutive[1:], after is not None and after.step == self.steps[-1] + 1)
        states = np.array([frame.states for frame in (*frames, after or frames[-1])])
        self.states, self.outcomes = states[:-1], states[1:]
        objects = np.array([frame.objects for frame in (*frames, after or frames[-1])])
        self.successors = [*frames[1:], after or frames[-1]]  # the frame after each, where it is `followed`
        seconds = (
            np.array([[frame.step] for frame in (*frames, after or frames[-1])]) * terms.true_constraints.sample_time
        )
        # The same in the coordinates of the packets, with one more row for the last outcome.
        self.charted, self.charted_objects = (terms.chart.from_hill(true, seconds) for true in (states, objects))

        self.budgets = self.field("budgets", "budget")
        self.updates = terms.scheme.measured_update(self.plans, self.shifts)
        self.heard = ReportedAgentLists(frames, size, "neighbours")  # whose shifts each agent says that it held
        self.without = ReportedAgentLists(frames, size, "written_off")  # and whom it says that it has written off
        self.measured = np.full(self.states.shape, np.nan)
        for row, frame in enumerate(frames):
            for agent, status in frame.statuses.items():
                if status.state.size:
                    self.measured[row, agent] = status.state
        self.rounding = plan_rounding(terms, self.shifts)
        self.agreement = plan_agreement(self.rounding)
        self.chained = np.zeros(self.shape, dtype=bool)  # the shift follows from the plan before; set by `check_plans`
        self.at_fault = np.zeros(self.shape, dtype=bool)  # of something that the agent could have known

    def field(self, box: str, name: str, absent: Any = 0.0) -> Array:
        """One field of every packet in a frame's `box`."""
        agents, boxes = range(len(self.names)), (getattr(frame, box) for frame in self.frames)
        return np.array([[getattr(held[a], name) if a in held else absent for a in agents] for held in boxes], float)

    def flag(
        self, check: str, failed: Mask, text: Text, *, amounts: Array | None = None, knowable: bool = True
    ) -> None:
        """Enter a finding for each `failed` entry. `text` may be a function of the frame's row and the agent."""
        if not failed.any():
            return
        if knowable:
            self.at_fault |= failed
        places, ledger = np.argwhere(failed), self._ledger
        for row, agent in places[:MAX_FINDINGS_KEPT].tolist():
            amount = float(amounts[row, agent]) if amounts is not None and np.isfinite(amounts[row, agent]) else None
            wording = text if isinstance(text, str) else text(row, agent)
            ledger.add(self.steps[row], self.names[agent], check, wording, amount)
        ledger.counts[check] += len(places[MAX_FINDINGS_KEPT:])
        ledger.tainted.update(self.steps[row] for row in np.flatnonzero(failed.any(axis=1)))

    def require(
        self,
        check: str,
        excess: Array,
        allowed: Array | float,
        text: Text,
        *,
        where: Mask | bool = True,
        knowable: bool = True,
    ) -> None:
        """Enter a finding wherever `excess` is more than `allowed`, or is NaN."""
        self.flag(check, self.whole & where & ~(excess <= allowed), text, amounts=excess, knowable=knowable)

    def compare(self, name: str, actual: Array, where: Mask | bool = True) -> None:
        """Require that a figure in the agents' statuses is the `actual` one."""
        stated = self.field("statuses", name)
        gap = np.where(stated == actual, 0.0, np.abs(stated - actual))
        self.require(
            "status",
            gap,
            self.agreement * np.where(np.isfinite(actual), np.maximum(np.abs(actual), 1.0), 1.0),
            lambda row, agent: f"it gives {name} as {stated[row, agent]:.6g}, not {actual[row, agent]:.6g}",
            where=where,
            knowable=False,
        )
