"""When an agent leaves its committed plan to avoid a collision.

The others rely on that plan, and leaving it costs the certificate. So an agent leaves it only when the plan is seen to
come too near to a threat, and as late as a manoeuvre can still avoid that.
"""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.hold import BETWEEN_REPLANS
from budget_dmpc_ros.certificate.packets import ADRIFT
from budget_dmpc_ros.certificate.round_results import CommittedShift
from budget_dmpc_ros.geometry.state import ACCELERATION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.evasion.hazards import HazardForecaster
from budget_dmpc_ros.planning.evasion.manoeuvres import (
    THREAT_CLEARANCE,
    CandidateFlights,
    EvasionPlanner,
    Hazard,
    Manoeuvre,
    sidestep_time,
)

HOLD_SAMPLES = 2  # samples of holding after which an agent stops counting on its next solve
# A hold is expected to last as long again as it has lasted, so the agent evades that much sooner than it must.
MIN_HEAD_START = 0.2  # share of a sidestep's time
MAX_HEAD_START = 0.5
MIN_IMPROVEMENT = 0.01  # share of the least distance by which a manoeuvre must be better than what is being flown


class Evasion(NamedTuple):
    """A decision to leave the committed plan, with the inputs to fly instead.

    Attributes:
        threat: The name of the object or agent that is evaded.
        inputs: The inputs of the evasive plan, (H, 6).
    """

    threat: str
    inputs: Array


class EvasionMonitor:
    """One agent's collision watch, which decides before each sample whether to leave the plan for an evasive manoeuvre.

    Args:
        planner: Simulates and ranks the vehicle's manoeuvres.
        hazards: Forecasts what the vehicle could collide with.
        plan_thrust: The acceleration along each axis that its plans may use, (3,).
        full_thrust: Likewise, with the tracking law's reserve. An evasion takes that if it must.
        largest_budget: How far the next solve can move the plan, in metres.
    """

    def __init__(
        self,
        planner: EvasionPlanner,
        hazards: HazardForecaster,
        *,
        plan_thrust: Array,
        full_thrust: Array,
        largest_budget: float,
    ) -> None:
        self._planner = planner
        self._hazards = hazards
        self._plan_thrust = plan_thrust
        self._full_thrust = full_thrust
        self._largest_budget = largest_budget
        self._held_samples = 0  # samples in a row
        self._last_evasion_step: int | None = None  # the last step in which it left a plan
        self._last_accelerations = np.empty((0, 3))  # of the manoeuvre that it began then

    def note_hold(self, reason: str) -> None:
        """Take note of why the agent held in the last sample. The `reason` is empty if it was free to move."""
        if reason != BETWEEN_REPLANS:
            self._held_samples = self._held_samples + 1 if reason else 0

    def evasion(self, commitment: CommittedShift) -> Evasion | None:
        """Return the evasion that is to replace the committed shift, or None if that can be flown."""
        step = commitment.step
        certificate = commitment.certificate_state
        has_hazards = self._hazards.update_silent_agents(step)
        # A majority takes two samples to write off a silent agent, and is then free to dodge.
        hold_limit = HOLD_SAMPLES + 1 if self._hazards.has_majority else HOLD_SAMPLES
        holding = self._held_samples >= hold_limit
        # A neighbour that is heard has restarted its chain in the way. An agent on a new chain would be free to part.
        in_breach = holding and certificate.is_relied_on and not certificate.invariant_holds
        if not (has_hazards or in_breach) or step == 0 or certificate.condition == ADRIFT:
            return None

        shift = commitment.shift
        committed = self._planner.continued(shift.states[0], shift.inputs[:, ACCELERATION], self._plan_thrust)
        path = committed.paths[0]
        hazards = list(self._hazards.objects(step))
        hazards += self._hazards.silent_vehicles(step, path, relied_on=certificate.is_relied_on)
        if in_breach:
            hazards += self._hazards.heard_vehicles(step, are_threats=True)

        clearance, threat = _worst_threat(path, hazards)
        under_way = self._last_evasion_step == step - 1
        # A plan that is seen to come too near in this very sample must not be certified, even if nothing is better.
        is_imminent = certificate.invariant_holds and _worst_threat(path, hazards, samples=1)[0] < 0
        if threat is None or not (is_imminent or clearance < self._alarm_clearance(threat, holding, under_way)):
            return None

        if not in_breach:
            hazards += self._hazards.heard_vehicles(step, are_threats=False)
        if not (is_imminent or under_way) and self._can_wait(committed, threat, hazards, holding):
            return None

        manoeuvre = self._best_manoeuvre(committed, threat, hazards, under_way)
        staying = self._planner.best(committed, hazards, path, threat.distance)
        if not (is_imminent or _is_better(manoeuvre, staying, threat)):
            return None

        self._last_evasion_step = step
        self._last_accelerations = manoeuvre.accelerations
        inputs = shift.inputs.copy()
        inputs[:, ACCELERATION] = manoeuvre.accelerations[: len(inputs)]
        return Evasion(threat.name, inputs)

    def _alarm_clearance(self, threat: Hazard, holding: bool, under_way: bool) -> float:
        """Return the clearance of the committed path, in metres, below which an evasion is considered."""
        if under_way:  # the certificate is lost already
            return 0.5 * THREAT_CLEARANCE * threat.distance
        return 0.0 if holding else -self._largest_budget

    def _can_wait(self, committed: CandidateFlights, threat: Hazard, hazards: list[Hazard], holding: bool) -> bool:
        """Whether a manoeuvre that begins a little later still keeps clear of every hazard."""
        sidestep_samples = sidestep_time(threat.distance, self._plan_thrust[0]) / self._planner.dynamics.sample_time
        delay = 1
        if holding and not threat.may_give_way:
            shortest = MIN_HEAD_START * sidestep_samples
            longest = MAX_HEAD_START * sidestep_samples
            delay = math.ceil(np.clip(self._held_samples, shortest, longest))

        state = committed.states[0, 0]
        delayed = self._planner.library(state, committed.accelerations[0, :delay], self._plan_thrust, threat.distance)
        best_delayed = self._planner.best(delayed, hazards, committed.paths[0], threat.distance)
        return _is_clear(best_delayed, hazards)

    def _best_manoeuvre(
        self, committed: CandidateFlights, threat: Hazard, hazards: list[Hazard], under_way: bool
    ) -> Manoeuvre:
        """Return the best manoeuvre that begins now. One that is `under_way` wins a close call, to avoid dithering."""
        state = committed.states[0, 0]
        path = committed.paths[0]
        for thrust in (self._plan_thrust, self._full_thrust):
            flights = self._planner.library(state, np.empty((0, 3)), thrust, threat.distance)
            manoeuvre = self._planner.best(flights, hazards, path, threat.distance)
            if _is_clear(manoeuvre, hazards):
                break
        if not under_way:
            return manoeuvre

        remainder = self._planner.continued(state, self._last_accelerations[1:], self._plan_thrust)
        continuation = self._planner.best(remainder, hazards, path, threat.distance)
        return manoeuvre if _is_better(manoeuvre, continuation, threat) else continuation


def _worst_threat(path: Array, hazards: list[Hazard], samples: int | None = None) -> tuple[float, Hazard | None]:
    """Return the least clearance of a `path` from any threat, in its first `samples` or in all, and that threat."""
    threats = [hazard for hazard in hazards if hazard.is_threat]
    clearances = [(float(threat.clearances(path)[:samples].min()), threat) for threat in threats]
    return min(clearances, key=lambda pair: pair[0], default=(math.inf, None))


def _is_clear(manoeuvre: Manoeuvre, hazards: list[Hazard]) -> bool:
    """Whether a manoeuvre keeps the least distance from every hazard."""
    return all(hazard.clearances(manoeuvre.path).min() >= 0 for hazard in hazards)


def _is_better(manoeuvre: Manoeuvre, other: Manoeuvre, threat: Hazard) -> bool:
    """Whether a manoeuvre costs less than the `other` by a worthwhile amount."""
    return manoeuvre.cost <= other.cost - MIN_IMPROVEMENT * threat.distance
