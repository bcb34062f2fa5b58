"""Campaigns, through the command line and through the core that the benchmarks use."""

import contextlib
import csv
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from budget_dmpc_ros.cli.campaign import split_values
from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.simulation import campaign
from budget_dmpc_ros.simulation.campaign import JOURNAL, TABLE, Case, Journal, Workers, run_campaign, severity

PAIR = {
    "steps": 3,
    "coupling": {"min_distance": 0.7},
    "controller": {"horizon": 6},
    "plant": {"noise": {"position": 1e-4}},
    "agents": [
        {"name": "a", "start": {"position": [0, 0, 0]}, "goal": {"position": [0, 1, 0]}},
        {"name": "b", "start": {"position": [2, 0, 0]}, "goal": {"position": [2, 1, 0]}},
    ],
}
PUSH = "[{time: 0.1, agent: a, velocity: [0, 0, 0.5]}]"


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "pair.yaml"
    path.write_text(json.dumps(PAIR))
    return str(path)


def command(scenario, out, *options, seeds=2):
    return ["campaign", scenario, "--seeds", str(seeds), "--out", str(out), "--jobs", "1", *options]


def rows(folder):
    with (folder / TABLE).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2,3", ["1", "2", "3"]),
        ("[1,2,3],[4,[5,6]]", ["[1,2,3]", "[4,[5,6]]"]),
        ("{a: 1, b: ']'},null", ["{a: 1, b: ']'}", "null"]),
        (r"""'a'',b',"c\",d",it's,e""", ["'a'',b'", r'"c\",d"', "it's", "e"]),
    ],
)
def test_sweep_values_are_cut_at_outer_commas(text, values):
    assert split_values(text) == values


def test_every_combination_flies_every_seed(scenario, tmp_path):
    sweeps = "--sweep", "steps=2,3", "--sweep", "agents.a.goal.position=[0,1,0],[-1,0,0]", "--set", "seed=7"
    assert main(command(scenario, tmp_path / "c", *sweeps)) == 0
    table = rows(tmp_path / "c")
    assert [(row["steps"], row["agents.a.goal.position"], row["seed"]) for row in table] == [
        (steps, goal, seed) for steps in "23" for goal in ("[0,1,0]", "[-1,0,0]") for seed in "78"
    ]
    assert all(row["steps_flown"] == row["steps"] and row["outcome"] == "certified" for row in table)
    assert len({row["final_position_error"] for row in table}) == 8


def test_the_printed_command_repeats_the_worst_run(scenario, tmp_path, capsys):
    out = tmp_path / "it's $HOME; a b"
    assert main(command(scenario, out, "--sweep", f"faults.pushes=[],{PUSH}", seeds=1)) == 1
    calm, pushed = rows(out)
    assert (calm["outcome"], pushed["outcome"]) == ("certified", "not certified")
    assert "tracking bound" in pushed["reason"]
    Path(scenario).unlink()
    program, *words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert program == "budget-dmpc"
    assert main([*words, "--out", str(tmp_path / "again")]) == 1
    summary = json.loads((tmp_path / "again" / "summary.json").read_text())
    assert summary["final_position_error"] == float(pushed["final_position_error"])


@pytest.mark.parametrize(
    ("sweep", "reason"),
    [
        ("agents.a.start.velocity=[0,9,0],[0,0,0]", "no certified start"),
        ("agents.a.start.position=[1.9,0,0],[0,0,0]", "break min_distance"),
        ("agents.a.start.angular_velocity=[0,9,0],[0,0,0]", "max_angular_rate"),
        ("world.keep_out=[{center: [0,0,0], radius: 0.1}],[]", "inside the keep-out"),
    ],
)
def test_a_refused_start_gets_a_row_with_its_reason(scenario, tmp_path, sweep, reason):
    assert main(command(scenario, tmp_path / "c", "--sweep", sweep, seeds=1)) == 2
    refused, flown = rows(tmp_path / "c")
    assert (refused["outcome"], refused["steps_flown"], flown["outcome"]) == ("refused", "", "certified")
    assert reason in refused["reason"]


def test_an_exception_in_a_run_becomes_its_result(monkeypatch):
    monkeypatch.setattr(campaign, "fly", lambda _: 1 / 0)
    (result,) = run_campaign([Case(PAIR)], Workers(1), progress=False)
    assert result["outcome"] == "crashed"
    assert "ZeroDivisionError" in result["reason"]


def test_severity_orders_runs_by_outcome_then_uncertified_steps_then_arrival():
    sound = campaign.fly_case(Case(PAIR)) | {"arrived": True, "arrival_time": 1.0}
    changes = [
        {},
        {"arrival_time": 2.0},
        {"arrived": False, "arrival_time": None},
        {"outcome": "refused", "steps_flown": None},
        {"outcome": "not certified", "certified_steps": 2},
        {"outcome": "not certified", "certified_steps": 1},
    ]
    ranks = [severity(sound | change) for change in changes]
    assert ranks == sorted(set(ranks))


def test_resuming_flies_only_what_is_missing(scenario, tmp_path):
    out = tmp_path / "c"
    assert main(command(scenario, out, seeds=3)) == 0
    before = rows(out)
    lines = (out / JOURNAL).read_bytes().splitlines(keepends=True)
    (out / JOURNAL).write_bytes(b"".join(lines[:2]) + lines[2][:40])
    assert main(command(scenario, out, seeds=3)) == 0
    after = rows(out)
    assert after[0] == before[0]  # even its step times, which no second flight would repeat
    assert [row["mean_cost"] for row in after] == [row["mean_cost"] for row in before]
    assert len([json.loads(line) for line in (out / JOURNAL).read_bytes().splitlines()]) == 4


def test_a_folder_of_another_campaign_or_of_other_files_is_refused_and_left_alone(scenario, tmp_path, capsys):
    out = tmp_path / "c"
    assert main(command(scenario, out, seeds=1)) == 0
    files = {path: path.read_bytes() for path in out.iterdir()}
    assert main(command(scenario, out, seeds=2)) == 2
    assert main(command(scenario, out, "--set", "steps=2", seeds=1)) == 2
    Path(scenario).write_text(json.dumps(PAIR | {"steps": 4}))
    assert main(command(scenario, out, seeds=1)) == 2
    assert capsys.readouterr().err.count("holds a different campaign") == 3
    assert {path: path.read_bytes() for path in out.iterdir()} == files
    assert main(command(scenario, tmp_path)) == 2
    assert "holds other files" in capsys.readouterr().err


def test_a_busy_or_damaged_journal_is_refused(tmp_path):
    cases = [Case(PAIR)]
    with contextlib.closing(Journal(tmp_path, cases)), pytest.raises(RecordError, match="is running"):
        Journal(tmp_path, cases)
    with (tmp_path / JOURNAL).open("a") as file:
        file.write("[0, {}]\n")
    with pytest.raises(RecordError, match=":2 is damaged"):
        Journal(tmp_path, cases)


def test_text_in_the_table_never_becomes_a_spreadsheet_formula(tmp_path):
    labels = {"=key": "=1+1", "at": "@sum", "minus": "-a", "number": "-1.5", "text": 'a,"b"\nc'}
    cases = [Case("no such scenario", labels=labels)]
    with contextlib.closing(Journal(tmp_path, cases)) as journal:
        run_campaign(cases, Workers(1), journal, progress=False)
    assert list(rows(tmp_path)[0].items())[:5] == [
        ("'=key", "'=1+1"),
        ("at", "'@sum"),
        ("minus", "'-a"),
        ("number", "-1.5"),
        ("text", 'a,"b"\nc'),
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--sweep", "steps"], "write key=a,b,c"),
        (["--sweep", "steps=1,,2"], "write key=a,b,c"),
        (["--sweep", "seed=1,2"], "use --seeds"),
        (["--sweep", "steps=1", "--sweep", "steps=2"], "once"),
        (["--sweep", "controller.horizn=6,8"], "horizn"),
        (["--sweep", "steps=2,many"], "many"),
        (["--sweep", "agents.a.start.position=[0,0,0],[1,2]"], "position"),
        (["--set", "plant.model=external"], "budget-dmpc launch"),
        (["--backend", "dask"], "--scheduler"),
        (["--backend", "dask", "--scheduler", "tcp://127.0.0.1:1"], "--jobs"),
        (["--seeds", "2000000"], "at most"),
    ],
)
def test_bad_options_are_refused_before_any_run_is_flown(scenario, tmp_path, capsys, options, cause):
    assert main(command(scenario, tmp_path / "c", *options)) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "c").exists()


def test_ctrl_c_keeps_the_finished_runs_of_parallel_workers(scenario, tmp_path):
    out = tmp_path / "c"
    deadline = time.monotonic() + 120
    words = [sys.executable, "-m", "budget_dmpc_ros", *command(scenario, out, "--jobs", "2", seeds=5000)]
    root = Path(__file__).parents[2]
    with subprocess.Popen(words, cwd=root, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            while not (out / JOURNAL).exists() or (out / JOURNAL).read_bytes().count(b"\n") < 30:
                assert time.monotonic() < deadline
                assert process.poll() is None
                time.sleep(0.05)
            os.killpg(process.pid, signal.SIGINT)
            errors = process.communicate(timeout=60)[1]  # the pipe closes only once every worker is gone
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 1
    assert "To resume" in errors
    assert "Traceback" not in errors
    first = rows(out)[0]
    assert 29 <= len(rows(out)) < 5000
    assert float(first["mean_cost"]) == campaign.fly_case(Case(PAIR, [f"seed={first['seed']}"]))["mean_cost"]


def test_a_result_has_the_errors_from_the_references():
    result = campaign.fly_case(Case(PAIR))
    assert result["reference_error_max_position"] == pytest.approx(1, abs=1e-3)
    assert 0 < result["formation_error_rms_position"] < 1e-2


def test_a_case_finds_its_files_in_its_folder_and_is_not_resumed_with_other_files(tmp_path):
    (tmp_path / "path.csv").write_text("time,px,py,pz\n0,0,0,0\n9,0,1,0\n")
    case = Case(PAIR, ["agents.a.goal={trajectory: path.csv}"], folder=tmp_path, attachments=["one"])
    assert campaign.fly_case(case)["outcome"] == "certified"

    Journal(tmp_path / "c", [case]).close()
    with pytest.raises(RecordError, match="a different campaign"):
        Journal(tmp_path / "c", [replace(case, attachments=["other"])])


def test_a_campaign_finds_files_beside_its_scenario_and_notices_a_change(scenario, tmp_path, capsys):
    path = tmp_path / "path.csv"
    path.write_text("time,px,py,pz\n0,0,0,0\n9,0,1,0\n")
    words = command(scenario, tmp_path / "c", "--set", "agents.a.goal={trajectory: path.csv}", seeds=1)
    assert main(words) == 0
    _, *repeat = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert main([*repeat, "--out", str(tmp_path / "again")]) == 0

    path.write_text("time,px,py,pz\n0,0,0,0\n9,0,2,0\n")
    assert main(words) == 2
