"""The coordinates of plans on a real orbit, and the free flight that is predicted in them."""

import numpy as np
import pytest

from budget_dmpc_ros import load_scenario
from budget_dmpc_ros.model.orbit.chart import CurvilinearChart, RectilinearChart, to_inertial
from budget_dmpc_ros.model.orbit.earth import J2, Earth
from budget_dmpc_ros.model.orbit.perturbation import Perturbation, free_flight_sensitivity
from budget_dmpc_ros.model.orbit.reference import ReferenceOrbit
from budget_dmpc_ros.scenario.derived.environment import reference_of
from trials.references.propagator import Propagator
from trials.scenarios.real_orbits import KEEP_CIRCLE, reference_orbit

ORBITS = [
    ReferenceOrbit(Earth(J2 * oblate), radius, e, inclination, 0.3, perigee, 2.0)
    for oblate, radius, e, inclination, perigee in [
        (False, 7e6, 0.0, 1.0, 0.0),
        (True, 6.6e6, 0.0, 0.0, 0.0),
        (True, 6.6e6, 0.001, 1.57, 1.0),
        (True, 7e6, 0.05, 0.0, 4.3),
        (True, 7e6, 0.05, 1.7, 1.0),
        (True, 42e6, 0.02, 0.1, 1.0),
    ]
]


def scattered(chart, count=400):
    """Return random states out to the chart's limits, and a time for each."""
    random = np.random.default_rng(19)
    reference = chart.reference
    angle = random.uniform(0, 7, count)
    along = random.uniform(-0.05, 0.05, count) * reference.semi_major_axis
    along *= random.integers(0, 2, count)
    positions = np.column_stack([chart.valid_radius * np.cos(angle), along, chart.valid_radius * np.sin(angle)])
    positions *= random.choice([0.001, 0.1, 1.0], (count, 1))

    states = np.hstack([positions, random.normal(size=(count, 3))])
    seconds = random.uniform(0, 60 / reference.mean_motion, count)
    return states, seconds


def test_the_reference_orbit_agrees_with_brahe():
    elements = "raan_deg: 40, argument_of_perigee_deg: 70, mean_anomaly_deg: 200"
    scenario = load_scenario(KEEP_CIRCLE, [reference_orbit(7e5, 0.02, 51.6).replace("}", f", {elements}}}")])
    seconds = np.linspace(0, 30000, 7)
    ours = np.hstack(to_inertial(reference_of(scenario.world).frame_at(seconds), np.zeros((7, 6))))
    # Brahe's constants differ in the ninth and the seventh digit.
    assert np.abs((ours - Propagator(scenario).origin(seconds)) / np.repeat([1, 1e-3], 3)).max() < 1.0


@pytest.mark.parametrize("reference", ORBITS)
def test_the_chart_has_an_inverse_and_its_velocities_are_true(reference):
    chart = CurvilinearChart(reference)
    states, seconds = scattered(chart)
    hill = chart.to_hill(states, seconds)
    assert np.abs(chart.from_hill(hill, seconds) - states).max() < 1e-5
    before = chart.positions_to_hill(states[:, :3] - 0.5 * states[:, 3:], seconds - 0.5)
    after = chart.positions_to_hill(states[:, :3] + 0.5 * states[:, 3:], seconds + 0.5)
    assert np.abs(after - before - hill[:, 3:]).max() < 1e-5


@pytest.mark.parametrize("reference", ORBITS)
def test_true_distances_are_within_the_stretch_and_points_within_the_displacement(reference):
    chart = CurvilinearChart(reference)
    states, seconds = scattered(chart)
    coordinates = states[:, :3]
    points = chart.positions_to_hill(coordinates, seconds)
    jacobians = np.stack([chart.positions_to_hill(coordinates + axis, seconds) - points for axis in np.eye(3)], axis=-1)
    assert chart.stretch / 8 < np.abs(np.linalg.svd(jacobians, compute_uv=False) - 1).max() < chart.stretch
    nearer = np.minimum(np.linalg.norm(coordinates, axis=1), np.linalg.norm(points, axis=1))
    assert (np.linalg.norm(points - coordinates, axis=1) <= chart.max_displacement(nearer)).all()


@pytest.mark.parametrize("reference", ORBITS)
def test_a_point_at_rest_on_the_curved_y_axis_needs_no_thrust(reference):
    states = np.array([[0, 3e5, 0, 0, 0, 0.0]] * 9)
    accelerations, _ = CurvilinearChart(reference).perturbation(states, np.linspace(0, 9000, 9), 0.0)
    assert np.abs(accelerations).max() < 1e-12


@pytest.mark.parametrize(("kind", "ahead"), [(RectilinearChart, 0), (CurvilinearChart, 0), (CurvilinearChart, 1e5)])
@pytest.mark.parametrize(("eccentricity", "orbits"), [(0.001, 1), (0.01, 1), (0.004, 5)])
def test_free_flight_departs_from_the_model_as_predicted(kind, ahead, eccentricity, orbits):
    scenario = load_scenario(KEEP_CIRCLE, [reference_orbit(636e3, eccentricity, 97.5)])
    chart = kind(reference_of(scenario.world))
    state = np.array([30, ahead + 100, -60, 0.05, -0.05, 0.1])
    flight = free_flight_sensitivity(chart.reference.mean_motion, 5846.0 * orbits)

    propagator = Propagator(scenario)
    origins = propagator.origin(flight.times)
    inertial_start = propagator.inertial(origins[0], chart.to_hill(state, 0.0))
    true = propagator.relative(origins, propagator.flight(inertial_start, flight.times))

    perturbation = Perturbation(chart, 0.0)
    modelled = (flight.transitions @ state)[:, :3]
    departure, error = perturbation.departure(state, 0.0, flight.times[-1])
    error -= flight.acceleration_gain * perturbation.unmodelled_acceleration

    corrected_miss = np.linalg.norm(chart.positions_to_hill(modelled + departure, flight.times) - true, axis=1).max()
    model_miss = np.linalg.norm(chart.positions_to_hill(modelled, flight.times) - true, axis=1).max()
    assert corrected_miss < error < model_miss / 4
    assert model_miss > 1
