"""The report's verdict and data, on real runs."""

import json
import re
import shutil

import numpy as np
import plotly.graph_objects as go
import pytest

from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.analysis.report import charts, replay, write_report
from budget_dmpc_ros.analysis.report.history import AgentEvent, RunHistory
from budget_dmpc_ros.analysis.report.thinning import extreme_indices, intervals, replay_frames
from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.record.folder import RunFolder, RunWriter, create_folder
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.fleet import RUN_ID, Fleet
from budget_dmpc_ros.simulation.run import fly


def flown(folder, *settings, watcher=None):
    formation = Formation(load_scenario("gather3", ["steps=20", *settings]))
    fly(Fleet(formation), create_folder(folder, formation.scenario), watcher)
    return folder


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    return flown(tmp_path_factory.mktemp("good"), "coupling.graph=complete", "controller.budget.rule=regrowing")


@pytest.fixture(scope="module")
def failed(tmp_path_factory):
    return flown(
        tmp_path_factory.mktemp("failed"),
        "faults.pushes=[{time: 0.7, agent: sc2, displacement: [0.3, 0, 0]}]",
        "faults.crashes=[{time: 2.1, node: sc3}]",
        "faults.reject_solver_at=[2]",
    )


def read(*folders):
    """The page's verdicts, its text before the scripts, and its data."""
    text, _, rest = write_report(folders).read_text("utf-8").partition('<script id="data" type="application/json">')
    data = json.loads(rest.partition("</script>")[0])
    return re.findall("<h1>(.*?)</h1>", text), text, {chart["key"]: chart for chart in data["charts"]} | data


def test_the_replay_has_the_shapes_and_the_corridors(tmp_path):
    replay = read(simulate(load_scenario("station", ["steps=2", "goal_changes=[]"]), tmp_path).folder)[2]["replay"]
    corners, cone = (np.array(replay["runs"][0][key]) for key in ("keepOutCorners", "corridorCorners"))
    assert len(corners) > 300 and (replay["low"] <= corners).all() and (corners <= replay["high"]).all()
    assert np.linalg.norm(cone - [0, 9, 0], axis=1).max() == pytest.approx(7, abs=0.01)


def test_a_transfer_has_its_planes_its_burns_and_its_fuel(tmp_path):
    run = simulate(load_scenario("canx", ["goal_changes=[]", "controller.sample_time=200", "plant={}"]), tmp_path)
    _, text, data = read(run.folder)
    assert (
        data["in_plane"]["data"][0]["x"] == pytest.approx(run.states[:, 0, 1], rel=4e-3)  # along the curve
        and data["cross_plane"]["plane"]
    )
    spent, least = (trace["y"][-1] for trace in data["fuel"]["data"])
    assert (spent, least) == pytest.approx([run.summary["delta_v_axes"], run.summary["least_delta_v"]], rel=1e-3)
    assert sum(np.abs(trace["y"]).sum() for trace in data["burns"]["data"] if trace["meta"] == 0) == pytest.approx(
        1e3 * spent, rel=1e-3
    )
    assert "times the least" in text and "budget" not in data


def rewritten(source, folder, change):
    """A copy of a run, recorded again after `change` has had each frame."""
    run = RunFolder(source)
    writer = RunWriter(create_folder(folder, run.formation.scenario), run.formation, RUN_ID)
    for frame in run.frames():
        change(frame)
        writer.add(frame)
    writer.close(True)
    return folder


def test_charts_show_what_was_recorded(good):
    verdicts, _, data = read(good)
    summary = RunFolder(good).summary()
    frames = list(RunFolder(good).frames())
    assert verdicts == ["Certified"]
    closest, limit = data["closest"]["data"]
    assert min(closest["y"]) == pytest.approx(summary["min_distance"], rel=1e-4)
    assert limit["y"] == [0.7, 0.7]
    assert data["step_time"]["data"][-1]["y"] == pytest.approx([140, 140])
    for key, figure in (("delta_v", "mean_delta_v"), ("goal_distance", "final_position_error")):
        assert np.mean([line["y"][-1] for line in data[key]["data"]]) == pytest.approx(summary[figure], rel=1e-4)
    second = {line["name"]: line["y"][:-1] for line in data["budget"]["data"] if line["meta"] == 1}
    for name in ("budget", "cap", "measured_update"):
        recorded = [getattr(frame.statuses[1], name) for frame in frames[:-1]]
        assert second[name.replace("_", " ")] == pytest.approx(
            [v if np.isfinite(v) else None for v in recorded], rel=1e-4
        )
    assert data["replay"]["runs"][0]["poses"][9][2] == pytest.approx(
        frames[9].states[2, [0, 1, 2, 6, 7, 8, 9]], abs=1e-4
    )
    for chart in data["charts"]:
        go.Figure(chart["data"], chart["layout"])  # raises at a key that Plotly does not know


def test_a_failed_run_lists_its_failures_and_faults(failed):
    verdicts, text, data = read(failed)
    assert verdicts == ["Not certified"]
    assert all(failure in text for failure in RunFolder(failed).summary()["failures"])
    rows = data["timeline"]["layout"]["yaxis"]["ticktext"]
    bars = data["timeline"]["data"][0]
    starts = {rows[row]: start for row, start in zip(bars["y"][::-1], bars["base"][::-1], strict=True)}
    assert starts["fallback"] == starts["injected rejection"] == 0.28
    assert starts["missing from record"] == starts["injected crash"] == 2.1
    assert starts["uncertified"] == pytest.approx(starts["injected push"], abs=0.15)
    assert data["replay"]["runs"][0]["uncertified"][17] == [1, 2]


def test_the_fleets_budget_line_does_not_hide_an_agent_over_its_cap(good):
    run = RunHistory(good)
    run.series["measured_update"][5] = [0.1, 0, 0]
    run.series["cap"][5, 2] = 1e-3
    chart = next(chart for chart in charts.charts({"run": run}) if chart["key"] == "budget")
    cap = next(line for line in chart["data"] if (line["name"], line["meta"]) == ("cap", "fleet"))
    assert (cap["y"][5], cap["text"][5]) == (1e-3, "sc3")


def test_with_hyperplanes_the_budget_chart_shows_the_nearest_hyperplane_and_no_cap(tmp_path):
    folder = flown(tmp_path, "coupling.graph=complete")
    lines = {line["name"]: line["y"][:-1] for line in read(folder)[2]["budget"]["data"] if line["meta"] == 1}
    recorded = [frame.statuses[1].shift_reserve for frame in list(RunFolder(folder).frames())[:-1]]
    assert set(lines) == {"budget", "measured update", "nearest hyperplane"}
    assert lines["nearest hyperplane"] == pytest.approx(recorded, rel=1e-4)


def test_the_report_calls_a_stopped_run_not_finished(tmp_path):
    assert read(flown(tmp_path, watcher=lambda frame, _: frame.step == 3))[0] == ["Not finished"]


def test_a_summary_cannot_certify_a_failed_record(good, failed, tmp_path):
    folder = shutil.copytree(failed, tmp_path / "run")
    shutil.copy(good / "summary.json", folder)
    verdicts, text, _ = read(folder)
    assert verdicts == ["Not certified"]
    assert "summary.json gives certified as True" in text


def test_a_cut_off_record_or_a_lost_summary_is_not_certified(good, tmp_path):
    folder = shutil.copytree(good, tmp_path / "run")
    (folder / "run.mcap").write_bytes((good / "run.mcap").read_bytes()[:-30])
    verdicts, text, _ = read(folder)
    assert verdicts == ["Not certified"]
    assert "run.mcap is cut off" in text
    shutil.copy(good / "run.mcap", folder)
    (folder / "summary.json").unlink()
    assert read(folder)[0] == ["Not finished"]


def test_unknown_states_are_gaps_and_packet_text_is_escaped(good, tmp_path):
    def change(frame):
        if frame.step in (0, 7):
            frame.states[: 3 if frame.step else 1] = np.nan
        if frame.statuses:
            frame.statuses[0].notes = ["<i>note"]
            frame.statuses[1].stuck = "<i>blocked"

    verdicts, text, data = read(rewritten(good, tmp_path, change))
    assert verdicts == ["Not certified"]
    assert "sc1: &lt;i&gt;note" in text
    assert "sc2: &lt;i&gt;blocked" in text
    assert data["replay"]["runs"][0]["poses"][7] == [None] * 3
    assert data["closest"]["data"][0]["y"][7] is None


def test_runs_of_one_name_are_overlaid_and_told_apart(good, failed, tmp_path):
    folders = shutil.copytree(good, tmp_path / "a" / "run"), shutil.copytree(failed, tmp_path / "b" / "run")
    verdicts, _, data = read(*folders, folders[0])
    assert verdicts == ["Certified", "Not certified"]
    assert [line["name"] for line in data["goal_distance"]["data"]] == ["a/run", "b/run"]
    worst = RunHistory(failed).series["goal_distance"].max(axis=1)
    assert data["goal_distance"]["data"][1]["y"] == pytest.approx(worst, rel=1e-4)
    assert write_report(folders) == folders[0] / "report.html"


def test_the_report_command_prints_the_path_or_says_why_it_cannot_write(failed, tmp_path, capsys):
    assert main(["report", str(failed)]) == 0
    assert capsys.readouterr().out == f"{failed / 'report.html'}\n"
    assert main(["report", str(failed), str(tmp_path)]) == 2
    assert "is not a run folder" in capsys.readouterr().err
    folder = shutil.copytree(failed, tmp_path / "run", ignore=shutil.ignore_patterns("*.html"))
    (folder / "report.html").mkdir()
    assert main(["report", str(folder)]) == 2
    assert "cannot write" in capsys.readouterr().err
    (folder / "run.mcap").write_bytes(b"")
    assert main(["report", str(folder)]) == 2
    assert "nothing to report" in capsys.readouterr().err


def test_thinning_keeps_extremes_gaps_and_single_faults():
    values = np.random.default_rng(0).normal(size=10_007)
    values[[1234, 1235, 1236, 10_005]] = 9, -9, np.nan, 8
    kept = extreme_indices(values, 100)
    assert {0, 1234, 1235, 1236, 10_005, 10_006} <= set(kept)
    assert len(kept) <= 302
    assert intervals(np.isin(np.arange(10_000), [5, 6, 50, 7000]), 100) == [(5, 50), (7000, 7000)]


def stretched(folder, steps, agents):
    """The history of a run as if it had more steps and agents, each with noise of its own."""
    run = RunHistory(folder)
    noise = np.random.default_rng(0).random
    rows = np.arange(steps) % len(run.time)
    columns = np.arange(agents) % 3
    run.steps = np.arange(steps)
    run.time = np.arange(steps) * 0.14
    run.closest_distance = run.closest_distance[rows] + noise(steps)
    run.closest_pair = run.closest_pair[rows]
    run.poses, run.goals, run.events = (table[rows][:, columns] for table in (run.poses, run.goals, run.events))
    run.is_tracking = run.is_tracking[rows][:, columns]
    run.objects = run.objects[rows]
    run.series = {name: noise((steps, agents)) for name in run.series}
    run.size = agents
    run.names = [f"sc{agent}" for agent in range(agents)]
    return run


def test_a_thinned_replay_keeps_the_closest_approach_and_every_fault(good):
    run = stretched(good, 5000, 3)
    run.closest_distance[3333] = 0.1
    run.events[[1111, 4001], 1] = AgentEvent.UNCERTIFIED
    assert {0, 1111, 3333, 4999} <= set(replay_frames(run, 50))
    shown = replay.replay_data({"run": run})["runs"][0]
    assert shown["uncertified"][np.searchsorted(shown["steps"], 4001, side="right") - 1] == [1]


def test_the_size_of_the_report_is_bounded_for_long_runs_and_large_fleets(good, tmp_path, monkeypatch):
    def size(steps, agents):
        monkeypatch.setattr("budget_dmpc_ros.analysis.report.page.RunHistory", lambda _: stretched(good, steps, agents))
        return write_report([tmp_path]).stat().st_size

    most_lines = size(10_000, charts.MAX_AGENT_LINES)
    assert most_lines < 15e6
    assert size(20_000, charts.MAX_AGENT_LINES) < 1.05 * most_lines
    assert size(2000, 100) < 15e6


def test_objects_write_offs_and_latency_are_shown_only_where_there_are_any(good, tmp_path):
    chief = "objects=[{name: chief, start: {position: [0, 0, 9]}}]"
    faults = "faults={latency: 0.01, crashes: [{node: sc2, time: 0.2}]}"
    simulate(load_scenario("translate3", [chief, faults, "steps=8"]), tmp_path / "run")
    _, text, data = read(tmp_path / "run")
    assert "Written off: sc2; of the other 2, 2 passed" in text and "chief: closest approach" in text
    assert data["replay"]["runs"][0]["names"][-1] == "chief" and data["latency"]["data"][0]["y"][0] == pytest.approx(10)
    assert "written off" in data["timeline"]["layout"]["yaxis"]["ticktext"] and "object_gap" in data
    assert not {"latency", "object_gap"} & read(good)[2].keys()
