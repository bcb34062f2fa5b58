"""`world.orbit`: what it means, and what is refused."""

import numpy as np
import pytest

from budget_dmpc_ros import load_scenario
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.model.orbit.hcw import relative_orbit_state
from budget_dmpc_ros.scenario.checking.advice import scenario_warnings
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.formation import Formation
from trials.scenarios.real_orbits import KEEP_CIRCLE, TRAIN, holding, reference_orbit
from trials.scenarios.transfers import helix

CIRCULAR = "world={mean_motion: 0.0011}"


def test_the_mean_motion_follows_from_the_altitude_and_a_resolved_scenario_loads_again():
    scenario = load_scenario(KEEP_CIRCLE, ["coupling.passive_safety=3000"])
    assert scenario.world.mean_motion == pytest.approx(0.00107475, rel=1e-5)
    assert load_scenario(scenario) == scenario
    assert load_scenario(scenario, ["world.orbit.altitude=9e5"]).world.mean_motion == pytest.approx(
        0.00101681, rel=1e-5
    )


def test_relative_elements_begin_at_the_orbits_argument_of_latitude():
    elements = holding({"relative_elements": [10, 20, 30, 40, 50]})
    scenario = load_scenario(
        KEEP_CIRCLE, [*elements, "world.orbit.argument_of_perigee=0.5", "world.orbit.mean_anomaly=0.7"]
    )
    cos = np.cos(1.2)
    sin = np.sin(1.2)
    place = [-20 * cos - 30 * sin, 10 + 40 * sin - 60 * cos, 40 * sin - 50 * cos]
    assert state_of(scenario.agents[1].goal, scenario.world)[:3] == pytest.approx(place)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["world.mean_motion=0.0011"], "either mean_motion or orbit"),
        (["world.orbit.eccentricity=0.06"], "eccentricity: must be at most 0.05"),
        ([reference_orbit(3e5, 0.02, 0)], "the perigee is 166,437 m up; the least is 200,000 m"),
        (["world.orbit.altitude=4e8"], "at most 40,000,000 m"),
        (["vehicle.planar=true"], "planar: must be false"),
        (["controller.integrator=semi_implicit"], "integrator: must be exact"),
        (["plant.model=external"], "give world.mean_motion"),
        ([CIRCULAR], "drag_area: drag needs world.orbit"),
        (holding({"along_track": 5e5}), "500,000 m along the track, and the model reaches 350,707 m"),
        (holding(helix(3e4)), "from the reference's path, and the model reaches 21,042 m"),
        (["vehicle.max_acceleration=1e-6"], "it needs more thrust"),
        ([*holding({"along_track": 64e3}), CIRCULAR, "vehicle.drag_area=0"], "an orbit as its goal under world.orbit"),
        (["controller.input_reserve=0", *holding(helix(500))], "raise controller.input_reserve"),
        (
            [*holding({"along_track": 2e4}), "vehicle.max_speed=0.5"],
            r"above the 0\.[5-9]\d* m/s that tracking errors and",
        ),
        (
            [reference_orbit(9e5, 0.05, 63), "agents.1.goal={orbit: {along_track: 3e4}}"],
            "on the way, the true orbit would",
        ),
        (["controller.drift_bound=5"], "needs coupling.passive_safety"),
        (["controller.drift_bound=1", "coupling.passive_safety=5000"], "needs a controller.drift_bound of"),
        (
            [
                "agents.1.goal={orbit: {along_track: 3e5}}",
                "vehicle.max_acceleration=0.5",
                "controller.transfer_time=6000",
            ],
            "route would go",
        ),
    ],
)
def test_a_scenario_beyond_the_model_of_the_orbit_is_refused(overrides, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario(KEEP_CIRCLE, overrides)


def test_margins_in_curvilinear_coordinates_keep_the_limits_in_true_metres():
    overrides = [
        "world.orbit.eccentricity=0.02",
        "coupling.max_distance=3e5",
        "world.box=[2e4, 2e5, 2e4]",
        "world.keep_out=[{center: [0, 1.5e5, 0], radius: 100}]",
    ]
    problem = Formation(load_scenario(TRAIN, overrides)).problem
    times = np.linspace(0, 6000, 50)
    space = problem.limits[0].space

    def true_positions(*charted):
        return problem.chart.positions_to_hill(np.tile(charted, (50, 1)), times)

    separation, max_distance = problem.coupling.edges
    nearest = np.linalg.norm(true_positions(0, 1000 + separation.margin, 0), axis=1).min()
    assert 1000 < nearest < 1000 + separation.margin - 15
    furthest = np.linalg.norm(true_positions(0, 3e5 - max_distance.margin, 0), axis=1).max()
    assert 3e5 - max_distance.margin + 4000 < furthest < 3e5

    corner = space.box.half_widths * [-1, 1, 1]
    assert (np.abs(true_positions(*corner)) < [2e4, 2e5, 2e4]).all()

    keep_out_centres = problem.chart.from_hill(np.tile([0, 1.5e5, 0, 0, 0, 0.0], (50, 1)), times)[:, :3]
    assert (space.clearance(np.stack([keep_out_centres, keep_out_centres], axis=1)) < 0).all()
    assert np.abs(keep_out_centres[:, 0]).max() > 1000


def test_a_plan_must_stay_where_the_chart_is_valid():
    problem = Formation(load_scenario(KEEP_CIRCLE)).problem
    orbits = problem.orbits
    starts = [relative_orbit_state(orbits.mean_motion, 0, amplitude, 0) for amplitude in (2e4, 2.2e4)]
    plans = np.array([orbits.propagate(start, np.arange(17.0)) for start in starts])
    assert (problem.limits[0].translation_excess(plans)["reach"] > 0).tolist() == [False, True]


def test_a_change_of_goal_that_will_be_refused_draws_a_warning():
    change = "goal_changes=[{time: 100, agent: sc1, goal: {orbit: {along_track: 900}}}]"
    lines = scenario_warnings(Formation(load_scenario(KEEP_CIRCLE, [change, "world.box=[500, 500, 500]"])))
    assert any("sc1's goal at 100 s will be refused: it is outside world.box" in line for line in lines)
