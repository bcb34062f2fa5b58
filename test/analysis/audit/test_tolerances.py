"""The audit allows for another computer's rounding, and for no more."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from analysis.audit.records import add, altered, found

from budget_dmpc_ros.analysis.audit import audit
from budget_dmpc_ros.certificate.packets import Truth
from budget_dmpc_ros.record.folder import SUMMARY

DATA = Path(__file__).parents[2] / "data"
OTHER_COMPUTER = DATA / "other_computer"


def moved_figures(source, target, amounts):
    """The dotted keys that the audit objects to, once each figure of the summary is moved by its amount."""
    folder = shutil.copytree(source, target)
    summary = json.loads((folder / SUMMARY).read_text())
    for key, amount in amounts.items():
        *path, last = key.split(".")
        section = summary
        for part in path:
            section = section[part]
        section[last] += amount
    (folder / SUMMARY).write_text(json.dumps(summary))
    return {finding.text.split()[0] for finding in found(audit(folder), None, None, SUMMARY)}


def test_a_run_on_a_real_orbit_passes_with_another_processors_arithmetic():
    """OpenBLAS then uses kernels without fused multiply-add. It ignores the name on other architectures."""
    environment = os.environ | {"OPENBLAS_CORETYPE": "Prescott"}
    command = [sys.executable, "-m", "budget_dmpc_ros", "audit", OTHER_COMPUTER]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, "AUDIT PASSED: 10 of 10 steps passed every check\n"), done.stderr


def test_figures_from_the_earths_centre_may_differ_by_its_rounding(tmp_path):
    amounts = dict.fromkeys(["max_tracking_error", "min_execution_slack", "final_position_error"], 1e-8)
    amounts |= {"final_attitude_error": 1e-11, "agents.a.least_delta_v": 1e-6}
    assert moved_figures(OTHER_COMPUTER, tmp_path / "run", amounts) == set()


def test_a_micrometre_is_found_on_a_real_orbit(tmp_path):
    amounts = dict.fromkeys(["max_tracking_error", "min_execution_slack", "final_position_error"], 1e-6)
    amounts |= {"min_distance": 1e-8, "objects.chief": 1e-8, "final_attitude_error": 1e-8}
    amounts |= {"mean_delta_v": 1e-13, "agents.a.least_delta_v": 1e-5}
    assert moved_figures(OTHER_COMPUTER, tmp_path / "run", amounts) == set(amounts)


def test_without_a_real_orbit_a_tenth_of_a_nanometre_is_found(resting, tmp_path):
    keys = ["max_tracking_error", "min_execution_slack", "final_position_error", "min_distance", "final_attitude_error"]
    assert moved_figures(resting, tmp_path / "run", dict.fromkeys(keys, 1e-10)) == set(keys)


def test_format_1_counts_missed_deadlines_in_its_own_way(tmp_path):
    stored = json.loads((DATA / "format1_lossy" / SUMMARY).read_text())
    assert stored["missed_deadlines"] > stored["steps"]
    assert moved_figures(DATA / "format1_lossy", tmp_path / "run", {"missed_deadlines": -1}) == {"missed_deadlines"}


@pytest.mark.parametrize(("amount", "is_found"), [(1e-8, False), (1e-6, True)])
def test_a_start_on_a_real_orbit_may_differ_only_by_rounding(amount, is_found, tmp_path):
    folder = altered(OTHER_COMPUTER, tmp_path / "run", Truth, "plant", add("states", (0, 1), amount), step=0)
    assert bool(found(audit(folder), 0, "a", "plant")) == is_found


@pytest.mark.parametrize("prefix", ["", "agents.sc2."])
def test_each_error_from_the_references_is_computed_again(resting, prefix, tmp_path):
    figures = ["rms_position", "max_position", "rms_attitude", "max_attitude"]
    keys = [f"{prefix}{section}.{figure}" for section in ("reference_error", "formation_error") for figure in figures]
    assert moved_figures(resting, tmp_path / "run", dict.fromkeys(keys, 1e-5)) == set(keys)
