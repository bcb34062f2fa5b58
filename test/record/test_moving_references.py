"""What the summary, the console, the report and rviz show of references that move."""

import json

import numpy as np
import pytest
from rclpy.serialization import deserialize_message
from visualization_msgs.msg import MarkerArray

import budget_dmpc_ros as dmpc
from budget_dmpc_ros.analysis.report import write_report
from budget_dmpc_ros.record.console import ProgressPrinter
from budget_dmpc_ros.record.drawing.scene import Scene
from budget_dmpc_ros.record.folder import RunFolder
from budget_dmpc_ros.record.statistics import statistics_for


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return dmpc.simulate(dmpc.load_scenario("leader_follower", ["steps=15"]), tmp_path_factory.mktemp("moving"))


def report_of(folder):
    """The text of a run's report above its data, and that data."""
    text, _, rest = write_report(folder).read_text("utf-8").partition('<script id="data" type="application/json">')
    return text, json.loads(rest.partition("</script>")[0])


def test_the_references_of_a_run_are_the_trajectorys_states(run):
    trajectory = RunFolder(run.folder).formation.goal_schedule.first[0]
    assert run.references[:, 0, :3] == pytest.approx(trajectory.states(run.times[:-1])[:, :3])
    assert run.certified and dmpc.audit(run.folder).passed


def test_the_final_errors_compare_a_moving_reference_with_the_state_of_its_own_instant(run):
    final_errors = run.summary["final_position_error"], run.summary["final_attitude_error"]
    assert final_errors == pytest.approx(run.reference_errors[-1].mean(axis=0))


def test_the_console_gives_the_errors_from_moving_references(run, capsys):
    stored = RunFolder(run.folder)
    statistics = statistics_for(stored.formation)
    printer = ProgressPrinter(stored.formation.problem.coupling, stored.formation.timetable)
    for frame in stored.frames():
        statistics.add(frame)
        printer.progress(frame, statistics)
    printer.summary(run.summary, run.folder)
    assert f"formation error {run.summary['formation_error']['rms_position']:.3g} m rms" in capsys.readouterr().out


def test_the_report_charts_the_formation_error_and_replays_the_references(run):
    text, data = report_of(run.folder)
    chart = next(chart for chart in data["charts"] if chart["key"] == "formation_distance")
    assert chart["data"][1]["y"][1:-1] == pytest.approx(run.formation_errors[1:, 1, 0], rel=1e-4)
    assert "Reference error" in text
    rms = run.summary["agents"]["right"]["reference_error"]["rms_position"]
    assert f'<th scope="row">right</th><td>{1e3 * rms:.4g} mm</td>' in text

    (replay,) = data["replay"]["runs"]
    assert replay["tracking"][9] == [0, 1, 2, 3]
    assert np.array(replay["goals"][replay["goalOf"][9]]) == pytest.approx(run.references[9], abs=1e-4)


def test_the_report_marks_where_each_phase_begins(tmp_path):
    agents = [{"name": "a", "start": {"position": [0, 0, 0]}}]
    source = {"coupling": {"min_distance": 1}, "agents": agents, "phases": [{"wait": 1}, {}], "steps": 30}
    folder = dmpc.simulate(source, tmp_path / "run").folder
    frames = [frame for frame in RunFolder(folder).frames() if frame.statuses]
    steps = [next(frame.step for frame in frames if frame.statuses[0].phases_left == left) for left in (1, 0)]
    times = pytest.approx(np.array(steps) * RunFolder(folder).formation.sample_time)

    _, data = report_of(folder)
    moments = data["replay"]["runs"][0]["moments"]
    assert [moments["phase 0"], moments["phase 1"]] == times
    assert [line["x0"] for line in data["charts"][0]["layout"]["shapes"]] == times


def test_rviz_shows_the_path_of_a_reference_and_joins_it_to_its_vehicle(run):
    stored = RunFolder(run.folder)
    scene = Scene(stored.formation.problem, stored.formation.vehicles, stored.scenario.plant)
    for frame in stored.frames():
        scene.add(frame)
    (marker,) = [m for m in deserialize_message(scene.markers(0), MarkerArray).markers if m.ns == "references"]
    points = np.array([[point.x, point.y, point.z] for point in marker.points])
    for position in (run.references[0, 0, :3], run.references[-1, 0, :3], run.states[-1, 0, :3]):
        assert np.linalg.norm(points - position, axis=1).min() < 1e-6
