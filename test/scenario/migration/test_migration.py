"""Starts are rectilinear, and files and runs of format 1 keep what they meant."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from flights import formation_of

import budget_dmpc_ros as dmpc
from budget_dmpc_ros.analysis.report import write_report
from budget_dmpc_ros.analysis.report.history import RunHistory
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.record.folder import RunFolder
from budget_dmpc_ros.scenario.loading import bundled_scenarios, dump_scenario

DATA = Path(__file__).parents[2] / "data"
STORED = ["format1", "format1_lossy", "other_computer"]
ORBIT = {"altitude": 550e3, "eccentricity": 0.02, "inclination": 1.2, "mean_anomaly": 0.7}
START = {"position": [30.0, 4000.0, -20.0], "velocity": [0.01, -0.05, 0.02]}


def in_orbit(start=START, object_start=None, **more):
    """Return the settings of one agent and one object on an eccentric orbit."""
    return {
        "steps": 1,
        "vehicle": {"mass": 10, "max_acceleration": 0.01},
        "world": {"orbit": ORBIT},
        "coupling": {"min_distance": 20},
        "controller": {"sample_time": 300},
        "record": {"markers": False},
        "agents": [{"name": "a", "start": start, "goal": {"orbit": {"along_track": 3000}}}],
        "objects": [{"name": "debris", "start": object_start or {"position": [0, 0, 0]}}],
        **more,
    }


def test_a_trailing_object_starts_where_it_is_put_and_stays_on_the_orbit():
    run = dmpc.simulate(DATA / "safety" / "trailer.yaml")
    trailer = run.objects["trailer"]
    assert trailer[0, :6] == pytest.approx([-4.6374, -8016.0142, 0, -0.0175875, 0, 0], abs=1e-7)
    assert run.times[-1] == 5760
    assert trailer[-1, 1] == pytest.approx(-8016.2, abs=0.05)


@pytest.mark.parametrize("stated", [{}, {"format": 2}])
def test_an_agent_starts_where_it_is_put(stated, tmp_path):
    run = dmpc.simulate(in_orbit(**stated), out=tmp_path)
    assert run.states[0, 0, :6] == pytest.approx(START["position"] + START["velocity"], abs=1e-7)
    assert dmpc.audit(tmp_path).passed


def test_a_start_of_format_1_keeps_its_curved_coordinates():
    formation = formation_of(in_orbit(object_start={"position": [0, -9000, 0]}, format=1))
    assert formation.starts[0, :6] == pytest.approx(START["position"] + START["velocity"], abs=1e-7)
    assert formation.objects[0].start[:6] == pytest.approx([0, -9000, 0, 0, 0, 0], abs=1e-7)
    assert formation.scenario.objects[0].start.position[0] < -5
    assert (formation.scenario.format, formation.scenario.recorded_format) == (2, 2)


def test_a_migrated_scenario_is_not_migrated_again():
    scenario = dmpc.load_scenario(in_orbit(format=1))
    assert dmpc.load_scenario(scenario) == scenario
    assert dmpc.load_scenario(yaml.safe_load(dump_scenario(scenario))) == scenario


@pytest.mark.parametrize(
    "changes",
    [
        {"world": {"mean_motion": 0.0011}},
        {
            "agents": [{"name": "a", "start": {"position": [0, 90, 0]}, "goal": {"position": [0, 80, 0]}}],
            "controller": {"sample_time": 1},
        },
    ],
    ids=["no real orbit", "plans that end at rest"],
)
def test_format_1_means_the_same_where_plans_were_rectilinear(changes):
    source = in_orbit() | changes
    assert dmpc.load_scenario(source | {"format": 1}) == dmpc.load_scenario(source)


@pytest.mark.parametrize(("stated", "along_track"), [(2, 0), (1, 0), (1, -700)])
def test_an_object_that_stays_on_the_track_still_bars_goals_near_it(stated, along_track):
    source = in_orbit(object_start={"position": [0, along_track, 0]}, format=stated)
    with pytest.raises(ScenarioError, match="of debris in each orbit"):
        dmpc.load_scenario(source, [f"agents.0.goal.orbit.along_track={along_track + 5}"])


def test_a_start_on_the_far_side_of_the_earth_is_refused():
    with pytest.raises(ScenarioError, match=r"objects\.0\.start\.position: debris starts too far"):
        dmpc.load_scenario(in_orbit(object_start={"position": [-13_856_274, 0, 0]}))


def test_bundled_scenarios_are_of_the_newest_format():
    assert {yaml.safe_load(path.read_text()).get("format", 2) for path in bundled_scenarios().values()} == {2}


@pytest.mark.parametrize("name", STORED)
def test_a_stored_run_of_format_1_opens_audits_and_reports(name, tmp_path):
    folder = shutil.copytree(DATA / name, tmp_path / name)
    run = dmpc.load_run(folder)
    assert (run.certified, run.summary["format"], run.scenario.recorded_format) == (True, 1, 1)
    assert dmpc.audit(folder).findings == ()
    assert RunHistory(folder).summary["certified"]
    assert "<h1>Certified</h1>" in write_report(folder).read_text("utf-8")


def test_a_stored_run_flies_again_from_the_same_states_and_writes_format_2(tmp_path):
    stored = dmpc.load_run(DATA / "other_computer")
    again = dmpc.simulate(dmpc.load_scenario(DATA / "other_computer" / "scenario.yaml", ["steps=1"]), out=tmp_path)
    assert np.abs(again.states[0] - stored.states[0]).max() < 1e-7
    assert np.abs(again.objects["far"][0] - stored.objects["far"][0]).max() < 1e-7
    assert stored.scenario.agents[0].start.position == pytest.approx(stored.states[0, 0, :3], abs=1e-7)
    assert yaml.safe_load((tmp_path / "scenario.yaml").read_text())["format"] == 2
    assert RunFolder(tmp_path).summary()["format"] == RunFolder(tmp_path).scenario.recorded_format == 2
    assert dmpc.audit(tmp_path).passed


def test_a_run_cannot_claim_the_older_format_for_its_margins(tmp_path):
    dmpc.simulate(dmpc.load_scenario("gather3", ["steps=1"]), out=tmp_path)
    scenario = tmp_path / "scenario.yaml"
    scenario.write_text(scenario.read_text().replace("format: 2", "format: 1"))
    assert {"scenario.yaml", "packet"} <= set(dmpc.audit(tmp_path).counts)


def test_a_newer_run_is_refused_by_its_format(tmp_path):
    folder = shutil.copytree(DATA / "format1", tmp_path / "run")
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"format": 3}))
    with pytest.raises(dmpc.BudgetDmpcError, match="newer release"):
        dmpc.load_run(folder)
    scenario = folder / "scenario.yaml"
    scenario.write_text(scenario.read_text().replace("format: 1", "format: 3"))
    with pytest.raises(dmpc.BudgetDmpcError, match="format: 3 is newer than this release"):
        dmpc.audit(folder)
