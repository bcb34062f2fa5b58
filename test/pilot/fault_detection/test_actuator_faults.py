"""An outside force is resisted, and only actuators that do not follow their commands are cut."""

from pathlib import Path

import numpy as np
import pytest
from pilot.lab import Lab, wrong_yaw_sensor

import budget_dmpc_ros as dmpc
from trials.faults import gusts

GUST_THEN_WALL = Path(__file__).parents[2] / "data" / "safety" / "gust_then_wall.yaml"
THRUST = 0.36


def cruise(*faults, goal=(3, 3, 3), steps=50, out=None, **sections):
    scenario = {
        "steps": steps,
        "world": {"mean_motion": 0},
        "coupling": {"min_distance": 0.7},
        "controller": {"sample_time": 0.2},
        "plant": {"model": "continuous"},
        "faults": {"vehicle": list(faults)},
        "agents": [{"name": "a", "start": {"position": [0, 0, 0]}, "goal": {"position": list(goal)}}],
    }
    return dmpc.simulate(scenario | sections, out=out)


def cut_step(run):
    """Return the step at which the thrust was first cut, or None. An alarm reads "step 12, a: ..."."""
    for alarm in run.summary["alarms"]:
        if "thrust is cut" in alarm:
            return int(alarm.split()[1].rstrip(","))
    return None


def test_a_gust_leaves_sound_thrusters_on_and_the_vehicle_out_of_the_wall():
    run = dmpc.simulate(GUST_THEN_WALL)
    assert run.summary["arrived"]
    assert run.states[:, 0, 0].max() < 3.1
    assert not any("cut" in alarm or "late" in alarm for alarm in run.summary["alarms"])


@pytest.mark.parametrize("seed", [76, 94])
def test_a_seeded_gust_leaves_the_vehicle_at_its_goal(seed):
    scenario = gusts.gust_scenario(seed)
    run = dmpc.simulate(scenario)
    states = run.states[:, 0]
    assert not any("thrust is cut" in alarm for alarm in run.summary["alarms"])
    assert gusts.wall_clearance(scenario, states[:, 0]) > 0
    assert np.linalg.norm(states[-1, :3] - gusts.GOAL) <= gusts.PARKED_DISTANCE
    assert np.linalg.norm(states[-1, 3:6]) <= gusts.PARKED_SPEED


def test_a_lasting_tailwind_does_not_carry_the_vehicle_past_its_goal():
    run = cruise({"time": 1, "acceleration": [THRUST / 2, 0, 0]}, goal=(3, 0, 0), steps=90)
    assert run.states[:, 0, 0].max() < 3.1
    assert run.summary["arrived"]


@pytest.mark.parametrize("duration", [0.8, 1.0, 1.2, None])
def test_a_headwind_that_stops_the_vehicle_dead_is_not_taken_for_dead_thrusters(duration):
    run = cruise({"time": 0.4, "duration": duration, "acceleration": [-0.9 * THRUST, 0, 0]}, goal=(3, 0, 0), steps=25)
    assert run.inputs[2:6, 0, 0].min() < 0  # it was probed
    assert cut_step(run) is None


@pytest.mark.parametrize(("speed", "every"), [(0.15, 2), (0.15, 3), (0.3, 5)])
def test_a_parked_vehicle_that_is_pushed_brakes_without_a_cut(speed, every):
    agents = "agents=[{name: a, goal: {position: [-1, 0, 0]}}, {name: b, goal: {position: [1, 0, 0]}}]"
    lab = Lab(agents, "controller.sample_time=0.1", every=every).run(1.5)
    lab.bodies[0].state[4] += speed
    lab.run(1.5 + 12 * speed)
    assert not lab.nodes[0].alarms
    assert lab.states[-1, 0, 4] < 0


def test_a_vehicle_with_a_dead_axis_brakes_along_the_others_and_its_audit_allows_that(tmp_path):
    run = cruise({"time": 1, "force_share": [0, 1, 1]}, out=tmp_path)
    since = cut_step(run)
    assert np.abs(run.states[since, 0, 4:6]).min() > 0.1
    assert np.abs(run.states[-1, 0, 4:6]).max() < 1e-3
    assert np.abs(run.inputs[since:, 0, 0]).max() < 1e-9
    assert not {"claim", "command"} & set(dmpc.audit(tmp_path).counts)


def test_an_axis_that_fails_while_it_brakes_is_cut_too():
    run = cruise({"time": 1, "force_share": [0, 1, 1]}, {"time": 3, "force_share": [1, -1, 1]}, goal=(9, 9, 9))
    assert cut_step(run) < 15
    assert np.abs(run.inputs[25:, 0, :2]).max() < 1e-9
    assert abs(run.states[-1, 0, 5]) < 1e-3


def test_a_vehicle_that_cannot_turn_still_brakes():
    agents = [
        {
            "name": "a",
            "start": {"position": [0, 0, 0]},
            "goal": {"position": [9, 0, 0], "orientation_rpy_deg": [0, 0, 170]},
        }
    ]
    run = cruise({"torque_share": [1, 1, 0]}, agents=agents)
    assert run.states[cut_step(run), 0, 3] > 0.1
    assert abs(run.states[-1, 0, 3]) < 1e-3


def test_a_weak_thruster_that_follows_its_commands_is_not_cut():
    run = cruise({"force_share": [0.6, 0.6, 0.6]}, goal=(2, 0, 0), steps=80)
    assert cut_step(run) is None
    assert np.abs(run.states[-1, 0, :3] - [2, 0, 0]).max() < 0.02


def test_a_thruster_that_is_dead_one_way_is_cut():
    lab = Lab(every=4)
    lab.bodies[0].thrusters = lambda time, wrench: np.array([min(wrench[0], 0.0), *wrench[1:]])
    assert lab.run(8).alarm_time("thruster dead") < 8


def test_between_orbits_a_faulty_vehicle_is_never_braked_or_reversed():
    agents = [{"name": "a", "start": {"orbit": {"along_track": 0}}, "goal": {"orbit": {"cross_track": 300}}}]
    run = cruise(
        {"force_share": [1, 1, 0]},
        agents=agents,
        steps=60,
        world={"mean_motion": 0.0011},
        vehicle={"max_acceleration": 0.0008},
        coupling={"min_distance": 10},
        controller={"sample_time": 60, "transfer_time": 3000},
        plant={"model": "nominal"},
    )
    since = cut_step(run)
    assert not run.inputs[since:].any()
    assert run.inputs[:since, 0, 2].min() * run.inputs[:since, 0, 2].max() > -1e-12


@pytest.mark.parametrize(
    ("degrees", "noise", "sample_time", "every"),
    [(45, 0.0005, 0.4, 1), (90, 0.001, 0.4, 1), (180, 0.0005, 0.4, 3), (180, 0.0005, 0.1, 3)],
)
def test_a_wrong_yaw_is_cut_within_a_second_on_an_external_plant(degrees, noise, sample_time, every):
    lab = Lab(f"controller.sample_time={sample_time}", noise=noise, every=every)
    lab.bodies[0].sensor = wrong_yaw_sensor(degrees)
    lab.run(1.7)
    assert lab.last_thrust_time() <= lab.alarm_time("is its yaw wrong") < 1.0
    assert np.linalg.norm(lab.states[-1, 0, 3:6]) < 0.05
