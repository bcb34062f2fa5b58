"""The derived tracking bounds and input reserve cover what a scenario declares of its plant."""

from pathlib import Path

import numpy as np
import pytest
from flights import flight, formation_of, scenario

from budget_dmpc_ros import load_scenario
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import error as state_error
from budget_dmpc_ros.scenario.checking.advice import scenario_warnings
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.problem.true_constraints import agent_path_model

CASES = Path(__file__).parents[1] / "data" / "safety"
TURNED = {"position": [3, 3, 3], "orientation_rpy_deg": [100, -40, 150]}
# All three axes at full thrust, which is reversed in full flight, while the vehicle turns.
DIAGONAL = scenario([[0, 0, 0]], [TURNED], steps=45)
DIAGONAL["goal_changes"] = [{"time": 2.5, "agent": "sc1", "goal": {"position": [-2, -2, -2]}}]
SLOW = "controller.sample_time=2", "vehicle.max_acceleration=0.002", "world.mean_motion=0.0011"


def share_of_bound(source, *overrides):
    """The largest true error of a flight that must be certified, over its tracking bound."""
    summary = flight(source, *overrides).summary
    assert summary["certified"], summary["failures"]
    return summary["max_tracking_error"] / load_scenario(source, overrides).controller.tracking_bound


def largest_thrust(flown):
    """Along any one axis, in m/s²."""
    return max(np.abs(status.command[:3]).max() for status in flown.statuses)


@pytest.mark.parametrize("case", ["mass_error", "command_delay"])
def test_the_swap_with_one_declared_error_is_certified_within_a_few_millimetres(case):
    flown = flight(CASES / f"{case}.yaml").check_arrived()
    assert largest_thrust(flown) < 0.36
    assert load_scenario(CASES / f"{case}.yaml").controller.tracking_bound < 0.004


def test_a_reserve_of_only_the_lost_thrust_saturates_and_is_uncertified():
    flown = flight(CASES / "mass_error.yaml", "controller.input_reserve=0.05", "steps=16")
    assert largest_thrust(flown) == 0.36
    assert "beyond the tracking bound" in " ".join(flown.summary["failures"])


@pytest.mark.parametrize("error", [0.02, -0.05, 0.3])
def test_full_thrust_on_every_axis_uses_most_of_the_bound_for_a_wrong_mass(error):
    assert 0.7 < share_of_bound(DIAGONAL, f"plant.mass_error={error}") <= 1


@pytest.mark.parametrize(
    "overrides",
    [
        ["plant={mass_error: -0.5, inertia_error: -0.5}"],
        ["plant={mass_error: 0.08, inertia_error: -0.08, command_delay: 0.5}"],
        ["plant={model: continuous, mass_error: 0.1, command_delay: 0.09}", "vehicle.thrust_frame=body"],
        ["plant={model: continuous, sensor_rate: 15, source: pose, mass_error: -0.1, noise: {position: 0.001}}"],
        ["plant.noise.attitude=0.003"],
        ["plant={noise: {angular_velocity: 0.01}, command_delay: 0.1}"],
        ["plant={mass_error: 0.05, command_delay: 0.4}", *SLOW],
        ["plant={model: continuous, inertia_error: 0.1}", *SLOW],
    ],
    ids=" ".join,
)
def test_full_thrust_is_certified_under_combined_errors(overrides):
    assert 0 < share_of_bound(DIAGONAL, *overrides) <= 1


def test_a_delay_is_certified_from_a_start_that_tumbles_where_the_tide_is_strong():
    start = {"position": [500, 0, 0], "angular_velocity": [0.6, 0.6, 0.3]}
    assert share_of_bound(scenario([start], [[500, 0, 0]], steps=12), "plant.command_delay=0.14") < 0.1


def test_a_first_plan_that_turns_a_radian_a_sample_is_certified():
    goal = {"position": [0, 0, 0], "orientation_rpy_deg": [20, 0, 160]}
    settings = "controller={terminal: goal, sample_time: 2}", "vehicle.max_acceleration=0.01", "world.mean_motion=0"
    assert share_of_bound(scenario([[0.7, 0.7, 0]], [goal], steps=12), "plant.model=continuous", *settings) > 0.1


@pytest.mark.parametrize("seed", range(8))
def test_noise_is_not_cancelled_as_a_steady_force_when_the_plan_moves_by_jerks(seed):
    goals = [{"position": [side] * 3, "orientation_rpy_deg": [30 * side] * 3} for side in (1, -1) * 4]
    changes = [{"time": time, "agent": "sc1", "goal": goal} for time, goal in enumerate(goals, start=2)]
    noisy = scenario([[0, 0, 0]], [[0, 0, 0]], seed=seed, steps=20, goal_changes=changes)
    assert share_of_bound(noisy, "controller.sample_time=0.5", "plant.noise={position: 0.001, attitude: 0.002}") <= 1


def test_a_labs_mass_error_may_have_either_sign_and_its_latency_counts_as_a_delay():
    def derived(*overrides):
        controller = load_scenario(DIAGONAL, ["plant.model=external", *overrides]).controller
        return controller.tracking_bound, controller.attitude_tracking_bound, controller.input_reserve

    assert derived("plant.mass_error=0.2") == derived("plant.mass_error=-0.2")
    assert derived("plant.latency=0.1") == derived("plant.command_delay=0.1")
    assert np.greater(derived("plant.latency=0.1"), derived()).all()


def test_states_that_a_lab_predicts_over_its_delay_are_within_the_errors_that_the_verdict_assumes():
    noise = "{position: 2e-4, velocity: 5e-4, attitude: 1e-3, angular_velocity: 2e-3, acceleration: 2e-3, torque: 2e-3}"
    lab = "plant={model: continuous, sensor_rate: 30, mass_error: 0.1, inertia_error: 0.1}", f"plant.noise={noise}"

    def assumed(*overrides):
        model = agent_path_model(load_scenario(DIAGONAL, [*lab, *overrides]), estimated=True)
        return np.array(
            [model.position_error, model.velocity_error, model.turning.attitude_error, model.turning.rate_error]
        )

    frames = flight(DIAGONAL, *lab, "plant.command_delay=0.2").frames[:-1]
    errors = np.array([state_error(frame.statuses[0].state, frame.states[0]) for frame in frames])
    largest = np.linalg.norm(errors.reshape(-1, 4, 3), axis=-1).max(axis=0)
    assert (largest <= assumed("plant.command_delay=0.2")).all()
    assert (largest > assumed())[[1, 3]].all()  # noise alone does not cover the velocity and the rate


def test_a_stored_run_of_format_1_is_judged_without_a_margin_for_prediction():
    late = load_scenario(CASES / "command_delay.yaml")
    assert min(Formation(late).problem.tracking.prediction_error) > 0
    stored = late.as_recorded(late.model_copy(update={"format": 1}))
    assert Formation(stored).problem.tracking.prediction_error == (0, 0)


def test_a_start_is_refused_if_no_plan_can_keep_the_margin_for_an_objects_observation():
    rock = {"name": "rock", "start": {"position": [0.85, 0, 0], "velocity": [-0.01, 0, 0]}}
    near = scenario([[0, 0, 0]], [[-2, 0, 0]], objects=[rock])
    formation_of(near, "plant.noise.velocity=0.02")
    with pytest.raises(ScenarioError, match=r"no way round rock.* 0\.7 m and a margin of 0\.2\d+ .*less plant\.noise"):
        formation_of(near, "plant.noise.velocity=0.035")


def test_a_start_inside_the_margin_of_an_object_at_rest_is_warned_of_and_backs_away():
    rock = {"name": "rock", "start": {"position": [0.71, 0, 0]}, "max_acceleration": 0.5}
    near = scenario([[0, 0, 0]], [[-2, 0, 0]], objects=[rock], steps=12, world={"mean_motion": 0})
    assert any(
        line.startswith("warning: the first steps are uncertified") for line in scenario_warnings(formation_of(near))
    )
    statuses = flight(near).statuses
    assert not statuses[1].certified
    assert statuses[-1].certified
