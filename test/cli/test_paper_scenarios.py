"""The paper's scenarios through the command line. data/expected.json is from an independent implementation."""

import json
from pathlib import Path

import numpy as np
import pytest

from budget_dmpc_ros.certificate.plan import terminal_law_plan
from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.record.folder import RunFolder

EXPECTED = json.loads((Path(__file__).parents[1] / "data" / "expected.json").read_bytes())
STATUSES = {"main_adaptive": 0, "main_windowed": 0, "main_fixed": 0, "boundary_adaptive": 0, "boundary_fixed": 1}
REJECT = "faults.reject_solver_at=[2]"


def simulate(out, scenario, *overrides):
    return main(["simulate", scenario, "--out", str(out), *(f"--set={override}" for override in overrides)])


def statuses_at(folder, step):
    return list(list(RunFolder(folder).frames())[step].statuses.values())


@pytest.mark.parametrize("name", STATUSES)
def test_the_figures_are_within_two_percent_of_the_reference(tmp_path, name):
    assert simulate(tmp_path, name) == STATUSES[name]
    summary = RunFolder(tmp_path).summary()
    assert {key: summary[key] for key in EXPECTED[name]} == pytest.approx(EXPECTED[name], rel=0.02)
    assert summary["certified"] == (STATUSES[name] == 0)


def test_the_adaptive_rule_flies_its_shift_through_a_rejection(tmp_path):
    assert simulate(tmp_path, "boundary_adaptive", REJECT) == 0
    summary = RunFolder(tmp_path).summary()
    assert (summary["steps"], summary["certified_steps"], summary["fallbacks"]) == (16, 16, 3)
    assert [status.source for status in statuses_at(tmp_path, 2)] == ["shift"] * 3


def test_the_fixed_rule_cannot_certify_its_fallback_after_a_rejection(tmp_path, capsys):
    assert simulate(tmp_path, "boundary_fixed", REJECT) == 1
    first = RunFolder(tmp_path).summary()["failures"][0]
    assert first.startswith("step 2,")
    assert "cannot certify its fallback" in first
    assert "cannot certify its fallback" in "".join(capsys.readouterr())


def test_trajectory_only_is_never_certified(tmp_path):
    assert simulate(tmp_path, "main_adaptive", "controller.budget.rule=trajectory_only") == 1
    summary = RunFolder(tmp_path).summary()
    assert (summary["steps"], summary["certified_steps"], summary["certified"]) == (12, 0, False)
    assert summary["final_position_error"] == pytest.approx(EXPECTED["main_fixed"]["final_position_error"], rel=0.02)


def test_three_agents_is_the_main_case(tmp_path):
    states = []
    for name in ("three_agents", "main_adaptive"):
        assert simulate(tmp_path / name, name) == 0
        states.append(np.array([frame.states for frame in RunFolder(tmp_path / name).frames()]))
    np.testing.assert_allclose(*states, atol=1e-7)


def test_a_start_is_searched_for_when_the_lqr_misses_the_ellipsoid(tmp_path):
    assert simulate(tmp_path, "three_agents", "seed=3") == 0
    formation = RunFolder(tmp_path).formation
    ends = [terminal_law_plan(v.terminal, v.start, formation.problem.horizon).states[-1] for v in formation.vehicles]
    assert (
        max(v.terminal.excess(end) for v, end in zip(formation.vehicles, ends, strict=True))
        > formation.problem.tolerance
    )


def test_an_offset_of_twenty_centimetres_is_refused_by_name(tmp_path, capsys):
    start = "agents.sc1.start={position: [1.65, 0, 0], orientation_xyzw: [0, 0, 1, 0]}"
    assert simulate(tmp_path / "run", "main_adaptive", start) == 2
    error = capsys.readouterr().err
    assert "no certified start" in error
    assert "sc1 breaks its terminal constraint" in error
    assert not (tmp_path / "run").exists()
