"""The audit finds every altered packet, at its step, agent and check."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from analysis.audit.records import FLEET, STEP, add, altered, found, record, turn_over, with_fields

from budget_dmpc_ros.analysis.audit import CHECKS, audit, pairs, stream
from budget_dmpc_ros.certificate.packets import (
    ADRIFT,
    BLIND,
    OFF_PLAN,
    Budget,
    PostSolve,
    Shift,
    Status,
    Truth,
    state_rows,
)
from budget_dmpc_ros.record.folder import OBJECTS, SCENARIO, STATES, SUMMARY, RunFolder
from budget_dmpc_ros.scenario.loading import load_scenario

MAXIMUM = load_scenario(FLEET).controller.budget.maximum
ALTERATIONS = [
    ("packet", Shift, "sc2", with_fields(run_id=7), None),
    ("packet", Budget, "sc2", with_fields(digest=7), None),
    ("packet", Budget, "sc2", with_fields(step=STEP + 1), None),
    ("packet", Budget, "sc2", lambda packet: [packet, replace(packet, budget=0.0)], None),
    ("packet", PostSolve, "sc2", add("states", (3, 0), np.nan), None),
    ("packet", PostSolve, "sc2", add("states", (3, 9), 0.1), None),
    ("packet", Status, "sc2", with_fields(command=np.zeros(5)), None),
    ("packet", Status, "sc2", with_fields(step_time=np.inf), None),
    ("packet", Status, "sc2", with_fields(neighbours=np.array([9], np.uint16)), None),
    ("missing", PostSolve, "sc3", lambda packet: [], None),
    ("maximum", Budget, "sc3", with_fields(budget=50.0), None),
    ("anchor", Shift, "sc2", with_fields(anchor=STEP), None),
    ("shift", Shift, "sc3", add("states", (5, 1), 1e-7), 1e-7),
    ("shift", Shift, "sc3", add("states", (-1, 1), 1e-7), 1e-7),
    ("start", PostSolve, "sc2", add("states", (0, 2), 1e-7), 1e-7),
    ("dynamics", PostSolve, "sc2", add("inputs", 20, 1e-5), 1.4e-6),
    ("dynamics", PostSolve, "sc2", add("inputs", 21, 1e-5), 1.4e-6),
    ("input", PostSolve, "sc1", add("inputs", 3, 1.0), 0.05),
    ("max_angular_rate", PostSolve, "sc1", add("states", (3, 11), 1.5), 0.2),
    ("speed", PostSolve, "sc1", add("states", (3, 4), 50.0), None),
    ("box", PostSolve, "sc1", add("states", (3, 2), 2.5), 0.5),
    ("box", Shift, "sc1", add("states", (3, 2), 2.5), 0.5),
    ("keep_out", PostSolve, "sc1", add("states", (3, 1), -4.0), None),
    ("terminal", PostSolve, "sc1", add("states", (-1, 5), 1e-4), 1e-4),
    ("hold", PostSolve, "sc1", add("states", (-1, 0), 1e4), None),
    ("reserve", Shift, "sc1", add("states", (3, 0), 0.4), None),
    ("reserve", Shift, "sc3", add("states", (3, 0), -7.0), None),
    ("cap", Budget, "sc2", with_fields(budget=MAXIMUM), None),
    ("budget", Budget, "sc3", with_fields(budget=0.001), None),
    ("update", PostSolve, "sc2", lambda packet: [replace(packet, measured_update=packet.measured_update - 1e-7)], 1e-7),
    ("write_off", Status, "sc1", with_fields(written_off=np.array([0], np.uint16)), None),
    ("packet", Status, "sc2", with_fields(written_off=np.array([9], np.uint16)), None),
    ("unheard", Status, "sc1", with_fields(neighbours=np.empty(0, np.uint16)), None),
    ("tightened_edge", PostSolve, "sc1", add("states", (2, 0), 0.15), None),
    ("accepted_edge", PostSolve, "sc3", add("states", (3, 0), -7.0), None),
    ("command", Status, "sc1", add("command", 4, 1.0), 0.05),
    ("plant", Status, "sc1", add("command", 2, 1e-6), 1.4e-7),
    ("command", Status, "sc1", with_fields(condition=ADRIFT), None),
    ("condition", Status, "sc1", with_fields(condition=ADRIFT), None),
    ("condition", Shift, "sc2", with_fields(condition=BLIND), None),
    ("condition", Status, "sc1", with_fields(condition=OFF_PLAN), None),
    ("budget", Shift, "sc2", with_fields(condition=BLIND), None),
    ("claim", Shift, "sc2", with_fields(condition=OFF_PLAN), None),
    ("packet", Status, "sc2", with_fields(condition=77), None),
    ("packet", Shift, "sc2", with_fields(condition=77), None),
    ("sensor", Status, "sc1", add("state", 2, 0.01), 0.01),
    ("measurement", Status, "sc1", add("state", 2, 0.01), 0.01),
    ("measurement", Status, "sc1", with_fields(state=np.empty(0)), None),
    ("status", Status, "sc1", with_fields(arrived=True), None),
    *[
        ("status", Status, "sc1", with_fields(**{name: 0.4321}), None)
        for name in ("budget", "cap", "measured_update", "shift_reserve", "position_error", "attitude_error")
    ],
    ("uncertified", Status, "sc1", with_fields(certified=False), None),
    ("claim", Status, "sc1", with_fields(failures=["a failure"]), None),
    ("claim", PostSolve, "sc2", add("inputs", 20, 1e-5), None),
]
ALTERED_PAPER_RUN = [
    ("terminal", PostSolve, "sc2", add("states", (-1, 3), 1.0)),
    ("chart", PostSolve, "sc2", turn_over),
    ("tightened_edge", PostSolve, "sc2", turn_over),
    ("shift", Shift, "sc2", add("states", (-1, 3), 1e-6)),
    ("status", Status, "sc2", with_fields(cost=0.0)),
]
ALTERED_TRUTH = [
    ("tracking", "sc1", add("states", (0, 2), 1e-4)),
    ("tracking", "sc3", add("states", 2, np.nan)),
    ("plant", "sc2", add("states", (1, 5), 1e-7)),
    ("execution_margin", "sc1", add("states", (0, 2), 0.3)),
    ("true_state", "sc1", add("states", (0, 0), 0.3)),
    ("true_state", "sc3", add("states", (2, 2), 3.0)),
    ("true_state", "sc1", add("states", (0, 0), 1.8)),  # clear at both instants, but through sc2 in between
    ("true_state", "sc1", add("states", (0, 1), -5.5)),  # likewise through the keep-out
]


@pytest.mark.parametrize(("check", "kind", "agent", "change", "amount"), ALTERATIONS)
def test_one_altered_packet_fails_at_its_place(resting, tmp_path, check, kind, agent, change, amount):
    result = audit(altered(resting, tmp_path / "run", kind, agent, change))
    assert found(result, STEP, agent, check) and result.findings[0].step == STEP and not result.passed
    assert found(result, None, None, "claim")
    if amount:
        assert found(result, STEP, agent, check)[0].amount == pytest.approx(amount, rel=0.01)


@pytest.mark.parametrize(("check", "kind", "agent", "change"), ALTERED_PAPER_RUN)
def test_one_altered_packet_fails_under_the_papers_terminal_set(paper, tmp_path, check, kind, agent, change):
    result = audit(altered(paper, tmp_path / "run", kind, agent, change))
    assert found(result, STEP, agent, check) and result.findings[0].step == STEP


@pytest.mark.parametrize(("check", "agent", "change"), ALTERED_TRUTH)
def test_an_altered_true_state_fails_the_step_that_led_to_it(resting, tmp_path, check, agent, change):
    result = audit(altered(resting, tmp_path / "run", Truth, "plant", change, STEP + 1))
    assert found(result, STEP, agent, check) and result.findings[0].step == STEP


@pytest.mark.parametrize(
    ("change", "step", "place"),
    [
        (with_fields(step=2**62), STEP, (STEP + 1, None, "sequence")),
        (with_fields(run_id=3), STEP, (STEP, None, "packet")),
        (with_fields(states=np.zeros(5)), STEP, (STEP, None, "packet")),
        (add("states", (1, 0), 1e-6), 0, (0, "sc2", "plant")),
    ],
)
def test_a_truth_message_with_a_wrong_step_run_size_or_start_is_found(resting, tmp_path, change, step, place):
    assert found(audit(altered(resting, tmp_path / "run", Truth, "plant", change, step)), *place)


@pytest.mark.parametrize(("beyond", "fails"), [(-1e-4, False), (1e-4, True)])
def test_a_plan_that_crosses_its_hyperplane_is_caught_though_it_keeps_its_ball_and_its_distance(
    with_hyperplanes, tmp_path, beyond, fails
):
    run = RunFolder(with_hyperplanes)
    own, other, _ = (state_rows(shift.states)[:, :3] for shift in list(run.frames())[STEP].shifts.values())
    apart = np.linalg.norm(other - own, axis=1, keepdims=True)
    to_hyperplane = (apart - 0.7 - run.formation.problem.coupling.edges[0].margin) / 2

    def move_to_the_hyperplane(packet):
        state_rows(packet.states)[1:, :3] = (own + (to_hyperplane + beyond) * (other - own) / apart)[1:]

    result = audit(altered(with_hyperplanes, tmp_path / "run", PostSolve, "sc1", move_to_the_hyperplane))
    assert audit(with_hyperplanes).passed and not found(result, STEP, "sc1", "budget")
    assert [finding.amount for finding in found(result, STEP, "sc1", "wall")] == pytest.approx(
        [beyond] if fails else [], rel=0.2
    )


@pytest.mark.parametrize("rule", ["directional", "regrowing"])
def test_agents_that_mend_a_broken_edge_are_not_also_blamed_for_their_hyperplanes_or_caps(tmp_path, rule):
    push = "faults.pushes=[{time: 0.3, agent: sc2, displacement: [-0.8, 0.1, 0]}]"
    settings = push, "coupling.max_distance=9", f"controller.budget.rule={rule}"
    counts = audit(record(tmp_path, FLEET, *settings)).counts
    assert counts["reserve"] and not {"wall", "tightened_edge"} & set(counts)


def test_a_condition_must_be_passed_on_and_heeded(resting, tmp_path):
    hidden = audit(altered(resting, tmp_path / "hidden", Status, "sc1", with_fields(condition=OFF_PLAN)))
    ignored = audit(altered(resting, tmp_path / "ignored", Shift, "sc2", with_fields(condition=OFF_PLAN)))
    assert found(hidden, STEP + 1, "sc1", "condition") and found(ignored, STEP, "sc1", "claim")


def test_every_check_of_the_audit_is_fired_by_an_alteration_or_has_its_own_test():
    fired = {case[0] for case in (*ALTERATIONS, *ALTERED_PAPER_RUN, *ALTERED_TRUTH)}
    with_tests_of_their_own = {
        "sequence",
        "no_margin",
        "frozen",
        "wall",
        "offer",
        "object",
        "corridor",
        "reach",
        "reference",
        "phase",
        SCENARIO,
        STATES,
        OBJECTS,
        SUMMARY,
    }
    assert set(CHECKS) - fired == with_tests_of_their_own


def test_changing_a_frozen_plan_or_cutting_the_freeze_short_is_found(resting, tmp_path):
    result = audit(altered(resting, tmp_path / "run", PostSolve, "sc2", with_fields(frozen=2)))
    assert [finding.text[:12] for finding in found(result, STEP + 1, "sc2", "frozen")] == [
        "it changed a",
        "it cut short",
    ]


def test_nobody_is_written_off_under_the_papers_terminal_set(paper, tmp_path):
    result = audit(altered(paper, tmp_path / "run", Status, "sc1", with_fields(written_off=np.array([1], np.uint16))))
    assert "do not allow" in found(result, STEP, "sc1", "write_off")[0].text


@pytest.mark.parametrize(
    ("old", "new", "passes"),
    [
        ("packet_loss: 0.0", "packet_loss: 1.0", False),
        ("crashes: []", "crashes: [{time: 0.3, node: sc2}]", False),
        ("pushes: []", "pushes: [{time: 30, agent: sc2, velocity: [1, 0, 0]}]", False),
        ("patience: 2.0", "patience: 0.0", False),
        ("pushes: []", "pushes: [   ]  # none", True),
    ],
)
def test_the_whole_scenario_is_bound_to_the_record(resting, tmp_path, old, new, passes):
    file = shutil.copytree(resting, tmp_path / "run") / SCENARIO
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))
    result = audit(file.parent)
    assert result.passed == passes
    assert bool(found(result, None, None, SCENARIO)) != passes


@pytest.mark.parametrize(("share", "fails"), [(0.99, False), (1.01, True)])
def test_a_reserve_may_be_short_by_its_tolerance_and_no_more(resting, tmp_path, share, fails):
    run = RunFolder(resting)
    other = state_rows(next(frame for frame in run.frames() if frame.step == STEP).shifts[1].states)
    apart = 0.7 + run.formation.problem.coupling.edges[0].margin - share * 2 * run.formation.problem.tolerance

    def alongside(packet):
        state_rows(packet.states)[:, :3] = other[:, :3] + [0, 0, apart]

    assert (
        bool(found(audit(altered(resting, tmp_path / "run", Shift, "sc1", alongside)), STEP, "sc1", "reserve")) == fails
    )


@pytest.mark.parametrize("distance", np.linspace(5.9, 6.5, 4))
def test_neither_pruning_nor_the_length_of_a_block_changes_a_finding(resting, tmp_path, monkeypatch, distance):
    folder = altered(resting, tmp_path / "run", Shift, "sc3", add("states", (slice(None), 0), -distance))
    pruned = audit(folder)
    monkeypatch.setattr(pairs, "nearby_agents", lambda block: None)
    monkeypatch.setattr(stream, "block_length", lambda formation: 1)
    assert [str(f) for f in audit(folder).findings] == [str(f) for f in pruned.findings] != []
