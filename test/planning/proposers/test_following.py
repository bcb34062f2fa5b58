import numpy as np
import pytest
from flights import flight, formation_of, problems_of

from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.certificate.acceptance import roll_out_inputs
from budget_dmpc_ros.solver.attempt import admissible_plan
from budget_dmpc_ros.solver.kernel import KernelSolver
from budget_dmpc_ros.solver.solvers import GaussNewton, Slsqp
from trials.scenarios.files import case_files

CASES = case_files("motion")


def fleet(*agents, keep_out=(), **keys):
    return {
        "world": {"mean_motion": 0, "keep_out": list(keep_out)},
        "coupling": {"min_distance": 0.7},
        "controller": {"sample_time": 0.4},
        "agents": list(agents),
    } | keys


def on_line(name, first, last, seconds=16):
    velocity = (np.subtract(last, first) / seconds).tolist()
    trajectory = [{"time": 0, "position": first}, {"time": seconds, "position": last}]
    return {"name": name, "start": {"position": first, "velocity": velocity}, "goal": {"trajectory": trajectory}}


def on_circle(start, period, **goal):
    angles = np.arange(13) * np.pi / 6
    trajectory = [
        {"time": period * number / 12, "position": [round(np.cos(angle).item(), 9), round(np.sin(angle).item(), 9), 0]}
        for number, angle in enumerate(angles)
    ]
    return {"name": "a", "start": {"position": start}, "goal": {"trajectory": trajectory, "repeat": True, **goal}}


def follower(name, offset):
    return {"name": name, "start": {"position": offset}, "goal": {"relative_to": "leader", "position": offset}}


def flown(source, *overrides):
    run = simulate(load_scenario(source, overrides))
    assert run.certified
    return run


def distances(run):
    return run.reference_errors[..., 0]


EASTWARD = on_line("a", [-2.5, 0, 0], [2.5, 0, 0])


def test_the_figure_of_eight_is_followed_to_millimetres_on_its_own_delta_v():
    run = flown(CASES["figure_eight"], "steps=90")
    caught_up = slice(60, None)
    assert distances(run)[caught_up].max() < 0.005
    own = np.linalg.norm(np.diff(run.references[caught_up, :, :3], 2, axis=0), axis=-1).mean(axis=0) / 0.1**2
    used = np.linalg.norm(run.inputs[caught_up, :, :3], axis=-1).mean(axis=0)
    assert (used < 1.2 * own).all()


def test_crossing_references_step_aside_by_little_more_than_they_must():
    errors = distances(flown(CASES["crossing"], "steps=110"))
    assert 0.24 < errors.max(axis=0).min() <= errors.max() < 0.35
    assert errors[-1].max() < 0.005


def test_the_chaser_goes_round_a_tumbling_target_and_holds_its_port():
    distance, angle = flown(CASES["tumbling_target"], "steps=100").reference_errors[85:].max(axis=(0, 1))
    assert distance < 0.01
    assert angle < np.radians(1)


def test_a_goal_that_creeps_behind_a_sphere_is_reached():
    assert distances(flown(CASES["creeping_goal"]))[-1].max() < 0.01


@pytest.mark.parametrize(
    ("file", "furthest"),
    [
        (fleet(EASTWARD, on_line("b", [2.5, 0, 0], [-2.5, 0, 0])), 0.42),
        (fleet(EASTWARD, {"name": "b", "start": {"position": [0, 0, 0]}, "goal": {"position": [0, 0, 0]}}), 0.85),
        (fleet(EASTWARD, keep_out=[{"center": [0, 0, 0], "radius": 0.5}]), 0.6),
        (fleet(EASTWARD, objects=[{"name": "o", "start": {"position": [1.6, 0, 0], "velocity": [-0.2, 0, 0]}}]), 0.85),
    ],
    ids=["another reference", "a parked agent", "a keep-out", "an object"],
)
def test_what_is_met_head_on_is_passed_closely_and_the_agent_parks_on_time(file, furthest):
    run = flown(file)
    assert distances(run).max() < furthest
    assert 16 <= run.summary["arrival_time"] < 17.5


def test_a_wall_too_wide_for_a_sidestep_is_gone_round_on_a_route():
    run = flown(fleet(EASTWARD, keep_out=[{"center": [0, 0, 0], "size": [0.2, 7, 1]}], vehicle={"planar": True}))
    assert run.summary["arrived"]


def test_a_circle_is_caught_from_far_away_and_flown_once_round_with_the_camera_on_its_point():
    run = flown(fleet(on_circle([-5, 3, 0], period=20, look_at=[0, 0, 0.5])))
    assert run.summary["arrived"]
    assert 20 < run.times[-1] < 30
    distance, angle = run.reference_errors[-15:].max(axis=(0, 1))
    assert distance < 0.005
    assert angle < np.radians(0.5)


def test_a_circle_that_is_too_fast_is_not_swung_wide_of_and_ends_the_run():
    run = flown(fleet(on_circle([1, 0, 0], period=4)), "controller.arrival.stuck_after=30")
    assert run.summary["stuck"] == {"a": "it cannot keep up with its reference"}
    assert np.linalg.norm(run.states[..., :3], axis=-1).max() < 1.2


def led_to(goal, **follower_keys):
    leader = {"name": "leader", "start": {"position": [0, 0, 0]}, "goal": goal}
    return fleet(leader, follower("b", [-1.8, 1.2, 0]) | follower_keys)


@pytest.mark.parametrize(("position", "yaw"), [([8, 0, 0], 0), ([0, 0, 0], 120), ([5, 3, 1], 120)])
def test_a_leader_flies_and_turns_to_a_fixed_goal_so_that_its_follower_keeps_its_place(position, yaw):
    run = flown(led_to({"position": position, "orientation_rpy_deg": [0, 0, yaw]}), "controller.sample_time=0.14")
    assert run.summary["arrival_time"] < 20
    assert distances(run)[:, 1].max() < 0.01
    assert np.median(distances(run)[:, 1]) < 0.001


def test_looking_does_not_slow_a_leader_whose_follower_does_not_turn_with_it():
    def top_speed(**look):
        file = led_to({"position": [8, 0, 0], **look})
        file["agents"][1]["goal"]["frame"] = "world"
        return flown(file, "steps=25").states[:, 0, 3].max()

    assert top_speed(look_at=[100, 0, 0]) == pytest.approx(top_speed(), rel=0.02)


def test_a_slow_follower_is_not_stuck_while_it_lags_behind_a_leader_on_its_way_to_a_fixed_goal():
    file = led_to({"position": [10, 0, 0]}, vehicle={"max_speed": 0.3})
    run = flight(file, "controller.arrival.stuck_after=20").check_arrived()
    assert not any(status.stuck for status in run.statuses)


def line(first, last):
    return {"trajectory": [{"time": 0, "position": first}, {"time": 4, "position": last}]}


@pytest.mark.parametrize("planar", ["false", "true"])
@pytest.mark.parametrize(
    ("first", "second", "waiting"),
    [
        ({"relative_to": "leader", "position": [0, 1, 0]}, {"relative_to": "leader", "position": [0, 1.2, 0]}, "b"),
        ({"relative_to": "leader", "position": [0, 1, 0]}, {"position": [0, 1.2, 0]}, "a"),
        (line([-1, 1, 0], [0, 1, 0]), line([1, 1, 0], [0, 1, 0]), "b"),
    ],
    ids=["two followers", "a follower and a fixed goal", "two trajectories"],
)
def test_of_two_references_that_rest_in_one_place_one_is_reached_and_the_other_waits(first, second, waiting, planar):
    file = fleet(
        {"name": "leader", "start": {"position": [0, 0, 0]}, "goal": {"position": [0, 0, 0]}},
        {"name": "a", "start": {"position": [-1, 1, 0]}, "goal": first},
        {"name": "b", "start": {"position": [1, 1, 0]}, "goal": second},
    )
    run = flown(file, f"vehicle.planar={planar}", "controller.arrival.stuck_after=30", "steps=70")
    assert list(run.summary["stuck"]) == [waiting]
    assert (distances(run)[-1] < 0.01).sum() == 2
    assert np.abs(run.states[-10:, :, 3:6]).max() < 0.005
    if "relative_to" in second:  # a leader makes no way for its followers
        assert distances(run)[:, 0].max() < 0.01


def test_the_horizon_and_the_budget_are_derived_from_the_speed_of_the_reference():
    controller = load_scenario(fleet(on_line("a", [0, 0, 0], [80, 0, 0], seconds=40))).controller
    assert 0.75 * controller.horizon * 0.4 > 2 / 0.36
    assert controller.budget.maximum > 2 * 0.4


def test_the_kernel_and_the_sqp_reach_the_cost_of_slsqp_when_they_follow():
    file = fleet(on_circle([1.2, 0, 0], period=60, look_at=[0, 0, 0.5]), steps=8)
    overrides = ("controller.horizon=6", "controller.weights.slew=0.01")
    settings = formation_of(file, *overrides).solver_settings
    for problem in problems_of(file, *overrides)[1::4]:
        limits = problem.limits
        objective = problem.objective
        assert objective.following
        best = roll_out_inputs(limits, problem.shift.states[0], Slsqp(limits, settings)(problem).inputs)
        kernel = KernelSolver(limits, objective.weights, settings.iterations)
        for solver in (kernel, GaussNewton(limits, objective.weights, settings, compiled=False)):
            plan = admissible_plan(problem, solver(problem).inputs)
            assert objective.value(*plan) <= 1.01 * objective.value(*best)
