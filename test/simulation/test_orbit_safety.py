"""Between orbits: a thruster that fails within a sample, a silent vehicle, unsafe starts, and the drift bound."""

from pathlib import Path

import numpy as np
import pytest
from flights import flight, formation_of, scenario

from budget_dmpc_ros import load_scenario
from budget_dmpc_ros.certificate.orbit.passive_safety import passive_safety_violations
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.checking.advice import scenario_warnings
from budget_dmpc_ros.scenario.checking.validation import validate
from budget_dmpc_ros.simulation.plants.factory import make_plant
from trials.references.hill import ThrustLoss, free_flight
from trials.scenarios.transfers import MEAN_MOTION, mission

CASES = Path(__file__).parents[1] / "data" / "safety"
BRAKE = CASES / "brake_on_ellipse.yaml"
START = CASES / "start_meets_object.yaml"


def test_a_vehicle_that_makes_a_part_of_a_burn_drifts_clear():
    """It has no thrust from step 37 on. Which burns its route has by then depends on rounding, so all are judged."""
    run = flight(CASES / "passive_within_sample.yaml", "steps=37")
    loss = ThrustLoss(run.states, duration=3000, sample_time=120, mean_motion=MEAN_MOTION)
    assert loss.closest_after_partial_burn() >= 10.1
    assert run.summary["certified_steps"] >= 36


def test_a_silent_vehicle_that_is_told_to_brake_stays_on_its_ellipse():
    summary = flight(BRAKE).summary
    assert summary["min_distance"] == pytest.approx(100 * np.sqrt(3), abs=0.01)


@pytest.mark.parametrize("rule", ["brake", "follow"])
def test_without_a_command_or_a_trajectory_a_vehicle_between_orbits_stops_only_its_turning(rule):
    formation = formation_of(BRAKE, f"plant.on_silence={rule}", "agents.1.start.angular_velocity=[0, 0, 0.002]")
    plant = make_plant(formation)
    plant.advance(np.full((2, 6), np.nan))
    assert plant.states[:, :3] == pytest.approx(
        free_flight(formation.starts, [formation.sample_time], MEAN_MOTION)[0], abs=1e-9
    )
    assert plant.states[1, 10:] == pytest.approx(0, abs=1e-12)
    assert any("stops only a vehicle's turning" in line for line in scenario_warnings(formation)) == (rule == "brake")


def test_an_external_vehicle_that_brakes_is_refused_passive_safety_and_warned_without():
    external = "plant={model: external, on_silence: brake, noise: {position: 0.01, acceleration: 1.0e-8}}", "faults={}"
    with pytest.raises(ScenarioError, match=r"on_silence: .* voids coupling\.passive_safety"):
        load_scenario(BRAKE, external)
    lines = scenario_warnings(formation_of(BRAKE, *external, "coupling.passive_safety=null"))
    assert any(line.startswith("warning: a vehicle that brakes between orbits") for line in lines)


@pytest.mark.parametrize(
    ("settings", "closest"),
    [
        ([], "5"),
        (["agents.0.start.orbit.along_track=81", "objects.0.radius=16"], "15"),
        (["agents.0.start.orbit={along_track: 100}", "objects.0.start.velocity=[0, -0.0056, 0]"], r"[\d.]+"),
        (["agents.0.start={position: [0, 100, 0], velocity: [0, 0.0056, 0]}"], r"[\d.]+"),
    ],
)
def test_a_start_whose_free_flight_meets_an_object_is_refused(settings, closest):
    with pytest.raises(
        ScenarioError, match=rf"agents.0.start: .* passive_safety: .* about {closest} m from chief"
    ) as e:
        load_scenario(START, settings)
    assert e.value.inadmissible_start


@pytest.mark.parametrize(
    "setting",
    ["agents.0.start.orbit.along_track=76.5", "coupling.passive_safety=null", "coupling.passive_safety=600"],
)
def test_a_start_that_is_clear_of_an_object_for_long_enough_is_accepted(setting):
    assert load_scenario(START, [setting]).objects


def test_a_stored_run_of_format_1_opens_whatever_its_start():
    stored = load_scenario(START, ["agents.0.start.orbit.along_track=80"])
    stored.agents[0].start.orbit.along_track = 71.0
    validate(stored.as_recorded(stored.model_copy(update={"format": 1})))
    with pytest.raises(ScenarioError, match="passive_safety"):
        validate(stored)


@pytest.mark.parametrize(
    ("source", "too_fast", "slow"),
    [
        (scenario([[0, 2, 0]], [[3, 2, 0]], world={"mean_motion": 0}), 2.0, 0.3),
        (mission([[{"along_track": 30}] * 2], 1), 0.5, 0.03),
    ],
)
def test_a_start_that_leaves_no_way_round_an_object_is_refused(source, too_fast, slow):
    moving_object = "objects=[{name: thing, start: {position: [0, 0, 0], velocity: [0, %s, 0]}}]"
    with pytest.raises(ScenarioError, match="leaves it no way round thing"):
        load_scenario(source, [moving_object % too_fast])
    assert load_scenario(source, [moving_object % slow]).objects


def test_routes_on_an_eccentric_orbit_keep_the_derived_drift_bound():
    run = flight(CASES / "drift_bound.yaml")
    assert run.summary["certified"], run.summary["failures"]
    assert np.hypot(run.states[:, 0, 0], run.states[:, 0, 2]).max() > 80  # it is on its way round the other


def test_a_vehicle_that_looks_at_a_point_arrives_under_long_samples_and_late_packets():
    goal = {"along_track": 73, "in_plane": 46, "cross_track": 111, "in_plane_phase_deg": 52}
    goal |= {"cross_track_phase_deg": 271}
    source = mission([({"along_track": 225}, goal), [{"along_track": -400}] * 2], 1.5, sample_time=400)
    settings = "agents.0.goal.look_at=[-11, 17, -17]", "faults.latency=450", "steps=45"
    run = flight(source, *settings).check_arrived()
    assert all(status.arrived for status in run.statuses[-2 * 16 :])


# The first agent rolls, and burns across the track. If that burn ended in mid-roll, it would drift at the second.
ROLLING = scenario(
    [{"orbit": {"along_track": y}} for y in (0, -55, 600)],
    [
        {"orbit": {"cross_track": 100, "cross_track_phase_deg": -24.58}, "orientation_xyzw": [1, 0, 0, 0]},
        {"orbit": {"along_track": -55}},
        {"orbit": {"along_track": 600, "cross_track": 220, "cross_track_phase_deg": -24.58}},
    ],
    steps=9,
    vehicle={"mass": 7, "max_acceleration": 0.003},
    world={"mean_motion": 0.0011},
    coupling={"min_distance": 10, "passive_safety": 5712},
    controller={"sample_time": 60, "transfer_time": 1500},
    plant={"model": "continuous"},
)


@pytest.mark.parametrize("second", ["agent", "object"])
def test_a_vehicle_stops_turning_for_a_burn_that_could_go_astray(second):
    source = ROLLING
    if second == "object":
        source = ROLLING | {
            "agents": ROLLING["agents"][::2],
            "objects": [{"name": "chief", "start": {"position": [0, -55, 0]}}],
        }
    run = flight(source)
    burn = max(run.frames[:-1], key=lambda frame: np.linalg.norm(frame.statuses[0].command[:3]))
    turns = 60 * np.linalg.norm(run.states[:, 0, 10:], axis=1)
    assert run.summary["certified"]
    assert 60 * burn.statuses[0].command[2] > 0.1
    assert turns[burn.step : burn.step + 2].max() < 0.05 < 0.2 < turns.max()


def test_a_true_burn_in_mid_roll_breaks_passive_safety():
    formation = formation_of(ROLLING)
    dynamics = formation.vehicles[0].dynamics
    commands = np.zeros((3, 6))
    commands[0, 2] = 0.11 / 60
    problem = formation.problem

    def unsafe_pairs(before):
        after = dynamics.step(before, commands)
        violations = passive_safety_violations(problem.passive_safety, problem.distances, before, after)
        return [violation[:2] for violation in violations]

    states = formation.starts.copy()
    assert unsafe_pairs(states) == []
    states[0, 10] = 0.24 / 60
    assert unsafe_pairs(states) == [(0, 1)]


def test_the_derived_bound_covers_a_trip_of_one_burn_in_mid_roll():
    flight_of_one = flight(ROLLING | {"agents": ROLLING["agents"][:1]})
    assert flight_of_one.summary["certified"]
    assert 60 * np.abs(flight_of_one.states[6, 0, 10]) > 0.2
