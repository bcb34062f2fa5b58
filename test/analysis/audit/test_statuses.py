"""The audit of a claim of arrival at a goal that moves."""

from pathlib import Path

import numpy as np
import pytest
from analysis.audit.records import add, altered, found, record, with_fields

from budget_dmpc_ros.analysis.audit import audit
from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.record.folder import RunFolder

LOOKS_FROM_AN_ORBIT = Path(__file__).parents[2] / "data" / "safety" / "look_error.yaml"


@pytest.fixture(scope="module")
def arrival(tmp_path_factory):
    """The run's folder, and the first status in it that claims arrival."""
    folder = record(tmp_path_factory.mktemp("arrival") / "run", LOOKS_FROM_AN_ORBIT)
    statuses = (status for frame in RunFolder(folder).frames() for status in frame.statuses.values())
    return folder, next(status for status in statuses if status.arrived)


def test_a_true_claim_of_arrival_on_an_orbit_passes(arrival):
    folder, _ = arrival
    assert not audit(folder).findings


@pytest.mark.parametrize(
    "change",
    [add("goal_velocity", 2, 0.01), with_fields(look_at=np.array([0.0, 0.0, 1e3]))],
    ids=["the goal moves away", "it looks elsewhere"],
)
def test_a_false_claim_of_arrival_on_an_orbit_is_found(arrival, change, tmp_path):
    folder, status = arrival
    result = audit(altered(folder, tmp_path / "run", Status, status.sender, change, step=status.step))
    assert any("claims arrival" in finding.text for finding in found(result, status.step, status.sender, "status"))
