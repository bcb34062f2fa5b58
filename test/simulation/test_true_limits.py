"""Whole flights, judged along their true paths; and the headroom that lets healthy ones pass."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import yaml
from flights import flight, formation_of, scenario

from budget_dmpc_ros import audit, load_scenario, simulate
from budget_dmpc_ros.scenario.checking.advice import scenario_warnings
from budget_dmpc_ros.scenario.formation import Formation

CASES = Path(__file__).parents[1] / "data" / "safety"
TURNED = {"position": [0, 0, 0], "orientation_rpy_deg": [-83, 60, 163]}
SLEW = scenario([[0, 0, 0]], [TURNED], vehicle={"max_angular_rate": 0.3}, controller={"sample_time": 0.3})
BACK = "goal_changes=[{time: 3, agent: sc1, goal: {position: [0, 0, 0]}}]"


@pytest.mark.parametrize(("case", "depth"), [("false_certificate_box", "0.26"), ("box_between", "0.08")])
def test_a_step_that_leaves_the_box_between_samples_is_uncertified_and_fails_its_audit(tmp_path, case, depth):
    summary = simulate(CASES / f"{case}.yaml", out=tmp_path).summary
    assert summary["certified_steps"] == summary["steps"] - 1
    assert summary["failures"][0].startswith(f"step 0, a: broke box by {depth}")
    assert audit(tmp_path).counts == {"true_state": 1}


@pytest.mark.parametrize("plant", ["nominal", "continuous"])
def test_a_circle_that_is_clear_of_a_sphere_is_certified_at_long_samples(plant):
    radius = {"nominal": 998.4, "continuous": 990}[plant]
    flight(CASES / "hermite_alarm.yaml", f"plant.model={plant}", f"world.keep_out.0.radius={radius}").check_arrived()


def test_just_the_steps_in_which_the_true_rate_is_too_high_are_uncertified():
    run = flight(CASES / "true_rate.yaml", "steps=60")
    too_fast = np.linalg.norm(run.states[:, 0, 10:], axis=1) > np.radians(0.5)
    broken = np.count_nonzero(too_fast[:-1] | too_fast[1:])
    assert 0 < broken < 60
    assert run.summary["certified_steps"] == 60 - broken


def test_a_rate_limit_that_the_noise_exceeds_is_warned_of():
    assert any("max_angular_rate" in line for line in scenario_warnings(formation_of(CASES / "true_rate.yaml")))
    assert not any(
        "max_angular_rate" in line for line in scenario_warnings(formation_of(SLEW, "plant.inertia_error=0.1"))
    )


def test_certified_steps_do_not_depend_on_the_order_of_the_agents():
    source = yaml.safe_load((CASES / "order_of_agents.yaml").read_text()) | {"steps": 55}
    for agents in itertools.islice(itertools.permutations(source["agents"]), 0, None, 2):
        figures = flight(source | {"agents": list(agents)}).summary["agents"]
        assert (figures["p"]["certified_steps"], figures["q"]["certified_steps"]) == (51, 51)


@pytest.mark.parametrize(
    ("settings", "least"),
    [
        ([], 0.298),
        (["vehicle.inertia=[0.15, 0.12, 0.04]"], 0.29),
        (["plant.inertia_error=-0.1"], 0.23),
        (["plant.model=continuous", "controller.integrator=semi_implicit"], 0.25),
        (["plant={model: continuous, command_delay: 0.2, noise: {torque: 0.005, attitude: 0.003}}"], 0.25),
    ],
)
def test_a_healthy_vehicle_turns_at_nearly_its_limit_and_stays_certified(settings, least):
    run = flight(SLEW, BACK, *settings).check_arrived()
    assert least < np.linalg.norm(run.states[:, 0, 10:], axis=1).max() <= 0.3


def test_a_vehicle_that_cruises_at_its_speed_limit_in_a_fast_orbit_stays_certified():
    source = scenario([[-4, 0, 3]], [[4, 0, -3]], world={"mean_motion": 0.1}, controller={"sample_time": 1})
    run = flight(source, "vehicle.max_speed=0.5").check_arrived()
    assert np.linalg.norm(run.states[:, 0, 3:6], axis=1).max() > 0.49


def test_the_box_margin_is_the_paths_bend_or_half_the_clearance_of_a_goal_near_the_wall():
    source = scenario([[0, 0, 0]], [[0.99, 0, 0]], world={"mean_motion": 0, "box": [1, 1, 1]})
    box = formation_of(source, "controller.sample_time=1").problem.limits[0].space.box
    bend = 0.36 * np.sqrt(3) / 8
    assert box.centre + box.half_widths == pytest.approx([0.995, 1 - bend, 1 - bend], abs=1e-4)
    assert box.centre - box.half_widths == pytest.approx([bend - 1] * 3, abs=1e-4)
    flight(source, "controller.sample_time=1").check_arrived()


@pytest.mark.parametrize(("limit", "margin"), [(3, 0.36 * np.sqrt(3) / 4), (2.02, 0.01)])
def test_the_margin_on_max_distance_is_both_paths_bends_or_half_the_clearance(limit, margin):
    places = [[0, 0, 0], [2, 0, 0]]
    source = scenario(places, places, world={"mean_motion": 0}, controller={"sample_time": 1})
    problem = formation_of(source, f"coupling.max_distance={limit}").problem
    assert problem.coupling.further_edges[0].margin == pytest.approx(margin, abs=1e-4)


def test_a_stored_run_of_format_1_is_held_to_the_plan_limits_under_which_it_flew():
    settings = load_scenario(SLEW, ["plant.inertia_error=0.1"])
    problem = Formation(settings.as_recorded(settings.model_copy(update={"format": 1}))).problem
    assert Formation(settings).problem.limits[0].rate_limit < problem.limits[0].rate_limit == 0.3
    assert [constraint.rate_limit for constraint in problem.true_constraints.constraints[0]] == [0.3]


def test_a_stuck_thruster_whose_force_averages_out_on_a_spinning_body_still_counts():
    """The true speed reaches 0.094 m/s within the sample, and is 0.004 at its end."""
    source = scenario(
        [{"position": [0, 0, 0], "angular_velocity": [0, 0, 6.5]}],
        [[0, 0, 0]],
        steps=1,
        world={"mean_motion": 0},
        vehicle={"max_angular_rate": 7, "max_speed": 0.085, "max_torque": 0.5, "inertia": [1, 1, 1]},
        controller={"sample_time": 1, "horizon": 20, "tracking_bound": 0.12, "attitude_tracking_bound": 0.1},
        plant={"model": "continuous"},
    )
    slow_loop = "controller.tracking_bandwidth=0.1"
    assert flight(source, slow_loop).summary["certified"]
    stuck = flight(source, slow_loop, "faults.vehicle=[{time: 0, force: [0.3, 0, 0]}]")
    assert "may have broken max_speed" in stuck.summary["failures"][0]


def test_the_unrecorded_thrust_of_a_dead_vehicle_counts_against_its_neighbours_step():
    """It brakes while it turns by a revolution in the sample, and swerves to within 0.41 m of the other."""
    places = [[2.88, -1, 0], [0, 0, 0]]
    source = scenario(
        places,
        places,
        steps=3,
        world={"mean_motion": 0},
        vehicle={"inertia": [1, 1, 1]},
        coupling={"min_distance": 0.5, "between_samples": False},
        controller={"sample_time": 5, "tracking_bound": 0.01, "attitude_tracking_bound": 0.01},
        plant={"model": "continuous"},
        faults={
            "crashes": [{"time": 5, "node": "sc2"}],
            "vehicle": [{"agent": "sc2", "time": 5, "duration": 5, "torque": [0, 0, 0.2533]}],
            "pushes": [{"agent": "sc2", "time": 10, "velocity": [1, 0, 0]}],
        },
    )
    source["agents"][1]["vehicle"] = {"max_torque": 0.002}
    assert flight(source).summary["agents"]["sc1"]["certified_steps"] == 2


def test_more_than_half_a_turn_in_a_semi_implicit_sample_is_judged_the_long_way_round():
    source = scenario(
        [{"position": [0, 0, 0], "angular_velocity": [0, 0, 1.29]}, [9, 0, 0]],
        [[0, 0, 0], [9, 0, 0]],
        steps=2,
        world={"mean_motion": 0},
        vehicle={"max_torque": 0.03, "inertia": [1, 1, 1]},
        coupling={"max_relative_angle": 2.8},
        controller={"sample_time": 3, "horizon": 20, "integrator": "semi_implicit"},
    )
    summary = flight(source).summary
    assert summary["certified_steps"] == 1
    assert summary["failures"][0].startswith("step 0, sc1: broke max_relative_angle")
