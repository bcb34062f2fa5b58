"""The audit of reported references, of arrival at goals that move, and of phases."""

from dataclasses import replace

import numpy as np
import pytest
from analysis.audit.records import add, altered, found, record, with_fields

from budget_dmpc_ros.analysis.audit import audit
from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.record.folder import RunFolder

STEP = 6
CHANGE = 9
ALONG_X = [0.05, 0, 0]


def line(y, start=0.0):
    return [{"time": 0, "position": [start, y, 0]}, {"time": 10, "position": [start + 0.5, y, 0]}]


def agent(name, y, goal, velocity=ALONG_X):
    return {"name": name, "start": {"position": [0, y, 0], "velocity": velocity}, "goal": goal}


COMMON = {
    "record": {"markers": False},
    "world": {"mean_motion": 0},
    "coupling": {"min_distance": 0.5, "graph": "complete"},
    "controller": {"sample_time": 0.25, "horizon": 8},
}
MOVING = COMMON | {
    "steps": 12,
    "objects": [
        {"name": "rock", "start": {"position": [0, 5, 0], "velocity": ALONG_X, "angular_velocity": [0, 0, 0.01]}}
    ],
    "agents": [
        agent("leader", 0, {"trajectory": line(0)}),
        agent("follower", 1, {"relative_to": "leader", "position": [0, 1, 0]}),
        agent("chaser", 4, {"relative_to": "rock", "position": [0, -1, 0], "frame": "world"}),
        agent("camera", 7, {"relative_to": "rock", "position": [0, 2, 0], "look_at": "leader"}),
        agent("parked", -2, {"position": [0, -2, 0]}, velocity=[0, 0, 0]),
    ],
    "goal_changes": [{"time": CHANGE * 0.25, "agent": "parked", "goal": {"trajectory": line(-2)}}],
}
PHASES = COMMON | {
    "agents": [{"name": "a", "start": {"position": [0, 0, 0]}}, {"name": "b", "start": {"position": [2, 0, 0]}}],
    "phases": [
        {"slots": [{"position": [2, 0.05, 0]}, {"position": [0, 0.05, 0]}], "wait": 2.5},
        {"goals": {"a": {"trajectory": [{"time": 0, "position": [0, 0.05, 0]}, {"time": 1, "position": [0, 0.1, 0]}]}}},
    ],
}


@pytest.fixture(scope="module")
def moving(tmp_path_factory):
    return record(tmp_path_factory.mktemp("moving"), MOVING)


@pytest.fixture(scope="module")
def phases(tmp_path_factory):
    return record(tmp_path_factory.mktemp("phases"), PHASES)


@pytest.fixture
def audit_of(tmp_path):
    """A function that audits a copy of a run in which one status is changed."""
    return lambda run, sender, change, step=STEP: audit(altered(run, tmp_path / "run", Status, sender, change, step))


def statuses_of(run, name):
    return [status for frame in RunFolder(run).frames() for status in frame.statuses.values() if status.sender == name]


def test_true_references_and_arrivals_at_moving_goals_pass(moving, phases):
    assert statuses_of(moving, "chaser")[STEP].arrived
    assert audit(moving).passed
    assert audit(phases).passed


@pytest.mark.parametrize(
    ("sender", "change"),
    [
        pytest.param("leader", add("goal", 0, 1e-4), id="a trajectory"),
        pytest.param("follower", add("goal", 1, 0.03), id="relative to a leader"),
        pytest.param("chaser", add("goal", 1, 0.05), id="relative to an object"),
        pytest.param("chaser", with_fields(goal_step=3), id="a goal that was never given"),
        pytest.param("camera", add("look_at", 2, 0.02), id="the body to look at"),
        pytest.param("parked", with_fields(goal=np.array([0, -2, 0, 0, 0, 0.6, 0.8])), id="a fixed attitude"),
    ],
)
def test_a_reference_that_is_not_the_scenarios_is_found(moving, audit_of, sender, change):
    assert found(audit_of(moving, sender, change), STEP, sender, "reference")


def test_the_reference_of_a_goal_that_was_sent_is_taken_as_reported(moving, audit_of):
    def sent(status):
        return [replace(status, goal=status.goal + np.eye(7)[0], goal_from_scenario=False)]

    assert "reference" not in audit_of(moving, "leader", sent).counts


def test_an_agent_that_ignores_a_timed_trajectory_is_found(moving, audit_of):
    old_goal = with_fields(goal=np.array([0.0, -2, 0, 0, 0, 0, 1]), goal_step=0)
    (finding,) = found(audit_of(moving, "parked", old_goal, CHANGE + 1), CHANGE + 1, "parked", "reference")
    assert "ignores" in finding.text


def test_a_claim_of_arrival_before_a_trajectorys_end_is_found(moving, audit_of):
    (finding,) = found(audit_of(moving, "leader", with_fields(arrived=True)), STEP, "leader", "status")
    assert "before its trajectory has ended" in finding.text


def test_a_claim_of_arrival_beside_a_moving_reference_is_found(moving, audit_of):
    (finding,) = found(audit_of(moving, "chaser", add("goal", 2, 0.02)), STEP, "chaser", "status")
    assert "off its goal" in finding.text


def test_a_claim_of_arrival_while_looking_elsewhere_is_found(moving, audit_of):
    result = audit_of(moving, "chaser", with_fields(look_at=np.array([0.0, 9, 0])))
    assert found(result, STEP, "chaser", "status")


def test_a_slot_that_the_phase_lacks_is_found(phases, audit_of):
    step = next(status.step for status in statuses_of(phases, "b") if status.phases_left == 1)
    assert found(audit_of(phases, "b", add("goal", 1, 0.01), step), step, "b", "reference")


def test_a_phase_that_begins_before_the_wait_is_over_is_found(phases, audit_of):
    step = next(status.step for status in statuses_of(phases, "a") if status.arrived) + 2
    result = audit_of(phases, "a", with_fields(phases_left=0, goal_step=step), step)
    assert found(result, step, "a", "phase")


def test_a_phase_that_is_skipped_is_found(phases, audit_of):
    step = next(status.step for status in statuses_of(phases, "a") if status.phases_left == 1)
    assert found(audit_of(phases, "a", with_fields(phases_left=0), step), step, None, "phase")


def test_more_phases_left_than_the_scenario_has_are_found(phases, audit_of):
    assert found(audit_of(phases, "a", with_fields(phases_left=3)), STEP, "a", "phase")
