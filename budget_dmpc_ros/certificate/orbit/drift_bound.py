"""What passive safety asks of a real vehicle: that its free flight stays near the free flight of its plan."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.orbit.perturbation import (
    QUADRATURE_ERROR,
    FreeFlightSensitivity,
    Perturbation,
    free_flight_sensitivity,
)


@dataclass(frozen=True)
class DriftBound:
    """For so many `seconds`, the two are within the `bound`. Each agent has one of the `perturbations`.

    The declared disturbance can move its free flight by `shaken`. Plans leave the `reserve` of the bound to that and
    to the errors of tracking.
    """

    orbits: HcwSolution
    seconds: float
    bound: float
    perturbations: tuple[Perturbation | None, ...]
    disturbance_drift: float
    reserve: float

    @property
    def flight(self) -> FreeFlightSensitivity:
        """The model's."""
        return free_flight_sensitivity(self.orbits.mean_motion, self.seconds)

    def free_flight_error(self, perturbation: Perturbation | None, step: int, state: Array, planned: Array) -> float:
        """The most by which a body that drifts from a `state` at `step` leaves the model's flight from `planned`."""
        offsets = self.flight.transitions[:, POSITION] @ (state[TRANSLATION] - planned[TRANSLATION])
        error = QUADRATURE_ERROR * float(norm(offsets).max())
        if perturbation:
            departure, doubt = perturbation.departure(state, step * self.orbits.sample_time, self.seconds)
            offsets, error = offsets + departure, error + float(doubt)
        return float(norm(offsets).max()) + error

    def departures(self, agent: int, steps: Array, states: Array) -> Array:
        """How much of the bound, in metres, an agent takes if it is exactly on planned `states` at those `steps`."""
        if not (perturbation := self.perturbations[agent]):
            return np.zeros(states.shape[:-1])
        return perturbation.max_departure(states, steps * self.orbits.sample_time, self.seconds)

    def excess(self, agent: int, step: int, state: Array, planned: Array) -> float:
        """By how much an agent's is beyond the bound."""
        return (
            self.free_flight_error(self.perturbations[agent], step, state, planned)
            + self.disturbance_drift
            - self.bound
        )

    def failures(
        self, agent: int, step: int, state: Array, planned: Array, *, uncertainty_bound: float, tolerance: float
    ) -> tuple[str, ...]:
        """An agent's own test. Its estimate of the `state` vouches for the true one with that much `doubt` to spare."""
        if (excess := self.excess(agent, step, state, planned) + uncertainty_bound) <= tolerance:
            return ()
        return (f"without thrust it could drift {self.bound + excess:.3g} m from its plan, beyond the drift bound",)
