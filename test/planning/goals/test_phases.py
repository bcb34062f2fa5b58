import copy
import itertools
from pathlib import Path

import numpy as np
import pytest
from flights import flight, formation_of, scenario

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.planning.goals.claims import Progress
from budget_dmpc_ros.planning.goals.fleet import FleetGoals
from budget_dmpc_ros.planning.goals.phase import assign_slots
from budget_dmpc_ros.planning.goals.phases.director import PhaseDirector
from budget_dmpc_ros.planning.goals.requests import RequestState
from budget_dmpc_ros.scenario.building.phases import read_phase
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet

LINE = [[-1.0, 0, 0], [0, 0, 0], [1.0, 0, 0]]
NEAR = [[1.0, 0.1, 0], [-1.0, 0.1, 0], [0, 0.1, 0]]
SLOW = ["controller.sample_time=2", "vehicle.max_acceleration=0.001", "world.mean_motion=0"]
SAMPLE = {"controller": {"sample_time": 0.1}}


def slots(*positions):
    return [{"position": position} for position in positions]


def mission(*phases, starts=LINE, **sections):
    agents = [{"name": name, "start": {"position": start}} for name, start in zip("abc", starts, strict=False)]
    return copy.deepcopy(
        {"agents": agents, "coupling": {"min_distance": 0.5}, "phases": list(phases)} | SAMPLE | sections
    )


def beginnings(run, agent):
    """Return the step in which an agent first reports each number of phases left."""
    steps = {}
    for frame in run.frames:
        if agent in frame.statuses:
            steps.setdefault(frame.statuses[agent].phases_left, frame.step)
    return steps


def cost(before, after):
    return np.square(np.subtract(before, after)).sum()


def test_line_ring_line_takes_the_cheapest_slots_in_order_and_waits():
    path = Path(__file__).parents[3] / "trials/cases/motion/line_ring_line.yaml"
    run = flight(path).check_arrived()
    began = beginnings(run, 0)
    assert all(beginnings(run, agent) == began for agent in range(6))

    positions = run.states[[0, began[0], -1], :, :3]
    for phase, before, after in zip(load_scenario(path).phases, positions[:-1], positions[1:], strict=True):
        least = min(cost(before, order) for order in itertools.permutations(slot.position for slot in phase.slots))
        assert cost(before, after) == pytest.approx(least, abs=0.01)
    arrived = next(frame.step for frame in run.frames if all(status.arrived for status in frame.statuses.values()))
    assert 20 <= began[0] - arrived <= 22
    assert run.summary["arrival_time"] > 0.1 * began[0]


def test_slots_on_a_leader_are_assigned_from_its_present_attitude_and_not_from_its_goal():
    turned_round = {"b": {"position": [0, 0, 0], "orientation_rpy_deg": [0, 0, 170]}}
    beside = [{"relative_to": "b", "position": [x, 0, 0]} for x in (1, -1)]
    run = flight(mission({"goals": turned_round, "slots": beside}), "steps=25")
    assert run.states[-1, 1, 12] > 0.05
    assert np.linalg.norm(run.states[:, [0, 2], :3], axis=-1) == pytest.approx(1, abs=0.02)


def test_a_blocked_slot_is_taken_only_if_no_other_is_left():
    places = np.array([[0.0, 0, 0], [5, 0, 0]])
    assert assign_slots(places[:1], places, blocked=[0]) == {0: 1}
    assert assign_slots(places, places, blocked=[0]) == {0: 0, 1: 1}


def test_phases_go_on_in_order_through_loss_a_restarted_director_and_a_dead_sync_node():
    crashes = [{"node": "sync", "time": 0.3}, {"node": "a", "time": 1.6, "duration": 0.4}]
    last = {"goals": {"b": {"position": [0, 0.2, 0]}}}
    run = flight(mission({"slots": slots(*NEAR), "wait": 1}, last, faults={"crashes": crashes, "packet_loss": 0.15}))
    assert run.summary["arrived"]
    assert run.states[-1, :, :3] == pytest.approx(np.array([NEAR[1], [0, 0.2, 0], NEAR[0]]), abs=0.01)
    assert len({beginnings(run, agent)[0] for agent in range(3)}) == 1


def test_slots_are_assigned_again_when_the_director_is_written_off():
    phase = {"slots": slots([-0.6, 0.9, 0], [0.5, 0.9, 0], [2.2, 0.9, 0])}
    starts = [[-2.0, 0, 0], [0, 0, 0], [0.6, 0, 0]]
    crashes = [{"node": "a", "time": 0.7}]
    run = flight(mission(phase, starts=starts, steps=70, faults={"crashes": crashes}, vehicle={"max_speed": 0.1}))
    goals = [[frame.statuses[agent].goal[0] for agent in (1, 2)] for frame in (run.frames[10], run.frames[-2])]
    assert goals == [[0.5, 2.2], [-0.6, 0.5]]


def test_slots_may_follow_a_leader_whose_trajectory_counts_from_the_phase():
    path = [{"time": 0, "position": [0, 0, 0]}, {"time": 2, "position": [0, 0.1, 0]}]
    wings = [{"relative_to": "b", "position": [side, 0, 0]} for side in (1, -1)]
    run = flight(mission({"wait": 0.5}, {"goals": {"b": {"trajectory": path}}, "slots": wings})).check_arrived()
    began = beginnings(run, 1)[0]
    assert run.frames[began + 10].statuses[1].goal[1] == pytest.approx(0.05)
    assert run.states[-1, :, :3] == pytest.approx(np.add(LINE, [0, 0.1, 0]), abs=0.01)


def test_a_run_ends_unfinished_if_the_next_phase_waits_for_an_agent_that_cannot_be_written_off():
    source = mission({"wait": 1}, starts=LINE[:2], faults={"crashes": [{"node": "a", "time": 0}]})
    summary = flight(source, *SLOW, "controller.arrival.stuck_after=10").summary
    assert summary["finished"] and not summary["arrived"] and summary["stuck"]


def test_an_agent_on_an_external_plant_needs_neither_start_nor_goal():
    source = mission({"slots": slots(*NEAR)}, plant={"model": "external"}) | {"agents": [{"name": "a"}, {"name": "b"}]}
    resolved = load_scenario(source)
    assert all(agent.standby for agent in resolved.agents)
    assert load_scenario(resolved.model_dump()) == resolved


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (mission(), "a needs `goal"),
        (mission({"slots": slots(*NEAR[:2])}), "there are 2 for 3 agents"),
        (mission({"slots": slots(*NEAR, [0, 0.3, 0])}), "0.2 m from slot 2"),
        (mission({"slots": slots(*NEAR, [9, 0, 0])}, world={"box": [4, 4, 4]}), "could not take this slot"),
        (mission({"goals": {"a": {"position": [9, 0, 0]}}}, world={"box": [4, 4, 4]}), "a's goal cannot be used"),
        (mission({"goals": {"d": {"position": [0, 1, 0]}}}), "no agent is named 'd'"),
        (mission({"goals": {"a": {"position": NEAR[2]}}}), "a and b break min_distance"),
        (
            mission({"goals": {"a": {"position": [0, 1, 0]}}, "slots": slots(*NEAR)}, starts=LINE[:1]),
            "no agent is left",
        ),
        (mission({"wait": 1}, controller={"terminal": "goal"}), "goals can change only"),
        (
            mission(
                *({"goals": {name: {"relative_to": other, "position": [0, 1, 0]}}} for name, other in ("ab", "ba"))
            ),
            "in a circle",
        ),
    ],
)
def test_a_phase_that_cannot_work_is_refused_on_loading(source, message):
    with pytest.raises(ScenarioError, match=message):
        formation_of(source)


def sending(phases, requests, then=None):
    """Return a frame callback that sends `phases`, by step, to the sync node, and keeps their `requests`."""

    def each(fleet, frame):
        if frame.step in phases:
            requests.append(fleet.phases.request(read_phase(phases[frame.step], fleet.formation)))
        if then:
            then(fleet, frame)

    return each


def test_a_sent_phase_ends_the_scenarios_phases_and_outlasts_those_that_are_refused():
    requests = []
    sent = {
        0: {"slots": slots(*NEAR), "wait": 0.3},
        6: {"slots": slots(*NEAR[:2])},
        10: {"goals": {"a": {"position": NEAR[2]}}},
    }
    source = mission({"wait": 0.5}, {"goals": {"a": {"position": [-2, 0, 0]}}}, steps=45)
    run = flight(source, each=sending(sent, requests)).check_arrived()
    assert [request.state for request in requests] == [RequestState.ARRIVED, *[RequestState.REFUSED] * 2]
    assert requests[0].slots == {"a": 1, "b": 2, "c": 0} and requests[0].position_error < 0.01
    assert "2 slot(s) for 3 agents" in requests[1].reason and "break min_distance" in requests[2].reason
    assert run.states[-1, 0, :3] == pytest.approx(NEAR[1], abs=0.01)


def test_a_sent_phase_is_preempted_by_the_next_and_a_cancelled_one_brakes():
    requests = []
    sent = {step: {"goals": {"a": {"position": [-1, far, 0]}}} for step, far in ((0, 4), (5, 5))}

    def cancel(fleet, frame):
        if frame.step == 14:
            fleet.phases.cancel(requests[1])

    run = flight(mission({}, starts=LINE[:1], steps=45), each=sending(sent, requests, cancel)).check_arrived()
    assert [request.state for request in requests] == [RequestState.PREEMPTED, RequestState.CANCELLED]
    assert 0.05 < run.states[-1, 0, 1] < 1.5


def test_a_sent_phase_is_refused_if_one_of_its_agents_is_never_heard():
    requests = []
    source = mission({}, starts=LINE[:2], steps=25, faults={"crashes": [{"node": "b", "time": 0}]})
    flight(source, *SLOW, each=sending({0: {"slots": slots(*NEAR)}}, requests))
    assert (requests[0].state, requests[0].reason) == (RequestState.REFUSED, "nothing is heard of b")


def announced(fleet, phase):
    """Send a phase, and fly until it has been announced. Return its request, and the last sample's statuses."""
    request = fleet.phases.request(read_phase(phase, fleet.formation))
    while request.state == RequestState.PENDING:
        statuses = fleet.sample().statuses
    return request, statuses


@pytest.mark.parametrize("is_cancelled", [False, True])
def test_a_phase_that_has_yet_to_begin_ends_arrival_and_does_not_replace_a_later_goal(is_cancelled):
    fleet = Fleet(formation_of(scenario(LINE[:1], LINE[:1])))
    assert fleet.sample().statuses[0].arrived
    phase, statuses = announced(fleet, {"goals": {"sc1": {"position": [-1, 1, 0]}}})
    assert not statuses[0].arrived
    if is_cancelled:
        fleet.phases.cancel(phase)

    request = fleet.agents[0].request_pose(np.array([-1.0, -1, 0, 0, 0, 0, 1]))
    last = [fleet.sample().statuses[0] for _ in range(9)][-1]
    assert request.state == RequestState.FLYING and last.goal[1] == -1
    assert phase.state == (RequestState.CANCELLED if is_cancelled else RequestState.PREEMPTED)


def test_slots_on_a_leader_that_keeps_its_attitude_are_assigned_by_that_attitude():
    starts = [LINE[0], LINE[2], LINE[1]]
    formation = formation_of(scenario(starts, starts))
    path = {"trajectory": [{"time": 0, "position": [0, 0, 0]}, {"time": 9, "position": [0, 0, 1]}]}
    places = [{"relative_to": "sc3", "position": position} for position in starts[:2]]
    phase = read_phase({"goals": {"sc3": path}, "slots": places}, formation)
    turned_round = {
        agent: Progress(-1, -1, True, 0.0, 0.0, np.r_[start, 0, 0, 1, 0], "") for agent, start in enumerate(starts)
    }
    director = PhaseDirector(FleetGoals(formation.problem, formation.goal_schedule, 3), None, 0.1)
    assert director.cast(phase, 0, turned_round).slots == {0: 1, 1: 0}
