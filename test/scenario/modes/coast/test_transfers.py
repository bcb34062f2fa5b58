"""Relative orbits in a file, the settings that are derived for them, and what is refused."""

import re

import numpy as np
import pytest
from flights import HEAD_ON, flight, formation_of

from budget_dmpc_ros import BudgetDmpcError, load_scenario
from budget_dmpc_ros.cli.main import main
from trials.scenarios.transfers import MEAN_MOTION, TRANSFER_CASES, helix, mission

PAIR = mission([({"along_track": 100}, {"along_track": 200}), ({"along_track": -100}, helix(40))], 2, chief=True)


@pytest.mark.parametrize(
    ("orbit", "state"),
    [
        ({"along_track": 7, "in_plane": 50, "cross_track": 100, "cross_track_phase_deg": 90}, [0, 107, 100, 50, 0, 0]),
        ({"relative_elements": [100, 0, 0, 0, 50]}, [0, 100, -50, 0, 0, 0]),
        ({"projected_circle": 100, "phase_deg": 90}, [50, 0, 100, 0, -100, 0]),
        ({"relative_elements": [7, 10, 20, 30, 40]}, [-10, 7 - 40, -40, -20, 20, 30]),
    ],
)
def test_each_way_of_describing_an_orbit_gives_its_state(orbit, state):
    formation = formation_of(mission([(orbit, orbit)], 1))
    for states in (formation.starts, formation.goals):
        assert states[0, :6] == pytest.approx(np.multiply(state, [1, 1, 1, MEAN_MOTION, MEAN_MOTION, MEAN_MOTION]))


def test_an_orbit_as_a_goal_chooses_the_defaults_of_coasting():
    scenario = load_scenario(PAIR, ["controller.transfer_time=null"])
    controller = scenario.controller
    assert (controller.terminal, controller.sample_time, scenario.plant.on_silence) == ("coast", 30, "coast")
    assert controller.transfer_time == pytest.approx(2 * 5712, abs=30)
    assert load_scenario(scenario) == scenario

    weak = load_scenario(PAIR, ["controller.transfer_time=null", "vehicle.max_acceleration=4.0e-6"]).controller
    assert weak.transfer_time > 3 * 5712
    assert weak.horizon > controller.horizon


def test_check_prints_the_textbook_delta_v_of_a_move_along_the_track(capsys):
    """Moving d along the track in k whole orbits costs nd / 3πk."""
    assert main(["check", str(TRANSFER_CASES["along_track"])]) == 0
    least = float(re.search(r"The least Δv is ([\d.]+) m/s", capsys.readouterr().out)[1])
    assert least == pytest.approx(MEAN_MOTION * 500 / (6 * np.pi), rel=0.02)


def test_too_short_a_transfer_time_is_refused_with_the_shortest_that_works():
    with pytest.raises(BudgetDmpcError, match=r"controller.transfer_time: sc. cannot reach") as refusal:
        load_scenario(PAIR, ["controller.transfer_time=300"])
    least = float(re.search(r"the shortest that would do is (\d+) s", str(refusal.value))[1])
    with pytest.raises(BudgetDmpcError, match="cannot reach"):
        load_scenario(PAIR, [f"controller.transfer_time={least - 30}"])
    assert (
        flight(PAIR, f"controller.transfer_time={least}", "objects=[]").check_arrived().summary["arrival_time"] <= least
    )


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (
            "agents.0.goal.orbit={along_track: 0, in_plane: 44, cross_track: 44, cross_track_phase_deg: 90}",
            "the ellipses of sc2 and sc1 break min_distance",
        ),
        ("agents.0.goal.orbit={in_plane: 5, cross_track: 50}", "comes within 10.* m of chief"),
        ("coupling.max_distance=250", "break max_distance"),
        ("world.keep_out=[{center: [40, 0, 0], size: [2, 2, 2]}]", "its ellipse breaks the keep_out"),
        ("world.box=[30, 300, 100]", "its ellipse breaks the box"),
        ("vehicle.max_speed=0.09", "its ellipse breaks the max_speed"),
        ("agents.0.goal={position: [5, 200, 0]}", "takes fuel for ever"),
        ("agents.0.goal={position: [0, 200, 5]}", "takes fuel for ever"),
        ("agents.0.goal.position=[0, 1, 0]", "not both"),
        ("agents.0.goal={look_at: [0, 0, 0]}", "not both|give position"),
        ("agents.1.goal.orbit.projected_circle=3", "different ways of describing an orbit"),
        ("controller.terminal=rest", "agents.0.goal: this needs controller.terminal: coast"),
        ("world.mean_motion=0", "must be that of an orbit"),
        ("vehicle.planar=true", "vehicle.planar: under controller.terminal: coast"),
        ("controller.integrator=semi_implicit", "must be exact"),
        ("controller.budget.rule=regrowing", "must be directional"),
        ("coupling.graph=ring", "must protect all pairs"),
        ("coupling.between_samples=false", "must be true"),
        ("coupling.passive_safety=1.0e+6", "at most 20 orbits"),
        ("controller.sample_time=1000", "at most a radian"),
        ("faults={crashes: [{node: sc1, time: 0}], write_offs: [{agent: sc1, time: 90}]}", "a write-off needs"),
    ],
)
def test_a_setting_that_cannot_work_between_orbits_is_refused(setting, message):
    with pytest.raises(BudgetDmpcError, match=message):
        load_scenario(PAIR, [setting])


def test_passive_safety_allows_for_the_gravity_that_the_model_lacks():
    """10 km out, a vehicle without thrust drifts 270 m an orbit."""
    far = mission([[{"along_track": y}] * 2 for y in (10_000, 9726)], 1, passive=True)
    assert load_scenario(far)
    with pytest.raises(BudgetDmpcError, match="passive_safety"):
        load_scenario(far, ["plant.model=continuous"])


@pytest.mark.parametrize("key", ["coupling.passive_safety", "controller.transfer_time"])
def test_keys_for_transfers_are_refused_when_plans_end_at_rest(key):
    with pytest.raises(BudgetDmpcError, match=f"{key}: this needs controller.terminal: coast"):
        load_scenario(HEAD_ON, [f"{key}=100"])
