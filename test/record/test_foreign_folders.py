"""A run folder that somebody sent is data: reading it runs no code of its own, and stays inside it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from flights import HEAD_ON

import budget_dmpc_ros as dmpc
from budget_dmpc_ros.analysis.report.history import RunHistory
from budget_dmpc_ros.cli.main import main

PLUGIN = """
import pathlib
from budget_dmpc_ros import BudgetRule, PairConstraint

pathlib.Path(__file__).with_name("imported").touch()

class Level(PairConstraint):
    per_metre = 1.0
    def value(self, first, second):
        return first[:, 2] - second[:, 2] - 0.5

class Modest(BudgetRule):
    def request(self, context):
        return 0.02
"""
CONSTRAINT = "coupling.custom=[{type: 'sent_plugin:Level', pairs: [[sc1, sc2]]}]"
TETRAHEDRON = "v 0 5 0\nv 1 5 0\nv 0 6 0\nv 0 5 1\nf 1 2 3\nf 1 2 4\nf 1 3 4\nf 2 3 4\n"
FILES = ["scenario.yaml", "states.csv", "summary.json", "run.mcap"]


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    """A folder on the import path. Its module leaves the file `imported` there."""
    folder = tmp_path / "plugins"
    folder.mkdir()
    (folder / "sent_plugin.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(folder)
    yield folder
    sys.modules.pop("sent_plugin", None)


def sent(tmp_path, *overrides):
    """A run, as it is on a computer that has not imported its plug-ins."""
    run = dmpc.simulate(dmpc.load_scenario(HEAD_ON, ["steps=3", "record.markers=false", *overrides]), tmp_path / "run")
    sys.modules.pop("sent_plugin", None)
    (tmp_path / "plugins" / "imported").unlink(missing_ok=True)
    return run.folder


def edit(folder, old, new):
    path = folder / "scenario.yaml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_audit_imports_constraints_only_if_allowed(plugins, tmp_path, capsys):
    folder = sent(tmp_path, CONSTRAINT)
    assert main(["audit", str(folder)]) == 2
    message = capsys.readouterr().err
    assert "sent_plugin:Level" in message and "--allow-plugins" in message
    with pytest.raises(dmpc.BudgetDmpcError, match="sent_plugin:Level"):
        dmpc.audit(folder)
    assert not (plugins / "imported").exists()
    assert main(["audit", str(folder), "--allow-plugins"]) == 0
    assert (plugins / "imported").exists()


def test_the_report_and_load_run_never_import_and_name_what_they_left_out(plugins, tmp_path):
    folder = sent(tmp_path, CONSTRAINT, "controller.budget.rule=sent_plugin:Modest")
    run = dmpc.load_run(folder)
    assert run.certified and run.scenario.coupling.custom[0].type == "sent_plugin:Level"
    assert main(["report", str(folder)]) == 0
    page = (folder / "report.html").read_text("utf-8")
    assert "<h1>Certified</h1>" in page and "has not checked" in page and "<li>sent_plugin:Level</li>" in page
    assert not (plugins / "imported").exists()


def test_the_report_keeps_a_stored_failure_of_a_constraint_that_it_cannot_check(plugins, tmp_path):
    folder = sent(tmp_path, CONSTRAINT)
    failed = {"certified": False, "certified_steps": 2, "failures": ["step 2, sc1: broke sent_plugin:Level"]}
    (folder / "summary.json").write_text(json.dumps(dmpc.load_run(folder).summary | failed))
    history = RunHistory(folder)
    assert {key: history.summary[key] for key in failed} == failed
    assert history.record_problems == []


def test_the_audit_needs_no_budget_rule(plugins, tmp_path):
    folder = sent(tmp_path, "controller.budget.rule=sent_plugin:Modest")
    assert dmpc.audit(folder).passed and dmpc.audit(folder, allow_plugins=True).passed
    assert not (plugins / "imported").exists()


def test_a_module_that_exits_cannot_pass_the_audit(plugins, tmp_path, capsys):
    folder = sent(tmp_path, CONSTRAINT)
    (plugins / "sent_plugin.py").write_text("raise SystemExit(0)")
    assert main(["audit", str(folder), "--allow-plugins"]) == 2
    assert "ends the program" in capsys.readouterr().err


def test_the_audit_command_never_looks_for_modules_in_the_folder(plugins, tmp_path):
    folder = sent(tmp_path, CONSTRAINT)
    for name in ("sent_plugin", "yaml", "budget_dmpc_ros"):
        (folder / f"{name}.py").write_text("open('imported', 'w')")
    root = Path(__file__).parents[2]
    command = [sys.executable, root / "scripts" / "budget-dmpc", "audit", ".", "--allow-plugins"]
    environment = os.environ | {"PYTHONPATH": str(root)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and "cannot import 'sent_plugin:Level'" in done.stderr
    assert not (folder / "imported").exists()


def test_a_yaml_tag_is_refused_and_not_run(tmp_path):
    folder = sent(tmp_path)
    edit(folder, "seed: 0", f"seed: !!python/object/apply:os.mkdir ['{tmp_path}/made']")
    with pytest.raises(dmpc.BudgetDmpcError, match="is not supported"):
        dmpc.load_run(folder)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("way", ["absolute", "parent", "link", "working folder", "home"])
def test_a_mesh_outside_the_folder_is_not_read(way, tmp_path, monkeypatch):
    outside = tmp_path / "rock.obj"
    outside.write_text(TETRAHEDRON)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    folder = sent(tmp_path, "world.keep_out=[{mesh: rock.obj}]")
    assert dmpc.audit(folder).passed
    (own,) = (folder / "meshes").iterdir()
    own.unlink()
    names = {"absolute": str(outside), "parent": "../rock.obj", "working folder": "rock.obj", "home": "~/rock.obj"}
    if way == "link":
        own.symlink_to(outside)
    else:
        edit(folder, f"meshes/{own.name}", names[way])
    with pytest.raises(dmpc.BudgetDmpcError, match=r"outside the run folder|there is no file"):
        dmpc.audit(folder)


@pytest.mark.parametrize("name", FILES)
def test_a_link_out_of_the_folder_or_a_pipe_is_refused(name, tmp_path):
    folder = sent(tmp_path)
    (folder / name).symlink_to(shutil.move(folder / name, tmp_path))
    with pytest.raises(dmpc.BudgetDmpcError, match=f"{name} is a link out of its folder"):
        dmpc.load_run(folder)
    (folder / name).unlink()
    os.mkfifo(folder / name)
    with pytest.raises(dmpc.BudgetDmpcError, match=f"{name} is not a plain file"):
        dmpc.load_run(folder)


def test_a_link_to_the_whole_folder_is_followed(tmp_path):
    (tmp_path / "latest").symlink_to(sent(tmp_path))
    assert dmpc.audit(tmp_path / "latest").passed


def test_the_report_is_not_written_through_a_link(tmp_path):
    folder = sent(tmp_path)
    precious = tmp_path / "precious"
    precious.write_text("mine")
    for name in ("report.html", f".report.html.{os.getpid()}"):
        (folder / name).symlink_to(precious)
    assert main(["report", str(folder)]) == 0
    assert precious.read_text() == "mine" and not (folder / "report.html").is_symlink()


def test_a_resumed_campaign_writes_through_no_link(tmp_path, capsys):
    folder = tmp_path / "campaign"
    command = ["campaign", "gather3", "--set", "steps=1", "--seeds", "1", "--jobs", "1", "--out", str(folder)]
    assert main(command) == 0
    precious = tmp_path / "precious"
    precious.touch()
    for name in ("source.yaml", "campaign.csv", ".campaign.csv"):
        (folder / name).unlink(missing_ok=True)
        (folder / name).symlink_to(precious)
    assert main(command) == 0
    (folder / "journal.jsonl").unlink()
    (folder / "journal.jsonl").symlink_to(precious)
    assert main(command) == 2
    assert "journal.jsonl is a link out of its folder" in capsys.readouterr().err
    assert precious.read_text() == ""
