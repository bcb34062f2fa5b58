"""Flights under J2, eccentricity, drag and noise."""

import numpy as np
import pytest
from flights import flight

from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.problem.goals import read_orbit_goal
from budget_dmpc_ros.simulation.plants.factory import make_plant
from trials.references.propagator import Propagator, closest_drift_to_origin
from trials.references.station_keeping import delta_v_per_orbit, rms_distance_from_goal_orbit
from trials.scenarios.real_orbits import INTO_CIRCLE, KEEP_CIRCLE, POOR_NAVIGATION, TRAIN, holding, reference_orbit
from trials.scenarios.transfers import helix, mission

QUICK = "plant.model=nominal", "controller.sample_time=60"
PASSIVE = "coupling.passive_safety=5846"


def coasted(plant, *overrides):
    """An orbit of the second craft's free flight: our positions, and brahe's by its drag area."""
    scenario = load_scenario(
        KEEP_CIRCLE,
        [f"plant={{model: {plant}}}", "controller.sample_time=200", "vehicle.max_angular_rate=0.001", *overrides],
    )
    ours = make_plant(Formation(scenario))
    propagator = Propagator(scenario)
    seconds = 200.0 * np.arange(30)
    places = [ours.states[1].copy()]
    for _ in seconds[1:]:
        ours.advance(np.zeros((2, 6)))
        places.append(ours.states[1].copy())
    origins = propagator.origin(seconds)
    start = propagator.inertial(origins[0], places[0])

    def brahe_positions(drag_area):
        return propagator.relative(origins, propagator.flight(start, seconds, drag_area / 7))

    return np.array(places)[:, :3], brahe_positions


@pytest.mark.parametrize("plant", ["continuous", "basilisk"])
def test_the_plants_agree_with_brahe_under_j2(plant):
    ours, theirs = coasted(
        plant, reference_orbit(636e3, 0.01, 51.6), "vehicle.drag_area=0", *holding({"along_track": 2000, **helix(500)})
    )
    assert np.abs(ours - theirs(0.0)).max() < 1e-3


@pytest.mark.parametrize("plant", ["continuous", "basilisk"])
def test_the_plants_agree_with_brahe_under_drag(plant):
    """Over the equator, brahe's air differs only in that it turns with the Earth."""
    ours, theirs = coasted(plant, reference_orbit(420e3, 0.001, 0))
    wind = (1 - 7.292115e-5 * 6798137 / 7657) ** 2
    tolerance = 0.002 * np.abs(ours - theirs(0.0)).max()  # a share of all that drag does
    assert np.abs(ours - theirs(0.04 / wind)).max() < tolerance
    assert tolerance > 0.1


@pytest.mark.parametrize(
    ("overrides", "most"),
    [
        (["plant.model=basilisk", "controller.sample_time=20"], 0.005),
        ([reference_orbit(636e3, 0.004, 51.6), "plant.model=continuous"], 0.01),
        ([*holding({"along_track": 500}), POOR_NAVIGATION], 0.05),
        ([*holding({"along_track": 500}), POOR_NAVIGATION, "world={mean_motion: 0.0011}", "vehicle.drag_area=0"], 0.05),
        (
            [
                "plant.sensor_rate=0.05",
                "plant.source=pose",
                "plant.noise.acceleration=1e-8",
                "plant.noise.attitude=1e-5",
            ],
            0.01,
        ),
    ],
)
def test_a_formation_is_held_on_little_fuel(overrides, most):
    run = simulate(load_scenario(KEEP_CIRCLE, [*QUICK, "steps=150", *overrides]))
    assert run.certified
    assert delta_v_per_orbit(run) < most
    assert rms_distance_from_goal_orbit(run) < 1


def test_a_train_of_satellites_closes_up_to_its_spacing_on_little_fuel():
    run = flight(TRAIN, "plant.model=nominal", "controller.sample_time=300", "steps=200").check_arrived()
    assert run.summary["delta_v_axes"] < 1
    spacings = np.linalg.norm(np.diff(run.states[-1, :, :3], axis=0), axis=1)
    assert spacings == pytest.approx([5e4] * 3, rel=0.01)


def test_an_approach_is_passively_safe_by_brahe():
    run = simulate(load_scenario(INTO_CIRCLE, QUICK))
    assert run.certified
    assert run.summary["arrived"]
    assert run.summary["delta_v_axes"] < 0.21
    assert closest_drift_to_origin(run, every=12) > 10


@pytest.mark.parametrize(
    "settings",
    [
        ["plant.mass_error=0.1"],
        ["agents.0.goal.look_at=[0, 0, 0]", "vehicle.thrust_frame=body", "plant.noise.attitude=0.002"],
        ["plant.command_delay=30", "plant.noise.acceleration=1e-6"],
        ["plant.noise={}", "world.keep_out=[{center: [0, 0, 0], radius: 15}]", "vehicle.max_speed=0.3"],
    ],
)
def test_a_transfer_keeps_its_derived_bounds(settings):
    source = (
        INTO_CIRCLE
        | mission([({"along_track": 150}, helix(40))], 0.6, sample_time=60)
        | {"world": INTO_CIRCLE["world"]}
    )
    flight(source, "plant.model=continuous", *settings).check_arrived()


def test_plans_that_end_at_rest_fly_a_real_orbit_too():
    source = {"world": INTO_CIRCLE["world"], "coupling": {"min_distance": 1}}
    source["agents"] = [{"name": "sc1", "start": {"position": [0, 9e3, 0]}, "goal": {"position": [2, 9e3, 0]}}]
    for plant in ("nominal", "continuous"):
        assert flight(source, f"plant.model={plant}").check_arrived().summary["final_position_error"] < 0.02


def test_a_vehicle_that_follows_its_trajectory_stays_on_its_ellipse():
    ends = [
        flight(
            KEEP_CIRCLE, *QUICK, "steps=100", f"plant.on_silence={rule}", "faults.crashes=[{node: sc2, time: 300}]"
        ).states[-1, 1, :3]
        for rule in ("follow", "coast")
    ]
    alive = flight(KEEP_CIRCLE, *QUICK, "steps=100").states[-1, 1, :3]
    assert np.linalg.norm(ends[0] - alive) < 0.3 < 1 < np.linalg.norm(ends[1] - alive)


@pytest.mark.parametrize(
    "fault",
    ["pushes=[{agent: sc2, time: 600, velocity: [0, 0.01, 0]}]", "crashes=[{node: sc2, time: 600, duration: 300}]"],
)
def test_after_a_push_or_a_crash_the_orbit_filter_restarts_and_steps_are_certified_again(fault):
    run = flight(KEEP_CIRCLE, *QUICK, "steps=120", PASSIVE, f"faults.{fault}")
    assert not run.summary["certified"]
    assert all(status.certified for status in run.statuses[-40:])


def test_a_nudge_that_only_free_flight_would_show_is_uncertified():
    nudge = "faults.pushes=[{agent: sc2, time: 300, velocity: [0, 0.002, 0]}]"
    run = flight(KEEP_CIRCLE, *QUICK, "steps=8", PASSIVE, "controller.tracking_bound=2", nudge)
    failures = "\n".join(run.summary["failures"])
    assert "step 4, sc2: broke drift_bound" in failures
    assert "sc2: without thrust it could drift" in failures
    assert "tracking bound" not in failures


def test_a_goal_beyond_the_model_or_the_drift_bound_is_refused_in_flight():
    def send(fleet, frame):
        for step, orbit in ((1, {"along_track": 4e5}), (2, {"projected_circle": 1e4}), (3, {"projected_circle": 1000})):
            if frame.step == step:
                goal = read_orbit_goal({"orbit": orbit}, fleet.formation.scenario.world, fleet.formation.problem.orbits)
                fleet.agents[1].request_goal(goal)

    notes = flight(KEEP_CIRCLE, *QUICK, "steps=6", PASSIVE, each=send).summary["notes"]
    reasons = "model reaches 350,707 m", "raise controller.input_reserve", "needs a controller.drift_bound"
    assert len(notes) == 3
    assert all(reason in note for reason, note in zip(reasons, notes, strict=True))


def test_the_drift_bound_covers_the_declared_disturbance():
    shaken = (
        "plant={model: nominal, noise: {acceleration: 1e-5}}",
        "controller.sample_time=200",
        "coupling.passive_safety=17500",
    )
    alone = "agents=[{name: sc1, start: {orbit: {}}, goal: {orbit: {}}}]"
    run = flight(KEEP_CIRCLE, *shaken, alone, "steps=90", "faults.crashes=[{node: sc1, time: 600}]")
    bound = load_scenario(KEEP_CIRCLE, [*shaken, alone]).controller.drift_bound
    assert bound / 100 < np.linalg.norm(run.states[:, 0, :3], axis=1).max() < bound
    assert bound > 2500


@pytest.mark.parametrize("noise", ["{}", "{position: 0.04, velocity: 0.0004}"])
def test_samples_of_nearly_a_radian_are_tracked(noise):
    settings = (
        f"plant={{model: continuous, noise: {noise}}}",
        "controller.sample_time=900",
        "vehicle.max_angular_rate=1e-4",
    )
    run = simulate(load_scenario(KEEP_CIRCLE, [*settings, "steps=25"]))
    assert run.certified
    assert delta_v_per_orbit(run) < 0.01


def test_the_input_reserve_covers_the_orbits_perturbation_along_a_route():
    source = mission([({"along_track": 8000}, {})], 2, sample_time=120) | {"plant": {"model": "continuous"}}
    source["world"] = {"orbit": {"altitude": 9e5, "eccentricity": 0.05, "inclination_deg": 63}}
    assert load_scenario(source).controller.input_reserve > 0.2
    flight(source).check_arrived()


def test_a_craft_far_along_the_track_faces_its_target():
    far = []
    for agent, along_track in enumerate((299e3, 3e5)):
        for end in ("start", "goal"):
            far.append(f"agents.{agent}.{end}={{orbit: {{along_track: {along_track}}}}}")
    run = flight(KEEP_CIRCLE, *QUICK, *far, "steps=20", "agents.0.goal.look_at=[0, 3e5, 0]").check_arrived()
    own, other = run.states[-1]
    assert so3.to_matrix(own[6:10])[:, 0] @ (other - own)[:3] / np.linalg.norm((other - own)[:3]) > np.cos(0.005)
