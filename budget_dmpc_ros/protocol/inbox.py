"""What an agent has heard from its neighbours, and the checks that they kept their word."""

from collections import defaultdict

import numpy as np

from budget_dmpc_ros.certificate.budgets import has_margin, is_capped
from budget_dmpc_ros.certificate.checks import SHIFT_TOLERANCE, measured_update, mismatch
from budget_dmpc_ros.certificate.packets import Budget, PostSolve, Shift, rows
from budget_dmpc_ros.certificate.plan import shifted_states
from budget_dmpc_ros.certificate.reserves import pair_caps, reserves
from budget_dmpc_ros.geometry.state import STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.protocol.proximity import MEMORY, drift
from budget_dmpc_ros.scenario.formation import Formation


class Inbox:
    """Well-formed packets by step and sender. The first of a kind counts; a repeat changes nothing."""

    def __init__(self, formation: Formation, agent: int) -> None:
        self._formation, self._agent = formation, agent
        self.shifts: defaultdict[int, dict[int, Shift]] = defaultdict(dict)
        self.budgets: defaultdict[int, dict[int, Budget]] = defaultdict(dict)
        self.plans: defaultdict[int, dict[int, PostSolve]] = defaultdict(dict)
        self._committed: defaultdict[int, dict[int, Array]] = defaultdict(
            dict
        )  # shifts whose plans are not yet verified

    def store(self, packet: Shift | Budget | PostSolve) -> None:
        """Keep a packet that has passed `objection`."""
        box = self.shifts if isinstance(packet, Shift) else self.budgets if isinstance(packet, Budget) else self.plans
        box[packet.step].setdefault(self._formation.index[packet.sender], packet)  # type: ignore[arg-type]

    def expire(self, step: int) -> None:
        """Forget what is too old to be used in `step`."""
        for box in (self.shifts, self.budgets, self.plans, self._committed):
            for old in [old for old in box if old < step - MEMORY]:
                del box[old]

    def gather(self, step: int, wanted: list[int]) -> tuple[dict[int, Array], list[str]]:
        """The shifts of those `wanted` that are known in `step`, and a failure for each that breaks its chain.

        A lost shift is no loss if the plan before it arrived, since the one follows from the other.
        """
        formation, announced, earlier = self._formation, self.shifts[step], self.plans[step - 1]
        senders, known = [sender for sender in wanted if sender in earlier], {}
        if senders:
            plans = np.array([earlier[sender].states for sender in senders]).reshape(len(senders), -1, STATE_SIZE)
            terminals = [formation.vehicles[sender].terminal for sender in senders]
            # Resting is the same for every vehicle, so those shifts are made all at once.
            expected = (
                shifted_states(plans, terminals[0])
                if formation.rests
                else np.array(list(map(shifted_states, plans, terminals)))
            )
            known = dict(zip(senders, expected, strict=True))
        heard = {sender: announced[sender] for sender in wanted if sender in announced}
        known |= {sender: rows(packet.states) for sender, packet in heard.items()}
        afresh = [sender for sender, packet in heard.items() if packet.anchor == step > 0]
        failures = [f"{formation.names[sender]} abandoned its plan and started afresh" for sender in afresh]
        if senders:
            gaps = mismatch(np.array([known[sender] for sender in senders]), expected)
            for sender, gap in zip(senders, gaps.tolist(), strict=True):
                if gap > SHIFT_TOLERANCE and sender not in afresh:
                    failures.append(f"{formation.names[sender]}'s shift does not follow from its plan, by {gap:.3g}")
        known = dict(sorted(known.items()))
        self._committed[step] = dict(known)
        return known, failures

    def is_clear(self, step: int, sender: int, own: Array) -> bool:
        """Whether older packets prove that a silent `sender` cannot reach the `own` shift in `step`."""
        formation = self._formation
        if not (formation.rests and is_capped(formation)):
            return False
        for earlier in range(step - 1, max(step - MEMORY, 0) - 1, -1):
            if packet := self.plans[earlier].get(sender) or self.shifts[earlier].get(sender):
                age = step - earlier
                stages = np.minimum(np.arange(formation.horizon + 1) + age, formation.horizon)
                reserve = reserves(formation, self._agent, np.array([sender]), own, rows(packet.states)[None, stages])
                updates = age - isinstance(packet, PostSolve)
                return bool(2 * pair_caps(formation, reserve)[0] > (updates + 2) * drift(formation))
        return False

    def verify(self, step: int) -> list[str]:
        """Compute μ again for each plan of `step` not yet verified; a failure for each that exceeds its budget."""
        formation, plans, committed, failures = self._formation, self.plans[step], self._committed[step], list[str]()
        senders = [sender for sender in committed if sender in plans]
        if not senders:
            return failures
        shifts = np.array([committed.pop(sender) for sender in senders])
        states = np.array([plans[sender].states for sender in senders]).reshape(shifts.shape)
        starts = mismatch(states[:, :1], shifts[:, :1]).tolist()
        for sender, update, start in zip(
            senders, measured_update(formation, states, shifts).tolist(), starts, strict=True
        ):
            name, announced = formation.names[sender], self.budgets[step].get(sender)
            budget = announced.budget if announced else formation.max_budget
            if update > budget + formation.tolerance and has_margin(formation):
                failures.append(f"{name} exceeded its budget: it moved {update:.4g} and was allowed {budget:.4g}")
            elif start > SHIFT_TOLERANCE:
                failures.append(f"{name}'s plan does not start where its shift does, by {start:.3g}")
            elif abs(update - plans[sender].measured_update) > formation.tolerance and sender in self.shifts[step]:
                failures.append(
                    f"{name} reported an update of {plans[sender].measured_update:.4g} but moved {update:.4g}"
                )
        return failures
