"""How nearly a formation follows moving references, and on how much Δv, beside a centralised MPC on CasADi."""

import itertools
import time
from typing import NamedTuple

import numpy as np

from benchmarks.tools.centralised_mpc import CentralisedMpc, TrackingWeights, reference_states
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of, at_most
from budget_dmpc_ros import Scenario, load_scenario, simulate
from budget_dmpc_ros.certificate.true_path.true_constraints import closest_approach
from budget_dmpc_ros.geometry.state import ACCELERATION, POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.scenario.formation import Formation
from trials.scenarios.files import case_files

# The peer flies each of these, and is shown with the best.
WEIGHTS = [TrackingWeights(*pair) for pair in itertools.product((0.0, 0.1, 1.0), (1e-4, 1e-2, 0.1, 1.0, 10.0))]
CATCHING_UP = 1 / 3  # of a flight. The rest of the figure of eight is one lap.

OURS = "Ours"
COLUMNS = (
    "Controller",
    "Error, mm rms",
    "Largest, mm",
    "Δv, m/s",
    "Later: largest, mm",
    "Later: Δv, m/s",
    "Closest, m",
    "Sample, ms",
)


class Figures(NamedTuple):
    """The figures of one flight, in the order of `COLUMNS`. Δv is a mean over the vehicles."""

    rms_error: float
    max_error: float
    delta_v: float
    later_max_error: float
    later_delta_v: float
    closest: float
    sample_ms: float


def measure(formation: Formation, positions: Array, accelerations: Array, sample_ms: float) -> Figures:
    """Return the figures of a flight. Both controllers are measured from the scenario's own references."""
    steps = len(accelerations)
    later = round(CATCHING_UP * steps)
    errors = 1e3 * norm(positions - reference_states(formation, steps + 1)[..., POSITION])[:-1]
    burns = formation.sample_time * norm(accelerations).mean(axis=1)
    return Figures(
        rms_error=float(np.sqrt(np.mean(errors**2))),
        max_error=float(errors.max()),
        delta_v=float(burns.sum()),
        later_max_error=float(errors[later:].max()),
        later_delta_v=float(burns[later:].sum()),
        closest=closest_approach(positions.swapaxes(0, 1))[0],
        sample_ms=sample_ms,
    )


def fly_peer(formation: Formation, steps: int, ours: Figures, candidates: list[TrackingWeights]) -> dict[str, Figures]:
    """Return the peer's flight of least error, and that of least Δv among those whose error is at most ours."""
    peer = CentralisedMpc(formation)
    flights = {}
    for weights in candidates:
        flight = peer.fly(steps, weights)
        if flight is None:
            continue
        positions, accelerations, solve_times = flight
        label = f"Centralised, weights {weights.velocity:g} and {weights.acceleration:g}"
        flights[label] = measure(formation, positions, accelerations, 1e3 * float(solve_times.mean()))

    print(f"Every solve of the peer converged with {len(flights)} of {len(candidates)} sets of weights.", end="\n\n")
    nearest = min(flights, key=lambda label: flights[label].rms_error)
    as_near = [label for label in flights if flights[label].rms_error <= ours.rms_error]
    cheapest = min(as_near, key=lambda label: flights[label].delta_v, default=nearest)
    return {label: flights[label] for label in (nearest, cheapest)}


def compare(title: str, scenario: Scenario, candidates: list[TrackingWeights]) -> tuple[bool, Figures, float]:
    """Print one case. Return whether our flight was certified, its figures, and the references' own later Δv."""
    formation = Formation(scenario)
    start = time.process_time()
    run = simulate(scenario)
    steps = len(run.inputs)
    sample_ms = 1e3 * (time.process_time() - start) / steps
    ours = measure(formation, run.states[..., POSITION], run.inputs[..., ACCELERATION], sample_ms)
    flights = {OURS: ours, **fly_peer(formation, steps, ours, candidates)}

    velocities = reference_states(formation, steps + 1)[round(CATCHING_UP * steps) :, :, VELOCITY]
    own_delta_v = float(norm(np.diff(velocities, axis=0)).mean(axis=1).sum())
    print_table(
        f'{title}. "Later" is the last two thirds, in which the references need {own_delta_v:.3g} m/s. '
        "A sample is the fleet's mean processor time: our whole simulation, and the peer's solve alone",
        COLUMNS,
        [(label, *figures) for label, figures in flights.items()],
    )
    return run.certified, ours, own_delta_v


def run(quick: bool) -> list[Target]:
    """Fly the figure of eight, and then two references that cross, where the separation binds."""
    cases = case_files("motion")
    candidates = WEIGHTS[1:3] if quick else WEIGHTS
    eight = load_scenario(cases["figure_eight"], ["steps=180"] if quick else [])
    is_certified, ours, own_delta_v = compare("Three fly a figure of eight, from rest", eight, candidates)
    is_crossing_certified, crossing, _ = compare("Two cross", load_scenario(cases["crossing"]), candidates)
    return [
        all_of("certified", [is_certified, is_crossing_certified]),
        at_most("largest error on the figure of eight, once caught up", ours.later_max_error, 5, " mm"),
        at_most("Δv then, over the references' own", ours.later_delta_v / own_delta_v, 1.2),
        at_most("furthest aside in crossing", crossing.max_error, 350, " mm"),
    ]
