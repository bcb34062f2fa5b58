"""The audit passes sound runs, names why others are not certified, and checks the files against each other."""

import json
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from analysis.audit.records import FLEET, STEP, add, altered, failed_checks, found, record, with_fields

from budget_dmpc_ros.analysis.audit import audit, stream
from budget_dmpc_ros.analysis.audit.findings import MAX_FINDINGS_KEPT
from budget_dmpc_ros.certificate.packets import PostSolve, Shift, Status, Truth
from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.model.constraints.pairwise.custom import PairConstraint
from budget_dmpc_ros.planning.budget_rules import BudgetRule
from budget_dmpc_ros.record.folder import BAG, STATES, SUMMARY, RunFolder, RunWriter, create_folder
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import bundled_scenarios, load_scenario


@pytest.fixture
def copy(resting, tmp_path):
    return shutil.copytree(resting, tmp_path / "copy")


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_sound_run_of_each_bundled_scenario_passes(name, tmp_path):
    steps = 2 if name == "boundary_fixed" else 5  # its third step is the paper's example of a lost certificate
    rehearsal = ["plant.model=continuous"] if load_scenario(name).plant.model == "external" else []
    result = audit(record(tmp_path, name, f"steps={steps}", *rehearsal))
    assert (result.findings, result.passed, result.steps, result.sound_steps) == ((), True, steps, steps)


@pytest.mark.parametrize(
    "overrides",
    [
        ["faults.packet_loss=0.3", "faults.delay=0.1", "faults.duplication=0.2"],
        ["faults.partitions=[{time: 0.3, duration: 0.7, nodes: [sc1]}]"],
        ["faults.crashes=[{time: 0.3, duration: 0.7, node: sync}]"],
        ["plant={model: continuous, mass_error: 0.1, noise: {position: 0.001, attitude: 0.002, acceleration: 0.01}}"],
        ["plant.mass_error=0.05", "vehicle.thrust_frame=body"],
        ["controller.tracking_bound=0.02", "faults.pushes=[{time: 0.5, agent: sc3, displacement: [0.001, 0, 0]}]"],
    ],
)
def test_runs_with_faults_and_real_plants_pass(overrides, tmp_path):
    result = audit(record(tmp_path, FLEET, "steps=12", *overrides))
    assert (result.findings, result.passed) == ((), True)


@pytest.mark.parametrize(
    ("source", "override", "cause"),
    [
        ("boundary_fixed", "steps=6", "cap"),
        ("three_agents", "controller.budget.rule=trajectory_only", "no_margin"),
        (FLEET, "faults.pushes=[{time: 0.4, agent: sc3, velocity: [0.1, 0, 0]}]", "tracking"),
        (FLEET, "faults.crashes=[{time: 0.3, duration: 0.2, node: sc1}]", "missing"),
    ],
)
def test_an_honestly_uncertified_run_fails_for_its_cause_and_no_false_claim(source, override, cause, tmp_path):
    result = audit(record(tmp_path, source, override))
    assert not result.passed and not result.cut_off and result.findings[0].check == cause
    assert "uncertified" in failed_checks(result) and not failed_checks(result) & {"claim", "status", STATES, SUMMARY}
    assert result.sound_steps == RunFolder(tmp_path).summary()["certified_steps"]


@pytest.mark.parametrize(("column", "text"), [(1, "9.0"), (2, "sc9"), (4, "0.25"), (4, ""), (17, "x"), (21, "1,2")])
def test_an_altered_cell_of_the_states_is_found(copy, column, text):
    table = [line.split(",") for line in (copy / STATES).read_text().splitlines()]
    table[1 + 3 * STEP + 1][column] = text
    (copy / STATES).write_text("".join(",".join(row) + "\n" for row in table))
    result = audit(copy)
    assert found(result, STEP, "sc2", STATES) and result.counts[STATES] == 1


@pytest.mark.parametrize("edit", [lambda text: text + text, lambda text: text[:-400], lambda text: "x" + text])
def test_states_with_rows_too_many_or_too_few_or_another_header_fail(copy, edit):
    (copy / STATES).write_text(edit((copy / STATES).read_text()))
    assert STATES in failed_checks(audit(copy))


def test_every_altered_figure_of_the_summary_is_found(copy):
    summary = json.loads((copy / SUMMARY).read_text())
    for key in summary.keys() - {"finished"}:
        value = summary[key]
        if isinstance(value, bool):
            wrong = not value
        elif isinstance(value, int | float):
            wrong = value + 1e-3
        else:
            wrong = 3
        (copy / SUMMARY).write_text(json.dumps({**summary, key: wrong}))
        assert any(key in finding.text for finding in found(audit(copy), None, None, SUMMARY)), key


def test_a_stopped_run_is_sound_but_fails_the_audit_even_if_its_summary_says_certified(tmp_path):
    result = audit(record(tmp_path, FLEET, watcher=lambda frame, _: frame.step == 2))
    assert (result.passed, result.findings, result.sound_steps) == (False, (), 3) and result.cut_off
    (tmp_path / SUMMARY).write_text(json.dumps({**RunFolder(tmp_path).summary(), "finished": True, "certified": True}))
    assert failed_checks(audit(tmp_path)) == {SUMMARY, "claim"}


@pytest.mark.parametrize("truncate", [True, False])
def test_a_damaged_record_is_audited_as_far_as_it_goes(resting, tmp_path, truncate):
    folder = altered(resting, tmp_path / "run", Truth, "plant", lambda packet: None)
    data = (folder / BAG).read_bytes()
    reached = []
    for at in (len(data) // 4, len(data) // 2):
        (folder / BAG).write_bytes(data[:at] + (b"" if truncate else b"\xff" * 2000 + data[at + 2000 :]))
        result = audit(folder)
        assert not result.passed and "cut off or damaged" in result.cut_off and failed_checks(result) == {"claim"}
        reached.append(result.sound_steps)
    assert 0 < reached[0] < reached[1] < 8


def test_on_an_external_plant_a_state_may_be_unknown(tmp_path):
    rehearsal = RunFolder(record(tmp_path / "rehearsal", "air_bearing", "steps=6", "plant.model=continuous"))
    scenario = rehearsal.formation.scenario.model_copy(deep=True)
    scenario.plant.model = "external"
    scenario.coupling.between_samples = True
    scenario.plant.noise.position = scenario.plant.noise.attitude = 1e-9
    formation = Formation(load_scenario(scenario))
    writer = RunWriter(create_folder(tmp_path / "run", formation.scenario), formation, 0)
    for frame in rehearsal.frames():
        for packet in frame.packets():
            packet.digest = formation.digest
        frame.states[1] += np.nan if frame.step == STEP else 0.0
        writer.add(frame)
    writer.close(finished=True)
    result = audit(tmp_path / "run")
    assert found(result, STEP - 1, "sc2", "tracking") and not failed_checks(result) & {
        STATES,
        SUMMARY,
        "true_state",
    }


class Level(PairConstraint):
    per_metre = 1.0

    def value(self, first, second):
        return first[:, 2] - second[:, 2] - 0.5


class Modest(BudgetRule):
    def request(self, context):
        return 0.02


def test_a_users_constraint_and_rule_are_audited(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "audited_plugins", sys.modules[__name__])
    custom = "coupling.custom=[{type: 'audited_plugins:Level', pairs: [[sc3, sc1]]}]"
    folder = record(tmp_path / "sound", FLEET, custom, "controller.budget.rule=audited_plugins:Modest")
    assert audit(folder, allow_plugins=True).passed
    result = audit(altered(folder, tmp_path / "run", PostSolve, "sc3", add("states", (3, 2), 0.6)), allow_plugins=True)
    assert "Level" in found(result, STEP, "sc3", "accepted_edge")[0].text


def test_memory_and_findings_do_not_grow_with_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "block_length", lambda formation: 8)
    monkeypatch.setattr("budget_dmpc_ros.record.folder.COMMIT_PERIOD", -1.0)  # chunks of one size, at any speed
    parked = {**FLEET, "agents": [{**agent, "goal": agent["start"]} for agent in FLEET["agents"]]}
    peaks = []
    for steps in (24, 72):
        folder = record(tmp_path / str(steps), parked, f"steps={steps}", "controller.budget.rule=trajectory_only")
        tracemalloc.start()
        result = audit(folder)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert result.counts["no_margin"] == 3 * steps and len(result.findings) == 2 * MAX_FINDINGS_KEPT
    assert peaks[1] < 1.25 * peaks[0]


def test_the_audit_command_passes_a_sound_run_without_importing_an_optimiser(paper):
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['casadi', 'daqp', 'scipy.optimize',"
        " 'budget_dmpc_ros.solver.solvers']));"
        "from budget_dmpc_ros.cli.main import main; sys.exit(main(['audit', sys.argv[1]]))"
    )
    done = subprocess.run([sys.executable, "-c", code, paper], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, "AUDIT PASSED: 6 of 6 steps passed every check\n"), done.stderr


def test_the_audit_command_names_step_agent_check_and_amount_and_escapes_the_records_text(resting, tmp_path, capsys):
    folder = altered(resting, tmp_path / "a", Shift, "sc3", add("states", (5, 1), 0.002))
    folder = altered(
        folder, tmp_path / "b", Status, "sc1", with_fields(certified=False, failures=["\x1b[2J\nAUDIT PASSED"])
    )
    assert main(["audit", str(folder)]) == 1
    printed = capsys.readouterr().out
    assert "step 4, sc3, shift: its shift does not follow from its plan, by 0.002\n" in printed
    assert "\x1b" not in printed and "\nAUDIT PASSED" not in printed and "\nAUDIT FAILED: 7 of 8" in printed
    assert main(["audit", str(folder), "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["findings"][0]["check"] == "shift"


@pytest.mark.parametrize("content", [None, b"", b"\xff\x00 garbage"])
@pytest.mark.parametrize("name", ["scenario.yaml", BAG, STATES, SUMMARY])
def test_a_missing_or_garbled_file_is_named(copy, capsys, name, content):
    if content is None:
        (copy / name).unlink()
    else:
        (copy / name).write_bytes(content)
    unusable = name == "scenario.yaml" or (name == BAG and content != b"")
    assert main(["audit", str(copy)]) == (2 if unusable else 1)
    printed = capsys.readouterr()
    assert name in (printed.err if unusable else printed.out)


def test_a_summary_of_endless_brackets_is_a_finding(copy):
    (copy / SUMMARY).write_text("[" * 100_000)
    assert failed_checks(audit(copy)) == {SUMMARY}
