"""What passive safety asks of a real vehicle: that its free flight stays near the free flight of its plan.

Passive safety is proved of plans, with a margin of both agents' drift bounds. So it holds for vehicles that keep

    max over t ≤ T of |Φ(t) (x - x̄) + d(t)| + the error of that sum + the disturbance's drift ≤ the bound

where x is the vehicle's state, x̄ its plan's, Φ the model's transition matrix to a position, and d what J2,
eccentricity and drag add. An agent tests this on its estimate, and the verdict on the true state.
"""

from dataclasses import dataclass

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
    """A bound on how far a vehicle that loses its thrust departs from the free flight of its plan, and its test.

    Attributes:
        orbits: The model's closed-form motion.
        seconds: T, for how long the bound must hold.
        bound: The largest departure allowed, in metres.
        perturbations: For each agent, what the true orbit adds to the model, if anything.
        disturbance_drift: How far the declared disturbance can move a free flight, m.
        reserve: The part of the bound that planners leave to the disturbance and to errors of tracking, m. No check
            uses it.
    """

    orbits: HcwSolution
    seconds: float
    bound: float
    perturbations: tuple[Perturbation | None, ...]
    disturbance_drift: float
    reserve: float

    @property
    def flight(self) -> FreeFlightSensitivity:
        """How the model's free flight, over `seconds`, depends on its start and on disturbances."""
        return free_flight_sensitivity(self.orbits.mean_motion, self.seconds)

    def free_flight_error(self, perturbation: Perturbation | None, step: int, state: Array, planned: Array) -> float:
        """Return the furthest that a body's true free flight departs from the model's, without disturbances, in metres.

        Args:
            perturbation: What the true orbit adds to the model for this body, if anything.
            step: The sample at whose start both flights begin.
            state: Where the true flight begins, (13,).
            planned: Where the model's flight begins, (13,).
        """
        offsets = self.flight.transitions[:, POSITION] @ (state[TRANSLATION] - planned[TRANSLATION])
        error = QUADRATURE_ERROR * float(norm(offsets).max())
        if perturbation:
            departure, departure_error = perturbation.departure(state, step * self.orbits.sample_time, self.seconds)
            offsets = offsets + departure
            error += float(departure_error)
        return float(norm(offsets).max()) + error

    def excess(self, agent: int, step: int, state: Array, planned: Array) -> float:
        """Return by how much an agent's free flight from `state` can exceed the bound about that from `planned`."""
        error = self.free_flight_error(self.perturbations[agent], step, state, planned)
        return error + self.disturbance_drift - self.bound

    def failures(
        self, agent: int, step: int, state: Array, planned: Array, *, uncertainty_bound: float, tolerance: float
    ) -> tuple[str, ...]:
        """Return a failure unless an agent's estimated `state` keeps the bound with `uncertainty_bound` m to spare."""
        excess = self.excess(agent, step, state, planned) + uncertainty_bound
        if excess <= tolerance:
            return ()
        return (f"without thrust it could drift {self.bound + excess:.3g} m from its plan, beyond the drift bound",)
