"""Moving goals on loading: what is refused, what is levelled, and where `check` says that they cannot be met."""

import re

import numpy as np
import pytest

from budget_dmpc_ros import BudgetDmpcError, load_scenario
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.scenario.checking.references import reference_lines
from budget_dmpc_ros.scenario.formation import Formation


def points(*rows):
    return [{"time": time, "position": position} for time, *position in rows]


def agent(name, start, **goal):
    return {"name": name, "start": {"position": start}, "goal": goal}


def fleet(*agents, **sections):
    return {"world": {"mean_motion": 0}, "coupling": {"min_distance": 0.6}, "agents": list(agents), **sections}


def spinning(period):
    quarters = [{**point, "orientation_rpy_deg": [0, 0, 90 * n]} for n, point in enumerate(points(*[(0, 0, 0, 0)] * 5))]
    timed = [{**point, "time": period * n / 4} for n, point in enumerate(quarters)]
    return agent("a", [0, 0, 0], trajectory=timed, repeat=True)


def warnings_of(source):
    return [line for line in reference_lines(Formation(load_scenario(source))) if line.startswith("warning")]


LINE = points((0, 0, 0, 0), (20, 4, 0, 0))
A = agent("a", [0, 0, 0], trajectory=LINE)
B = agent("b", [0, 1, 0], relative_to="a", position=[0, 1, 0])
RESTING = agent("a", [0, 0, 0], position=[0, 0, 0])
TURNED = {"orientation_rpy_deg": [0, 0, 9]}
BEHIND_B = {"relative_to": "b", "position": [0, -1, 0]}
SPHERE = {"mean_motion": 0, "keep_out": [{"center": [2, 1, 0], "radius": 0.4}]}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (fleet(agent("a", [0, 0, 0], **BEHIND_B), B), "agents.0.goal.relative_to: .* circle, a -> b -> a"),
        (fleet(A, B, goal_changes=[{"time": 3, "agent": "a", "goal": BEHIND_B}]), "goal_changes.0.goal.* circle"),
        (fleet(agent("b", [0, 0, 0], **BEHIND_B)), "b cannot be relative to itself"),
        (fleet(B), "relative_to: no agent or object is named 'a'"),
        (fleet(agent("a", [0, 0, 0], trajectory=LINE, look_at="a")), "look_at: a cannot look at itself"),
        (fleet(agent("a", [0, 0, 0], trajectory=LINE, look_at="b"), B), "look_at: .* turn in a circle for ever"),
        (
            fleet(
                agent("a", [0, 0, 0], trajectory=LINE, look_at="b"),
                agent("b", [0, 1, 0], position=[0, 1, 0]),
                goal_changes=[{"time": 3, "agent": "b", "goal": B["goal"]}],
            ),
            "goal_changes.0.goal: .* turn in a circle for ever",
        ),
        (fleet(A, agent("b", [0, 1, 0], relative_to="a", position=[0, 0.5, 0])), "0.5 m from a, and b must keep 0.6"),
        (fleet(A, controller={"terminal": "goal"}), "trajectory: this needs controller.terminal: rest"),
        (fleet(RESTING, B, controller={"terminal": "coast"}), "relative_to: this needs controller.terminal: rest"),
        (fleet(agent("a", [0, 0, 0], trajectory=LINE, repeat=True)), "repeat: .* 4 m from its first"),
        (fleet(agent("a", [0, 0, 0], trajectory=LINE[::-1])), "trajectory: at point 1.* must rise"),
        (fleet(agent("a", [0, 0, 0], trajectory=[])), "trajectory: give 1 to"),
        (fleet(agent("a", [0, 0, 0], trajectory=[{"time": 0}])), "trajectory.0.position: this key is required"),
        (fleet(agent("a", [0, 0, 0], trajectory=[LINE[0], LINE[1] | TURNED])), "give all one, or none"),
        (fleet(agent("a", [0, 0, 0], trajectory=[LINE[0] | TURNED], look_at=[1, 1, 1])), "give either look_at"),
        (fleet(agent("a", [0, 0, 0], trajectory=LINE, position=[0, 0, 0])), "give either position or trajectory"),
        (fleet(agent("a", [0, 0, 0], position=[0, 0, 0], repeat=True)), "repeat needs a trajectory"),
        (fleet(agent("a", [0, 0, 0], trajectory=LINE[:1], repeat=1)), "repeat: must be true or false, not a number"),
        (fleet(agent("a", [0, 0, 0], trajectory={"file": "a.csv"})), "trajectory: .* or give the path of a CSV file"),
        (fleet(A, objects=[{"name": "o", "inertia": [0.01, 1, 1.1]}]), "objects.0.inertia: no rigid body has"),
        (fleet(agent("a", [0, 0, 0], position=[0, 0, 0], frame="world")), "frame needs relative_to"),
    ],
)
def test_a_moving_goal_that_cannot_work_is_refused_by_name(source, message):
    with pytest.raises(BudgetDmpcError, match=message):
        load_scenario(source)


def test_repeat_takes_yes_and_a_flat_object_may_have_rounded_moments():
    plate = {"name": "o", "inertia": [0.333, 0.333, 0.667], "start": {"position": [0, 5, 0]}}
    scenario = load_scenario(fleet(agent("a", [0, 0, 0], trajectory=LINE[:1], repeat="yes"), objects=[plate]))
    assert scenario.agents[0].goal.repeat is True


def test_too_long_a_chain_is_refused_with_the_limit():
    links = [agent(f"f{n}", [0, n, 0], relative_to=f"f{n - 1}", position=[0, 1, 0]) for n in range(1, 66)]
    with pytest.raises(BudgetDmpcError, match="f65 has more than 64 leaders"):
        load_scenario(fleet(agent("f0", [0, 0, 0], position=[0, 0, 0]), *links))


def test_a_planar_fleet_levels_its_trajectories_and_offsets():
    tilted = [point | {"orientation_rpy_deg": [20, 0, 40]} for point in LINE]
    follower = agent("b", [0, 1, 0.3], relative_to="a", position=[0, 1, 2], orientation_rpy_deg=[0, 30, 0])
    source = fleet(agent("a", [0, 0, 0.3], trajectory=tilted), follower, vehicle={"planar": True})
    for goal in Formation(load_scenario(source)).goal_schedule.first:
        state = goal.states(7.0)
        assert state[2] == pytest.approx(0.3)
        assert so3.log(state[6:10]) == pytest.approx([0, 0, np.radians(40)])


@pytest.mark.parametrize(("keys", "yaw"), [({}, 50), ({"orientation_rpy_deg": [0, 0, 0]}, 0)])
def test_a_trajectory_keeps_the_start_s_attitude_unless_it_has_its_own_even_when_loaded_again(keys, yaw):
    turned = agent("a", [0, 0, 0], trajectory=LINE, **keys)
    turned["start"]["orientation_rpy_deg"] = [0, 0, 50]
    (goal,) = Formation(load_scenario(load_scenario(fleet(turned)))).goal_schedule.first
    assert so3.log(goal.states(7.0)[6:10]) == pytest.approx([0, 0, np.radians(yaw)])


def test_feasible_references_draw_no_warning():
    assert warnings_of(fleet(A, B)) == []
    assert warnings_of(fleet(spinning(60), B)) == []


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (fleet(A, vehicle={"max_speed": 0.1}), "a's .* from 0.0 to 20.* too fast.* 0.2 m/s, and vehicle.max_speed"),
        (fleet(spinning(3)), "a's .* turns too fast, at up to 2.09 rad/s, and vehicle.max_angular_rate"),
        (fleet(spinning(8), B), "b's .* needs an acceleration of 0.61"),
        (fleet(A, B, world=SPHERE), r"b's .* from [78]\.\d to 12\.\d s: it is inside the keep-out"),
        (fleet(A, world={"mean_motion": 0, "box": [3, 3, 3]}), r"a's .* from 1[45]\.\d to 20.* outside world.box"),
        (fleet(A, agent("c", [3, 0, 0], position=[3, 0, 0])), r"a's .* from 1[12]\.\d to 18\.\d s: .* near to c's"),
        (fleet(A, objects=[{"name": "o", "start": {"position": [2, -3, 0], "velocity": [0, 0.3, 0]}}]), "m of o,"),
        (
            fleet(A, agent("c", [2, 0.7, 0], position=[2, 0.7, 0], look_at="a"), vehicle={"max_angular_rate": 0.1}),
            "sight",
        ),
        (
            fleet(RESTING, B, world=SPHERE, goal_changes=[{"time": 7, "agent": "a", "goal": A["goal"]}]),
            r"b's .* from 1[45]\.\d to 19\.\d s: it is inside the keep-out",
        ),
        (
            fleet(RESTING, B, world=SPHERE, phases=[{"goals": {"a": A["goal"]}}]),
            r"b's .* from [78]\.\d to 12\.\d s of phases.0: it is inside the keep-out",
        ),
    ],
)
def test_check_says_where_and_why_a_reference_cannot_be_met(source, message):
    assert any(re.search(message, line) for line in warnings_of(source))


def test_a_long_run_does_not_make_the_test_of_its_references_coarse():
    (warning,) = warnings_of(fleet(A, B, world=SPHERE, steps=10**8))
    assert re.search(r"b's .* from [78]\.\d to 12\.\d s: it is inside the keep-out", warning)


@pytest.mark.parametrize(
    ("times", "note"), [((0, 1e6), "tested only every 20 s"), ((900, 920), "waits 900 s at its first point")]
)
def test_check_says_if_a_trajectory_is_too_long_to_test_closely_or_begins_late(times, note):
    source = fleet(agent("a", [0, 0, 0], trajectory=points((times[0], 0, 0, 0), (times[1], 1, 0, 0))))
    assert any(note in line for line in reference_lines(Formation(load_scenario(source))))


def test_the_horizon_allows_for_a_brief_dash_in_a_long_trajectory():
    def horizon(duration):
        rows = [(time, 6 * (1 + np.tanh((time - 22.5) / 4)), 0, 0) for time in [*range(60), duration]]
        return load_scenario(fleet(agent("a", [0, 0, 0], trajectory=points(*rows)))).controller.horizon

    assert horizon(6000) == horizon(60) > 40


@pytest.mark.parametrize("section", ["goal_changes", "phases"])
def test_the_horizon_allows_for_a_follower_whose_leader_begins_to_turn_later(section):
    far = agent("b", [8, 0, 0], relative_to="a", position=[8, 0, 0])
    goal = spinning(32)["goal"]
    later = {"goal_changes": {"time": 5, "agent": "a", "goal": goal}, "phases": {"goals": {"a": goal}}}
    assert warnings_of(fleet(RESTING, far, **{section: [later[section]]})) == []


def test_a_run_does_not_wait_for_the_trajectory_that_a_followers_leader_has_given_up():
    source = fleet(A, B, goal_changes=[{"time": 5, "agent": "a", "goal": RESTING["goal"]}])
    timetable = Formation(load_scenario(source)).timetable
    assert timetable.last_event == timetable.step_at(5)


@pytest.mark.parametrize(
    ("yaws", "repeat"), [((0, 180), False), ((0, -180), False), ((30, 210, 390), True), ((0, 180, 0), True)]
)
def test_a_half_turn_goes_the_way_that_it_is_written(yaws, repeat):
    turns = [
        {"time": 10 * number, "position": [0, 0, 0], "orientation_rpy_deg": [0, 0, yaw]}
        for number, yaw in enumerate(yaws)
    ]
    formation = Formation(load_scenario(fleet(agent("a", [0, 0, 0], trajectory=turns, repeat=repeat))))
    middles = 5.0 + 10 * np.arange(len(yaws) - 1)
    rates = formation.goal_schedule.first[0].states(middles)[:, 12]
    assert np.sign(rates).tolist() == np.sign(np.diff(yaws)).tolist()
