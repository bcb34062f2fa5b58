"""The three rounds of one sample, for one agent: Algorithm 1 of the paper, with a deadline on every barrier."""

import math

import numpy as np

from budget_dmpc_ros.certificate.budgets import Budgeter, has_margin, is_capped
from budget_dmpc_ros.certificate.checks import failed, local_excess
from budget_dmpc_ros.certificate.packets import Release
from budget_dmpc_ros.certificate.reserves import (
    pair_caps,
    reserve_tolerance,
    reserves,
    terminal_sets_keep_edges,
    tightening,
    worst_edge,
)
from budget_dmpc_ros.geometry.state import INPUT_SIZE, POSITION, STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.planner import Planner, Situation
from budget_dmpc_ros.planning.problem import ESCAPABLE
from budget_dmpc_ros.protocol.inbox import Inbox
from budget_dmpc_ros.protocol.proximity import MEMORY, Proximity, expand
from budget_dmpc_ros.protocol.sample import Sample
from budget_dmpc_ros.scenario.formation import Formation

# An agent stops planning when it has not heard the sync node for more than this many samples.
SYNC_SILENCE = 2


class Negotiator:
    """Decides what an agent announces and accepts, from whatever has reached it when a barrier ends.

    `established` is the induction hypothesis: the own shift is known to keep its reserves against every other.
    """

    def __init__(self, formation: Formation, agent: int, established: bool) -> None:
        self._formation, self._agent = formation, agent
        self.inbox, self.proximity = Inbox(formation, agent), Proximity(formation, agent)
        self.planner, self._budgeter = Planner(formation, agent), Budgeter(formation)
        self.established, self.anchor, self.viable = established, 0, True
        self.sync_heard = -math.inf
        self.previous_input = np.zeros(INPUT_SIZE)
        self.notes: list[str] = []

    def start_afresh(self, step: int) -> None:
        """A new chain of plans begins in `step`, and nothing that was proved of the old one holds."""
        self.anchor, self.established = step, False
        self.proximity.forget()
        self._budgeter.forget()
        self.planner.guidance.restart()

    def retarget(self, goals: Array) -> None:
        """Take note of the fleet's goals. A new one of its own is a new manoeuvre, with a first budget again."""
        if not np.array_equal(self.planner.guidance.goal, goals[self._agent]):
            self.planner.guidance.restart()
            self._budgeter.forget()
        self.planner.guidance.retarget(goals)

    def hear_roster(self, sample: Sample, release: Release) -> None:
        """Take in the fleet's outlines, which may prove some neighbours too far away to wait for."""
        if release.ages.size:
            outlines = expand(release.balls, release.ends)
            self.proximity.update(sample.step, sample.outline, release.ages.astype(float), outlines)
            sample.awaited = self.proximity.near(sample.step).tolist()

    def unaccounted(self, sample: Sample, known: list[int]) -> list[int]:
        """The hold rule: neighbours forbid a move if neither their shift nor proof of their distance is at hand."""
        missing = set(sample.awaited).difference(known)
        return [
            sender for sender in sorted(missing) if not self.inbox.is_clear(sample.step, sender, sample.shift.states)
        ]

    def announce(self, sample: Sample, order: str) -> None:
        """After the first barrier: check the shifts, compute the cap, and set the budget. An `order` to hold wins."""
        formation, agent, step, shift = self._formation, self._agent, sample.step, sample.shift
        known, failures = self.inbox.gather(step, sample.awaited)
        sample.failures += self.inbox.verify(step - 1) + failures
        neighbours = np.array(list(known), dtype=np.intp)
        others = np.array(list(known.values())).reshape(-1, formation.horizon + 1, STATE_SIZE)
        self.proximity.ends[neighbours] = others[:, -1, POSITION]
        reserve = reserves(formation, agent, neighbours, shift.states, others)
        broken = np.asarray(~(reserve >= -reserve_tolerance(formation)).all(axis=2))
        if any_broken := bool(broken.any()):
            sample.failures.append("the shifts break " + worst_edge(formation, agent, neighbours, reserve))
            self.established = False
        # The acceptance rule checks every shift; one that is not known to be sound is checked before the budget, too.
        faults = {} if self.established else failed(local_excess(formation, agent, *shift))
        self.viable = faults.keys() <= ESCAPABLE
        recovering = bool(faults) or any_broken
        sample.situation = Situation(
            step,
            shift,
            self.previous_input,
            neighbours,
            others,
            reserve,
            broken,
            recovering,
            self.planner.guidance.goal,
        )

        silent = self.unaccounted(sample, list(known))
        settled = self.anchor == 0 or step >= self.anchor + MEMORY
        if not self.established and settled and not (silent or recovering):
            self.established = True
        if silent and not terminal_sets_keep_edges(formation, agent, np.array(silent)):
            self.established = False  # the stage that a shift appends could not be checked, and is not safe by design
        if not self.established:
            sample.failures.append("its plan is not yet shown to be clear of all others")
        if silent:
            sample.held = "no shift from " + ", ".join(formation.names[sender] for sender in silent[:6])
        elif step - self.sync_heard > SYNC_SILENCE:
            sample.held = "the sync node is silent"
        sample.held = order or sample.held or ("" if self.viable else "its plan cannot reach the terminal set")

        sample.awaited = list(known)
        sound = np.where(broken[..., None], math.inf, reserve) if any_broken else reserve
        sample.pair_caps = np.maximum(pair_caps(formation, sound), 0.0)
        if not silent:
            sample.cap = float(sample.pair_caps.min(initial=math.inf))
        if not sample.held:
            remaining = self.planner.aim(sample.situation, self.proximity.ends)
            sample.budget = self._budgeter.announce(step, sample.cap, remaining)
            if self._budgeter.complaint:
                self.notes.append(self._budgeter.complaint)
            if sample.budget > max(sample.cap, 0.0) + formation.tolerance:  # its neighbours may never hear of it
                sample.failures.append(f"cannot certify its fallback: its budget is above the cap, {sample.cap:.4g}")

    def decide(self, sample: Sample, late: bool) -> None:
        """After the second barrier: solve unless held or `late`, and accept a plan."""
        formation, situation, heard = self._formation, sample.situation, self.inbox.budgets[sample.step]
        assert situation is not None
        # A budget that did not arrive is taken at the most that it can be: its sender is bound by the same pair cap.
        bounds = (
            np.minimum(sample.pair_caps, formation.max_budget)
            if is_capped(formation)
            else np.full(len(sample.awaited), formation.max_budget * has_margin(formation))
        )
        budgets = np.array(
            [heard[j].budget if j in heard else most for j, most in zip(sample.awaited, bounds.tolist(), strict=True)]
        )
        left = situation.reserve - tightening(formation, budgets)
        if not has_margin(formation):
            sample.failures.append("the trajectory-only rule has no certificate")
        elif left.size:
            sample.shift_reserve = float(left.min())
            if not (
                sample.shift_reserve >= 0 or (left >= -reserve_tolerance(formation)).all() or situation.broken.any()
            ):
                where = worst_edge(formation, self._agent, situation.neighbours, left)
                sample.failures.append(
                    f"cannot certify its fallback: a budget above the cap leaves the shift short of {where}"
                )

        problem = self.planner.pose(situation, sample.budget, budgets)
        refusal = (
            "the solver was rejected on purpose" if sample.step in formation.scenario.faults.reject_solver_at else ""
        )
        refusal = "no time was left to solve" if late else refusal
        sample.outcome = outcome = self.planner.choose(problem, sample.held or refusal)
        choice = outcome.choice
        if outcome.complaint and not sample.held:
            self.notes.append(outcome.complaint)
        sample.failures += [
            f"its shift breaks the {name} constraint by {by:.3g}" for name, by in choice.shift_faults.items()
        ]
        if choice.shift_faults:
            self.established = False
        if not choice.admissible and not sample.failures:
            sample.failures.append("no candidate passed the hard checks")
        self.previous_input = choice.plan.inputs[0]
        if not sample.held:
            self._budgeter.remember(sample.budget, choice.measured_update)
            self.planner.note_progress(choice.plan)
