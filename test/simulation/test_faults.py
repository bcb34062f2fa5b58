"""Whole flights under network faults, model errors and pushes."""

import numpy as np
import pytest
from flights import HEAD_ON, flight, formation_of, scenario

from budget_dmpc_ros.simulation.network_faults import FaultyLink

NOISY = "plant={model: continuous, mass_error: 0.1, noise: {position: 0.001, attitude: 0.002, acceleration: 0.01}}"


def is_certified(frame):
    has_all_statuses = len(frame.statuses) == len(frame.states)
    return has_all_statuses and all(status.certified for status in frame.statuses.values())


def verdicts(run):
    """Return for each step whether every agent certified it."""
    return [is_certified(frame) for frame in run.frames[:-1]]


def test_a_link_loses_delays_and_repeats_as_told_and_is_seeded():
    formation = formation_of(HEAD_ON, "faults={packet_loss: 0.2, delay: 0.3, duplication: 0.1, after: 1.4}")

    def new_link():
        return FaultyLink("sc1", formation.scenario.faults, formation.timetable, seed=0)

    def draw_delays(link):
        return [link.delays("sc2", 10) for _ in range(4000)]

    first = draw_delays(new_link())
    second = draw_delays(new_link())
    assert first == second
    assert np.bincount(list(map(len, first))) / 4000 == pytest.approx([0.2, 0.72, 0.08], abs=0.02)
    assert 0.29 < max(max(delays, default=0) for delays in first) <= 0.3
    assert new_link().delays("sc2", 9) == (0.0,)


def test_swap6_arrives_at_20_percent_loss():
    summary = flight("swap6", "steps=null", "faults.packet_loss=0.2").check_arrived().summary
    assert summary["missed_packets"] > 500
    assert summary["arrival_time"] <= 2.5 * flight("swap6", "steps=null").summary["arrival_time"]


def test_delay_and_duplication_cost_only_time():
    flight(HEAD_ON, "faults={delay: 0.03, duplication: 0.3, packet_loss: 0.05}").check_arrived()


def test_a_fleet_that_is_cut_off_stops_stays_put_and_says_why():
    run = flight(HEAD_ON, "faults={packet_loss: 1, after: 2}")
    assert run.summary["certified"]
    assert not run.summary["arrived"]
    assert len(run.summary["stuck"]) == 2
    assert np.abs(run.states[15, :, 3:6]).max() > 0.2
    assert np.abs(run.states[50:] - run.states[50]).max() < 1e-10


def test_the_manoeuvre_completes_certified_after_an_outage():
    fault = "faults.partitions=[{nodes: [sc1], time: 2, duration: 5}]"
    assert flight(HEAD_ON, fault).check_arrived().summary["fallbacks"] > 20


def test_a_crashed_agent_rejoins_but_the_run_is_not_certified():
    run = flight("swap6", "steps=null", "faults.crashes=[{node: sc2, time: 4, duration: 3}]")
    assert run.summary["arrived"]
    assert not run.summary["certified"]
    assert run.summary["min_distance"] >= 0.7
    assert "sc2: its packets are missing" in run.summary["failures"][0]
    assert np.abs(run.states[49, 1, 3:6]).max() < 1e-6  # its vehicle braked by itself
    assert all(verdicts(run)[:28])
    assert not any(verdicts(run)[29:58])
    assert all(verdicts(run)[62:])


def test_a_run_ends_when_an_agent_never_comes_back():
    summary = flight(HEAD_ON, "faults.crashes=[{node: sc2, time: 1}]").summary
    assert summary["finished"]
    assert not summary["certified"]
    assert "no shift from sc2" in summary["stuck"]["sc1"]


@pytest.mark.parametrize("seed", [0, 1])
def test_swap6_arrives_within_its_bounds_on_a_noisy_plant_with_mass_error(seed):
    summary = flight("swap6", "steps=null", NOISY, f"seed={seed}").check_arrived().summary
    assert summary["min_distance"] >= 0.7
    assert summary["min_execution_slack"] > 0
    assert 1e-3 < summary["max_tracking_error"] <= formation_of("swap6", NOISY).problem.tracking.position


def test_a_swap_across_100_m_arrives_certified_on_basilisk():
    formation = formation_of("orbit_swap")
    assert formation.scenario.plant.model == "basilisk"
    assert np.linalg.norm(formation.goals[:, :3] - formation.starts[:, :3], axis=1).max() >= 100
    flight("orbit_swap").check_arrived()


def test_the_papers_controller_with_a_tracking_bound_is_certified_on_a_real_plant():
    assert not flight("main_adaptive", "plant.model=continuous").summary["certified"]
    bounds = "controller.tracking_bound=null", "controller.integrator=exact"
    assert flight("main_adaptive", "plant.model=continuous", *bounds).summary["certified"]


def test_a_run_that_can_never_be_certified_still_ends():
    summary = flight(
        HEAD_ON, NOISY, "controller.tracking_bound=0", "controller.arrival.stuck_after=30", "controller.sample_time=1"
    ).summary
    assert summary["finished"]
    assert not summary["certified"]
    assert summary["stuck"]


def test_a_tracking_bound_that_is_too_small_is_reported_not_widened():
    summary = flight(HEAD_ON, NOISY, "controller.tracking_bound=0.006", "steps=30").summary
    assert not summary["certified"]
    assert "beyond the tracking bound" in summary["failures"][0]


PARKED = [[0, 0, 0], [1.0, 0, 0], [2.0, 0, 0]]
WORLD = {"box": [3, 2, 2], "keep_out": [{"center": [0, 1.2, 0], "radius": 0.5}]}


@pytest.mark.parametrize(
    "push",
    [
        "velocity: [0.8, 0, 0]",
        "displacement: [0.7, 0, 0]",
        "displacement: [1, 0, 0]",
        "displacement: [0, 1.1, 0]",
        "velocity: [0, 0, 1.6]",
    ],
)
@pytest.mark.parametrize("plant", ["plant.model=nominal", NOISY])
def test_after_a_push_agents_part_and_become_certified_again(push, plant):
    run = flight(scenario(PARKED, PARKED, world=WORLD), plant, f"faults.pushes=[{{agent: sc1, time: 0.5, {push}}}]")
    certified = verdicts(run)
    assert all(certified[:4])
    assert not certified[4]
    assert all(certified[-10:])
    assert run.summary["arrived"]
    assert not run.summary["certified"]


def test_mending_one_edge_does_not_break_another():
    pair = [[0, 0, 0], [0.73, 0, 0]]
    run = flight(
        scenario(pair, pair, coupling={"max_distance": 0.8}),
        "faults.pushes=[{agent: sc2, time: 3, displacement: [0.3, 0, 0]}]",
    )
    assert not run.summary["certified"]
    assert run.summary["min_distance"] >= 0.7
    assert all(verdicts(run)[-10:])
    assert run.summary["arrived"]


def test_a_tumble_at_long_samples_is_stopped():
    def spin(fleet, frame):
        if frame.step == 2:
            fleet.plant.states[0, 10:] += [1, 1, 0.5]

    settings = {
        "vehicle": {"inertia": [10, 20, 28], "max_torque": 0.5},
        "world": {"mean_motion": 0},
        "controller": {"sample_time": 5},
    }
    run = flight(scenario([[0, 0, 0]], [[0, 0, 0]], steps=70, **settings), each=spin)
    assert all(np.isfinite(frame.shifts[0].states).all() for frame in run.frames[:-1])
    assert not all(verdicts(run))
    assert all(verdicts(run)[-5:])


@pytest.mark.parametrize(("gap", "clear"), [(0.9, True), (0.73, False)])
def test_silence_is_certified_only_if_the_papers_ellipsoids_cannot_meet(gap, clear):
    pair = [[0, 0, 0], [gap, 0, 0]]
    parked = scenario(pair, pair, steps=4, controller={"terminal": "goal"})
    assert flight(parked).summary["certified"]
    assert {status.certified for status in flight(parked, "faults.packet_loss=1").statuses} == {clear}


def test_after_a_push_agents_become_certified_again_under_the_papers_terminal_set():
    run = flight("main_adaptive", "steps=70", "faults.pushes=[{agent: sc1, time: 0.5, velocity: [-0.4, 0, 0]}]")
    assert not verdicts(run)[4]
    assert all(verdicts(run)[-10:])
    assert run.summary["arrived"]


def test_a_planar_vehicle_keeps_to_its_body_axis_limits():
    run = flight("air_bearing", "plant.model=continuous").check_arrived()
    commands = np.array([status.command for status in run.statuses])
    assert not commands[:, 2:5].any()
    assert np.linalg.norm(commands[:, :2], axis=1).max() <= 0.1685 * 2**0.5


def test_agents_with_different_vehicles_arrive_within_their_own_limits():
    source = scenario(
        [[-1.2, 0, 0], [1.2, 0, 0]], [[1.2, 0, 0], {"position": [-1.2, 0, 0], "orientation_rpy_deg": [50, 0, 20]}]
    )
    source["agents"][1]["vehicle"] = {"mass": 30, "inertia": [4, 5, 3], "max_acceleration": 0.15}
    run = flight(source, "plant.model=continuous").check_arrived()
    assert max(np.abs(frame.statuses[1].command[:3]).max() for frame in run.frames[:-1]) <= 0.15
    assert run.states[-1, 1, :3] == pytest.approx([-1.2, 0, 0], abs=0.02)
