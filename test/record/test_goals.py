"""Every figure compares a state with the goal of the same instant."""

import re
from pathlib import Path

import numpy as np
import pytest
from flights import flight, formation_of, scenario
from scipy.spatial.transform import Rotation

import budget_dmpc_ros as dmpc
from budget_dmpc_ros.analysis.report.history import RunHistory
from budget_dmpc_ros.record.console import ProgressPrinter
from budget_dmpc_ros.record.statistics import statistics_for

LOOK_ERROR = Path(__file__).parents[1] / "data" / "safety" / "look_error.yaml"


def pointing_error(state, sight):
    ahead = Rotation.from_quat(state[6:10]).apply([1, 0, 0])
    return np.arctan2(np.linalg.norm(np.cross(ahead, sight)), ahead @ sight)


def test_the_final_attitude_error_on_an_orbit_is_the_last_pointing_error(tmp_path):
    run = dmpc.simulate(LOOK_ERROR, out=tmp_path)
    errors = [pointing_error(state, -state[:3]) for state in run.states[:, 0]]
    assert errors[-1] < 1e-4
    assert run.summary["final_attitude_error"] == pytest.approx(errors[-1], abs=1e-12)
    assert RunHistory(tmp_path).series["goal_angle"][:, 0] == pytest.approx(errors, abs=1e-12)


@pytest.mark.parametrize("planar", [False, True])
def test_on_the_way_to_a_pose_the_line_of_sight_starts_at_the_vehicle(planar):
    point = np.array([0.5, 1.0, 0.4])
    source = scenario([[0, 0, 0]], [{"position": [3, 0, 0], "look_at": point.tolist()}], steps=6)
    run = flight(source, f"vehicle.planar={planar}")
    last = run.states[-1, 0]
    sight = (point - last[:3]) * [1, 1, not planar]
    assert run.summary["final_attitude_error"] == pytest.approx(pointing_error(last, sight), abs=1e-12)


@pytest.mark.parametrize("time", [0, 90])
def test_the_goal_of_a_dead_agent_moves_on_along_its_orbit(time):
    crash = f"faults.crashes=[{{time: {time}, node: a}}]"
    summary = flight(LOOK_ERROR, "steps=8", "agents.0.goal.look_at=null", crash).summary
    assert summary["final_position_error"] < 1e-6


def test_progress_on_a_real_orbit_compares_states_and_goals_in_one_frame(capsys):
    place = {"orbit": {"along_track": 60e3}}
    source = scenario([place], [place], steps=1, world={"orbit": {"altitude": 550e3}}, controller={"sample_time": 300})
    formation = formation_of(source)
    first = flight(source).frames[0]
    statistics = statistics_for(formation)
    statistics.add(first)
    ProgressPrinter(formation.problem.coupling, formation.timetable).progress(first, statistics)
    assert first.states[0, 0] < -200
    assert float(re.search(r"furthest (\S+) m", capsys.readouterr().out)[1]) < 1e-6
