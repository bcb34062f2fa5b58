"""Radii, speed limits, corridors, a box off the origin, and fleets that mix them."""

import numpy as np
import pytest
from analysis.audit.records import add, altered, found, record
from flights import HEAD_ON, flight, formation_of, scenario

from budget_dmpc_ros import BudgetDmpcError, audit, load_scenario
from budget_dmpc_ros.certificate.packets import PostSolve, Truth
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.certificate.true_path.true_constraints import Violation

ALONE = scenario([[0, -3, 0]], [[0, 3, 0]], world={"mean_motion": 0})
NOISY = "plant={model: continuous, mass_error: 0.1, noise: {position: 0.001, acceleration: 0.01}}"
CORRIDOR = "agents.0.corridor={apex: [0, 3.2, 0], axis: [0, 5, 0], half_angle_deg: 15, length: 2}"
DOCKING = ALONE, "agents.0.goal.position=[0, 3.5, 0]", CORRIDOR


def closest_approach(run, first, second):
    return np.linalg.norm(run.states[:, first, :3] - run.states[:, second, :3], axis=1).min()


@pytest.mark.parametrize("setting", ["controller.budget.rule=directional", "controller.budget.rule=regrowing"])
def test_each_pair_keeps_the_larger_of_min_distance_and_its_radii(setting):
    source = scenario([[-3, 0, 0], [3, 0, 0], [3, 0.75, 0]], [[3, 0, 0], [-3, 0, 0], [-3, 0.75, 0]])
    run = flight(source, setting, "vehicle.radius=0.1", "agents.0.vehicle.radius=1.2").check_arrived()
    assert 1.3 <= closest_approach(run, 0, 1) < 1.9
    assert closest_approach(run, 0, 2) >= 1.3
    assert 0.7 <= closest_approach(run, 1, 2) < 0.76


def test_the_solvers_agree_on_a_speed_limit_and_on_radii(monkeypatch):
    settings = "vehicle.max_speed=0.4", "agents.0.vehicle.radius=0.9", "steps=50"
    compiled = flight(HEAD_ON, *settings)
    monkeypatch.setattr("budget_dmpc_ros.solver.solvers.kernel_entry_point", lambda: None)
    plain = flight(HEAD_ON, *settings)
    assert plain.summary["certified"]
    assert not plain.summary["fallbacks"]
    assert np.abs(plain.states - compiled.states)[:15].max() < 0.01


@pytest.mark.parametrize("plant", ["plant.model=nominal", NOISY])
def test_a_vehicle_nearly_reaches_its_speed_limit_on_a_diagonal_and_never_exceeds_it(plant):
    run = flight(ALONE, plant, "vehicle.max_speed=0.5", "agents.0.goal.position=[4, 3, 2]").check_arrived()
    assert 0.42 < np.linalg.norm(run.states[:, 0, 3:6], axis=1).max() <= 0.5


def test_the_radius_is_kept_from_keep_outs_and_from_a_box_off_the_origin():
    world = "world={box: [1, 4, 1], box_center: [0.6, 0, 0], keep_out: [{center: [0.1, 0, 0], radius: 0.3}]}"
    path = flight(ALONE, world, "vehicle={radius: 0.3, planar: true}").check_arrived().states[:, 0, :3]
    assert np.linalg.norm(path - [0.1, 0, 0], axis=1).min() >= 0.6
    assert path[:, 0].min() >= -0.1
    assert path[:, 0].max() > 0.7


def test_a_body_keeps_inside_the_box_between_samples_too():
    settings = "world.box=[1, 5, 1]", "vehicle={radius: 0.2, max_acceleration: 0.5}", "controller.sample_time=1"
    with pytest.raises(BudgetDmpcError, match="box"):
        flight(ALONE, *settings, "agents.0.start={position: [0.75, 0, 0], velocity: [0.2, 0, 0]}")
    true_constraints = formation_of(ALONE, *settings).problem.true_constraints
    ends = np.zeros((2, 1, 13))
    ends[..., 0] = 0.78
    ends[:, 0, 3] = [0.2, -0.2]
    ends[..., 9] = 1
    assert true_constraints.violations(StepRecord(0, ends[0]), StepRecord(1, ends[1])) == [
        Violation(0, "box", pytest.approx(0.03))
    ]


@pytest.mark.parametrize("plant", ["plant.model=nominal", NOISY])
@pytest.mark.parametrize("planar", ["true", "false"])
def test_an_agent_goes_round_to_the_mouth_of_its_corridor_and_leaves_by_it(plant, planar):
    back = "goal_changes=[{time: 25, agent: sc1, goal: {position: [0, -3, 0]}}]"
    run = flight(*DOCKING, plant, f"vehicle.planar={planar}", back).check_arrived()
    offsets = run.states[:, 0, :3] - [0, 3.2, 0]
    ranges = np.linalg.norm(offsets, axis=1)
    assert ranges.min() < 0.32
    assert (offsets[:, 1] >= ranges * np.cos(np.radians(15)))[ranges < 2].all()


def test_a_cone_without_a_length_binds_everywhere_and_only_its_own_agent():
    cone = "agents.0.corridor={apex: [-1.5, 0, 0], axis: [1, 0, 0], half_angle_deg: 3}"
    run = flight(HEAD_ON, cone).check_arrived()
    aside = np.linalg.norm(run.states[..., 1:3], axis=2)
    assert (aside[:, 0] <= (run.states[:, 0, 0] + 1.5) * np.tan(np.radians(3))).all()
    assert aside[:, 1].max() > 0.5


def test_a_weak_vehicle_does_not_slow_the_others():
    source = scenario([[-2, 0, 0], [2, 0, 0], [0, 9, 0]], [[2, 0, 0], [-2, 0, 0], [0, 9, 0]])
    weak = "agents.2.vehicle={max_acceleration: 1.0e-6, max_torque: 1.0e-6}"
    times = [flight(source, *mixed).check_arrived().summary["arrival_time"] for mixed in ((), (weak,))]
    assert times[1] <= 1.05 * times[0]
    assert formation_of(source, weak).problem.scheme.max_budget == formation_of(source).problem.scheme.max_budget


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["vehicle.max_speed=0.1", "agents.0.start.velocity=[0.2, 0, 0]"], "above what vehicle.max_speed leaves"),
        (["vehicle.max_speed=0.01", NOISY], "that tracking errors may add"),
        (["world.box_center=[1, 0, 0]"], "there is no box to centre"),
        (["world.box=[1, 3.1, 1]", "vehicle.radius=0.2"], "outside world.box"),
        ([CORRIDOR], "goal cannot be used: it is outside its corridor"),
        ([CORRIDOR, "agents.0.corridor.axis=[0, 0, 0]"], "its axis has no direction"),
        ([CORRIDOR, "agents.0.corridor.half_angle_deg=90"], "must be below 90"),
        (["agents.0.corridor={apex: [0, 0, 0], axis: [1, 0, 0]}"], "give half_angle_deg"),
    ],
)
def test_a_limit_that_cannot_be_kept_is_refused_by_name(settings, message):
    with pytest.raises(BudgetDmpcError, match=message):
        load_scenario(ALONE, settings)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    source = scenario([[0, 2, 0], [1.5, 2, 0]], [[0, 1, 0], [1.5, 2, 0]], steps=8, world={"mean_motion": 0})
    world = "world={box: [3, 3, 3], keep_out: [{center: [1.5, 0, 0], size: [0.01, 2, 2]}]}"
    cone = "agents.0.corridor={apex: [0, 0, 0], axis: [0, 1, 0], half_angle_deg: 10}"
    limits = "vehicle={radius: 0.2, max_speed: 0.5}", "agents.1.vehicle.radius=0.8"
    folder = record(tmp_path_factory.mktemp("limits"), source, world, cone, *limits)
    assert audit(folder).passed
    return folder


@pytest.mark.parametrize(
    ("check", "agent", "change"),
    [
        ("corridor", "sc1", add("states", (3, 0), -0.5)),
        ("speed", "sc1", add("states", (3, 3), 0.6)),
        ("keep_out", "sc2", add("states", (3, 1), -0.3)),
        ("box", "sc2", add("states", (3, 1), 0.3)),
        ("accepted_edge", "sc2", add("states", (3, 0), -0.6)),
    ],
)
def test_the_audit_holds_plans_to_each_limit(folder, tmp_path, check, agent, change):
    assert found(audit(altered(folder, tmp_path / "run", PostSolve, agent, change)), 4, agent, check)


@pytest.mark.parametrize(
    ("broke", "agent", "change"),
    [
        ("corridor", "sc1", add("states", (0, 0), -0.5)),
        ("max_speed", "sc1", add("states", (0, 3), 0.6)),
        ("keep_out", "sc2", add("states", (1, 1), -0.3)),
        ("box", "sc2", add("states", (1, 1), 0.3)),
        ("min_distance to sc2", "sc1", add("states", (1, 0), -0.6)),
    ],
)
def test_the_audit_holds_the_true_states_to_each_limit(folder, tmp_path, broke, agent, change):
    result = audit(altered(folder, tmp_path / "run", Truth, "plant", change, 5))
    assert f"it broke {broke}" in [finding.text for finding in found(result, 4, agent, "true_state")]
