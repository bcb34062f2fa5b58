import numpy as np
import pytest
from flights import flight, formation_of, scenario

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.problem.goals import read_orbit_goal

PARKED = [[-1, 0, 0], [1, 0, 0]]
BASE = scenario(PARKED, PARKED, world={"box": [4, 4, 4], "keep_out": [{"center": [0, 2, 0], "radius": 0.5}]})
UNREACHABLE = [
    ([0, 2, 0.1], "inside the keep-out"),
    ([0, 5, 0], "outside world.box"),
    ([1, 0.2, 0], "sc1 and sc2 break min_distance"),
]


def sending_goals(requests):
    """Return a frame callback that sends goals as the topic would. `requests` is {step: [(agent, position)]}."""

    def each(fleet, frame):
        for agent, position in requests.get(frame.step, ()):
            fleet.agents[agent].request_pose(np.array([*position, 0, 0, 0, 1.0]))

    return each


def test_timed_changes_are_judged_together_and_the_run_waits_for_them():
    changes = [{"time": 5, "agent": f"sc{n + 1}", "goal": {"position": PARKED[1 - n]}} for n in range(2)]
    run = flight(BASE | {"goal_changes": changes}).check_arrived()
    assert run.states[-1, :, :3] == pytest.approx(np.array(PARKED[::-1]), abs=0.01)
    assert run.summary["arrival_time"] > 5 and not run.summary["notes"]


@pytest.mark.parametrize(("position", "reason"), UNREACHABLE)
def test_an_unreachable_timed_goal_is_refused_and_the_old_one_stays(position, reason):
    run = flight(
        BASE | {"goal_changes": [{"time": 0.3, "agent": "sc1", "goal": {"position": position}}]}
    ).check_arrived()
    assert reason in run.summary["notes"][0]
    assert run.states[-1, 0, :3] == pytest.approx(PARKED[0])


@pytest.mark.parametrize(("position", "reason"), [*UNREACHABLE, ([np.nan, 0, 0], "not finite")])
def test_an_unreachable_goal_by_topic_is_refused_and_the_old_one_stays(position, reason):
    run = flight(BASE, "steps=20", each=sending_goals({1: [(0, position)]}))
    assert run.summary["certified"] and reason in run.summary["notes"][0]
    statuses = [frame.statuses[0] for frame in run.frames[2:-1]]
    assert not any(status.arrived for status in statuses)
    assert reason in statuses[-1].refused and statuses[-1].stuck == statuses[-1].refused
    assert run.states[-1, 0, :3] == pytest.approx(PARKED[0])


def test_two_agents_swap_although_their_goals_come_half_a_second_apart():
    run = flight(BASE, "steps=90", each=sending_goals({1: [(0, PARKED[1])], 5: [(1, PARKED[0])]})).check_arrived()
    assert run.states[-1, :, :3] == pytest.approx(np.array(PARKED[::-1]), abs=0.01)


def test_two_agents_never_take_one_goal():
    run = flight(BASE, "steps=20", each=sending_goals({1: [(0, [0, -1, 0]), (1, [0, -1, 0])]}))
    assert run.summary["certified"] and run.states[-1, :, :3] == pytest.approx(np.array(PARKED))
    assert any("break min_distance" in note for note in run.summary["notes"])


def test_a_restarted_agent_finds_the_goal_that_it_was_sent():
    run = flight(
        BASE,
        "steps=90",
        "faults.crashes=[{node: sc1, time: 1.5, duration: 1}]",
        each=sending_goals({1: [(0, [-2, -1, 0])]}),
    )
    assert run.states[-1, 0, :3] == pytest.approx([-2, -1, 0], abs=0.01)


def test_a_restarted_agent_still_looks_at_its_point_after_a_refused_goal():
    point = [5.0, 0.0, 0.0]
    overrides = f"agents.0.goal.look_at={point}", "faults.crashes=[{node: sc1, time: 2.5, duration: 0.5}]"
    run = flight(BASE, "steps=40", *overrides, each=sending_goals({1: [(0, PARKED[1])]}))
    assert any("break min_distance" in note for note in run.summary["notes"])
    assert run.frames[-2].statuses[0].look_at.tolist() == point


def test_an_orbit_is_refused_by_a_fleet_whose_plans_end_at_rest():
    formation = formation_of(BASE)
    with pytest.raises(ScenarioError, match="an orbit needs"):
        read_orbit_goal({"orbit": {"along_track": 1.0}}, formation.scenario.world, formation.problem.orbits)


def test_the_papers_terminal_set_refuses_a_new_goal():
    summary = flight("main_adaptive", each=sending_goals({1: [(0, [1.5, 0, 0])]})).summary
    assert summary["certified"] and "terminal: goal" in summary["notes"][0]


@pytest.mark.parametrize("seed", range(3))
def test_arbitrary_goals_at_arbitrary_times_never_void_the_certificate(seed):
    random = np.random.default_rng(seed)
    requests = {step: [(random.integers(3), random.uniform(-1, 1, 3))] for step in range(0, 60, 3)}
    starts = [[-0.8, 0, 0], [0, 0, 0], [0.8, 0, 0]]
    run = flight(scenario(starts, starts, steps=70), each=sending_goals(requests))
    assert run.summary["certified"] and run.summary["min_distance"] >= 0.7
    assert len({tuple(status.goal) for status in run.statuses}) > 5


@pytest.mark.parametrize("by_topic", [False, True])
@pytest.mark.parametrize(("graph", "is_taken"), [("[]", True), ("ring", False)])
def test_a_goal_near_another_is_refused_only_if_the_graph_protects_the_pair(graph, is_taken, by_topic):
    near = [1, 0.2, 0]
    changes = [] if by_topic else [{"time": 0.1, "agent": "sc1", "goal": {"position": near}}]
    each = sending_goals({0: [(0, near)]} if by_topic else {})
    run = flight(BASE | {"goal_changes": changes}, f"coupling.graph={graph}", "steps=14", each=each)
    assert (run.frames[-2].statuses[0].goal[:3].tolist() == near) == is_taken
    assert any("break min_distance" in note for note in run.summary["notes"]) != is_taken
