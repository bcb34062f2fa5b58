"""The fleet goes on past a slow radio, a dead agent and a dead sync node."""

import dataclasses

import numpy as np
import pytest
from analysis.audit.records import record
from flights import HEAD_ON, flight, scenario

from budget_dmpc_ros import BudgetDmpcError, audit, load_scenario
from budget_dmpc_ros.certificate.hold import BETWEEN_REPLANS, NO_LEASE
from budget_dmpc_ros.certificate.packets import Release
from budget_dmpc_ros.scenario.checking.advice import scenario_warnings
from budget_dmpc_ros.scenario.formation import Formation
from trials.faults.deaths import ON_SILENCE, death_scenario, fly_death

TRIANGLE = np.array([[2.0, 0, 0], [-1, 1.7321, 0], [-1, -1.7321, 0]])
SWAP = scenario(TRIANGLE, -TRIANGLE)
LAB = "plant={model: continuous, sensor_rate: 50, source: pose, on_silence: %s, noise: {position: 0.0005}}"


def crash(name, time, duration="null"):
    return f"faults.crashes=[{{node: {name}, time: {time}, duration: {duration}}}]"


def check_survivors_arrive(summary, *dead):
    living = [own for name, own in summary["agents"].items() if name not in dead]
    assert all(own["certified_steps"] == summary["steps"] and own["arrived"] for own in living), summary
    assert summary["written_off"] == list(dead)
    assert not summary["certified"]
    return summary


@pytest.mark.parametrize(("samples", "most"), [(0.19, 1.5), (0.21, 1.5), (0.6, 1.5), (1.0, 2.0), (2.5, 3.0)])
def test_network_latency_delays_arrival_gradually_and_is_measured(samples, most):
    quick, slow = (flight(SWAP, "controller.sample_time=0.1", f"faults.latency={0.1 * n}") for n in (0, samples))
    assert slow.check_arrived().summary["arrival_time"] <= most * quick.summary["arrival_time"]
    assert slow.statuses[-1].latency == pytest.approx(0.1 * samples)
    assert quick.statuses[-1].latency == 0
    assert any(status.held == BETWEEN_REPLANS for status in slow.statuses) == (samples >= 1)


def test_the_record_of_a_slow_radio_passes_its_audit(tmp_path):
    assert audit(record(tmp_path, SWAP, "faults={latency: 0.35, packet_loss: 0.1}", "steps=60")).passed


@pytest.mark.parametrize("source", [SWAP, "main_adaptive"])
@pytest.mark.parametrize("fault", [crash("sync", 0.3), "faults.partitions=[{nodes: [sync], time: 0.3}]"])
def test_without_the_sync_node_flight_resumes_in_the_next_sample(source, fault):
    run = flight(source, fault, "steps=12")
    assert run.summary["certified"]
    assert not any(status.held for status in run.statuses if status.step > 3)
    assert not any(status.missed_deadline for status in run.statuses if status.step > 3)


def test_barrier_failover_ends_when_the_sync_node_is_back():
    active = []
    flight(
        SWAP,
        crash("sync", 1, 1),
        each=lambda fleet, _: active.append([agent.receiver.failover.active for agent in fleet.agents]),
    ).check_arrived()
    assert all(active[10])
    assert not np.any(active[:8])
    assert not np.any(active[22:])


def test_a_sync_node_that_relays_stale_bounding_spheres_is_refused():
    def prepare(fleet):
        send = fleet._send
        first_spheres = []

        def with_stale_spheres(packet):
            if not isinstance(packet, Release):
                return packet
            if not first_spheres:
                first_spheres.append(packet.balls)
            return dataclasses.replace(packet, balls=first_spheres[0]) if packet.balls.size else packet

        def lying(packets, *rest):
            send([with_stale_spheres(packet) for packet in packets], *rest)

        fleet._send = lying

    run = flight(scenario([[-3, 0, 0], [3, 0, 0]], [[3, 0, 0], [-3, 0, 0]]), prepare=prepare).check_arrived()
    assert "it misreports this agent's bounding sphere" in run.summary["notes"][0]


def test_the_crash_of_a_distant_agent_holds_the_others_for_two_samples():
    far = [[0, 1000, 0]]
    run = flight(scenario([*TRIANGLE, *far], [*-TRIANGLE, *far], steps=90), crash("sc4", 1))
    check_survivors_arrive(run.summary, "sc4")
    assert [frame.step for frame in run.frames[:-1] if frame.statuses[0].held] == [8, 9]
    assert run.summary["notes"][0] == "step 10, sc1: it goes on without sc4"


@pytest.mark.parametrize("law", ON_SILENCE)
@pytest.mark.parametrize("seed", [1, 2])
def test_the_others_go_round_a_dead_agent(law, seed):
    outcome = fly_death(death_scenario(seed, law))
    assert outcome.closest_to_dead >= 1
    assert outcome.closest_among_living >= 1
    assert outcome.certified
    assert outcome.arrived_or_blocked


RAMMED = scenario(
    [[-3, 0, 0], [1.5, 0.1, 0], [0, 3, 0]],
    [[-0.1, 0, 0], [1.5, 0.1, 0], [0, 3, 0]],
    steps=150,
    world={"mean_motion": 0},
)


@pytest.mark.parametrize("plant", ["plant.on_silence=coast", LAB % "coast"])
def test_a_parked_agent_dodges_a_vehicle_that_coasts_at_it_and_returns(plant):
    run = flight(RAMMED, plant, crash("sc1", 2.5))
    assert run.states[-1, 0, 0] > 4
    assert np.abs(run.states[-1, 0, 1:3]).max() < 0.3
    assert check_survivors_arrive(run.summary, "sc1")["min_distance"] >= 0.7


@pytest.mark.parametrize("plant", ["plant.on_silence=follow", LAB % "follow"])
def test_a_vehicle_that_follows_comes_to_rest_where_its_last_plan_does(plant):
    run = flight(SWAP, plant, crash("sc2", 1.5), "steps=150")
    assert np.allclose(run.states[-1, 1, :3], run.frames[10].plans[1].states[-13:-10], atol=0.01)
    assert check_survivors_arrive(run.summary, "sc2")["min_distance"] >= 0.7


def test_a_restarted_agent_lets_its_vehicle_finish_the_plan_that_it_follows():
    run = flight(SWAP, "plant.on_silence=follow", crash("sc2", 1.5, 0.3))
    planned = run.frames[10].plans[1].states.reshape(-1, 13)
    assert np.allclose(run.states[10 : 10 + len(planned), 1], planned, atol=1e-9)
    assert run.summary["arrived"]
    assert not run.summary["written_off"]
    assert run.summary["min_distance"] >= 0.7


def test_an_agent_whose_goal_a_dead_agent_blocks_says_so_and_stops():
    places = [[0, 0, 0], [3, 0, 0], [0, 3, 0]]
    blocked = scenario(places, [[-3, 0, 0], [0, 0, 0], [0, 3, 0]], steps=120, world={"mean_motion": 0})
    run = flight(blocked, crash("sc1", 0.1))
    assert run.summary["stuck"] == {"sc2": "its goal is blocked by sc1"}
    assert run.summary["min_distance"] >= 0.7
    assert max(np.abs(frame.statuses[1].command).max() for frame in run.frames[100:-1]) < 1e-3


def test_the_survivor_of_two_agents_goes_on_only_after_the_operators_write_off():
    run = flight(HEAD_ON, crash("sc2", 1.5), "faults.write_offs=[{agent: sc2, time: 4}]", "steps=120")
    assert all(frame.statuses[0].held for frame in run.frames[12:38])
    assert not run.frames[38].statuses[0].held
    check_survivors_arrive(run.summary, "sc2")


def test_the_last_of_three_agents_goes_on_after_the_operator_writes_off_both_others():
    crashes = "faults.crashes=[{node: sc2, time: 0.5}, {node: sc3, time: 0.5}]"
    write_offs = "faults.write_offs=[{agent: sc2, time: 1}, {agent: sc3, time: 2}]"
    check_survivors_arrive(flight(SWAP, crashes, write_offs, "steps=120").summary, "sc2", "sc3")


@pytest.mark.parametrize(("apart", "plant"), [(0.705, "nominal"), (0.8, "continuous, noise: {position: 0.002}")])
def test_an_agent_that_cannot_prove_its_distance_to_a_dead_neighbour_backs_away_when_it_must(apart, plant):
    places = [[0, 0, 0], [apart, 0, 0], [0, 5, 0]]
    later = "[{agent: sc2, time: 9, goal: {position: [-3, 0, 0]}}]"
    settings = f"plant={{on_silence: follow, model: {plant}}}", "faults.latency=0.05", f"goal_changes={later}"
    run = flight(scenario(places, places, steps=170, world={"mean_motion": 0}), *settings, crash("sc1", 3))
    own = [frame.statuses[1] for frame in run.frames[:-1]]
    assert all(status.certified for status in own[:64] + own[120:])
    assert own[63].arrived
    assert own[-1].arrived
    assert run.summary["min_distance"] >= 0.7


TRAIN = scenario(
    [[0, y, 0] for y in (0, 1.5, 3)], [[12, y, 0] for y in (0, 1.5, 3)], steps=90, world={"mean_motion": 0}
)
STREAM = "plant={model: continuous, sensor_rate: 50, noise: {position: 0.0005, velocity: 0.001}}"
CUT = "faults.partitions=[{nodes: [sc1], time: 3}]"


@pytest.mark.parametrize(
    "faults",
    [
        ["faults.partitions=[{nodes: [sc1], time: 1.399, duration: 0.28}, {nodes: [sc1], time: 1.819}]"],
        [STREAM, CUT, "faults.sensor=[{agent: sc1, time: 5.05, duration: 0.08, offset: [0, 0, 1]}]"],
        [STREAM, CUT, "faults.sensor=[{agent: sc1, time: 3.6, duration: 0.3, frozen: true}]"],
    ],
)
def test_the_reachable_tube_of_a_written_off_agent_that_stays_in_it_is_never_dropped(faults):
    run = flight(TRAIN, "coupling.max_distance=4", *faults)
    assert run.summary["certified"]
    assert run.summary["written_off"] == ["sc1"]


@pytest.mark.parametrize("samples", [2.86, 3.2, 4.5, 6.0])
@pytest.mark.parametrize("apart", [1.5, 20])
def test_no_latency_up_to_six_samples_stops_near_or_distant_agents(samples, apart):
    pair = scenario([[0, 0, 0], [apart, 0, 0]], [[0, 2, 0], [apart, 2, 0]], steps=150)
    flight(pair, f"faults.latency={0.14 * samples}").check_arrived()


def test_the_operators_write_off_lapses_when_the_agent_is_heard_again():
    run = flight(HEAD_ON, crash("sc2", 0.5, 3), "faults.write_offs=[{agent: sc2, time: 1}]")
    assert run.summary["arrived"]
    assert run.summary["notes"][-1].endswith("sc2 is no longer written off")
    assert all(status.certified for status in run.frames[-2].statuses.values())


@pytest.mark.parametrize(
    ("settings", "message"),
    [((crash("sc2", 2),), "sc2 is alive at 1 s"), ((crash("sc2", 0), "controller.terminal=goal"), "terminal: rest")],
)
def test_a_write_off_of_a_living_agent_or_without_terminal_rest_is_refused(settings, message):
    with pytest.raises(BudgetDmpcError, match=message):
        load_scenario(HEAD_ON, [*settings, "faults.write_offs=[{agent: sc2, time: 1}]"])


def test_in_a_partition_only_the_majority_moves_and_the_whole_run_is_certified(tmp_path):
    cut = "faults.partitions=[{nodes: [sc2, sync], time: 1.5, duration: 8}]"
    run = flight(SWAP, cut).check_arrived()
    during = run.frames[16:66]
    assert all(frame.statuses[1].source == "shift" and frame.statuses[1].held for frame in during)
    assert during[-1].statuses[0].written_off.tolist() == [1]
    assert any(f.statuses[0].source != "shift" for f in during)
    assert audit(record(tmp_path, SWAP, cut)).passed


def test_in_an_even_partition_every_agent_holds_and_none_is_written_off():
    places = np.array([[0, 0, 0], [1, 0, 0], [0, 50, 0], [1, 50, 0]])
    run = flight(
        scenario(places, np.add(places, [0, 0, 5]), steps=30), "faults.partitions=[{nodes: [sc1, sc2], time: 1}]"
    )
    assert run.frames[8].statuses[0].held == NO_LEASE
    assert run.summary["certified"]
    assert all(status.held and not status.written_off.size for status in run.statuses if status.step >= 8)


@pytest.mark.parametrize("push", ["velocity: [0.5, 0, 0]", "velocity: [0.9, 0.1, 0]", "displacement: [0.75, 0, 0]"])
@pytest.mark.parametrize("cause", ["partition", "order"])
def test_two_holding_agents_that_are_pushed_too_close_move_apart(push, cause):
    places = [[0, 0, 0], [0.9, 0, 0], [0, 3, 0], [0, 6, 0], [0, 9, 0]]
    faults = [f"faults.pushes=[{{agent: sc1, time: 3, {push}}}]"]
    if cause == "partition":
        faults.append("faults.partitions=[{nodes: [sc1, sc2], time: 1}]")

    def hold_if_ordered(fleet):
        for agent in fleet.agents:
            agent.holding = cause == "order"

    run = flight(
        scenario(places, places, steps=110, world={"mean_motion": 0}),
        *faults,
        prepare=hold_if_ordered,
    )
    assert run.summary["min_distance"] < 0.7
    assert 0.7 <= np.linalg.norm(np.diff(run.states[-1, :2, :3], axis=0)) < 3


def test_two_agents_that_pass_through_each_other_between_samples_are_uncertified_and_were_warned():
    long = "world.mean_motion=0", "controller={terminal: goal, sample_time: 2}"
    source = scenario([[2, 0, 0], [-2, 0, 0]], [[-2, 0, 0], [2, 0, 0]])
    summary = flight(source, *long).summary
    assert not summary["certified"]
    assert summary["failures"] == ["step 1, sc1: broke min_distance to sc2 by 0.7"]
    assert [own["certified_steps"] for own in summary["agents"].values()] == [summary["steps"] - 1] * 2
    assert "in one sample" in scenario_warnings(Formation(load_scenario(source, long)))[0]
    assert not any("in one sample" in line for line in scenario_warnings(Formation(load_scenario("main_adaptive"))))
