"""The `reproduce` command: its figures against the paper's, its claims and its files."""

import contextlib
import dataclasses
import io
import json
from types import SimpleNamespace

import pytest

from budget_dmpc_ros.analysis.study.output import claim_folder
from budget_dmpc_ros.analysis.study.published import PUBLISHED
from budget_dmpc_ros.analysis.study.runs import RUNS
from budget_dmpc_ros.analysis.study.verification import verify_terminal
from budget_dmpc_ros.cli import reproduce
from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.record.folder import RunFolder
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """One real `reproduce`, with the study that it computed."""
    folder = tmp_path_factory.mktemp("study")
    studies = []
    run_study = reproduce.run_study

    def run_and_keep_study(records):
        studies.append(run_study(records))
        return studies[0]

    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as printed:
        patch.setattr(reproduce, "run_study", run_and_keep_study)
        status = main(["reproduce", "--out", str(folder)])
    data = json.loads((folder / "study.json").read_bytes(), parse_constant=pytest.fail)
    ours = {key: figure["ours"] for key, figure in data["figures"].items()}
    return SimpleNamespace(
        folder=folder, status=status, text=printed.getvalue(), data=data, ours=ours, study=studies[0]
    )


def test_the_terminal_test_gives_the_papers_figures(done):
    assert (done.ours["terminal.samples"], done.ours["terminal.violations"]) == (20_000, 0)
    assert done.ours["terminal.successor_residual"] == pytest.approx(-0.054, abs=0.002)
    assert done.ours["terminal.decrease_residual"] == pytest.approx(-0.0074, abs=0.0005)
    assert done.ours["terminal.range_reserve"] == pytest.approx(0.2465, abs=0.0005)


def test_the_value_dissipates_at_every_transition(done):
    series = done.data["dissipation"]
    assert len(series["residual"]) == 11 and max(series["residual"]) <= 0
    assert max(series["identity_error"]) < 1e-12
    assert done.status == 0 and all(done.data["claims"].values())


def test_every_published_figure_stands_beside_ours(done):
    assert {key: done.data["figures"][key]["paper"] for key in PUBLISHED} == PUBLISHED
    assert all((done.ours[key] is None) == (paper is None) for key, paper in PUBLISHED.items())
    text = (done.folder / "study.md").read_text(encoding="utf-8")
    assert all(f["label"] in text and f["label"] in done.text for f in done.data["figures"].values())


def test_the_pictures_and_the_records_are_written(done):
    for name in ("main_case", "boundary_case", "trajectories"):
        assert (done.folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (done.folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert {path.name for path in (done.folder / "records").iterdir()} == set(RUNS)
    summary = RunFolder(done.folder / "records" / "boundary_fixed").summary()
    assert summary["mean_cost"] == done.ours["boundary_fixed.mean_cost"]


@pytest.mark.parametrize("number", range(5))
def test_each_claim_can_fail_and_then_the_status_is_1(done, number, monkeypatch, tmp_path, capsys):
    study = done.study
    parts = done.study.dissipation
    weak = Formation(load_scenario("main_adaptive", ["controller.terminal_set.scale=1"]))
    change = [
        {"runs": study.runs | {"rejected_adaptive": study.runs["rejected_fixed"]}},
        {"verification": verify_terminal(weak.problem, weak.weights, 0.002, samples=200)},
        {"dissipation": parts._replace(identity_error=parts.identity_error + 1e-11)},
        {"dissipation": parts._replace(alpha=parts.alpha + 0.01)},
        {"bounds": study.bounds._replace(packet_bound=0.5 * parts.packet_term)},
    ][number]
    altered = dataclasses.replace(study, **change)
    assert list(altered.claims().values()) == [claim != number for claim in range(5)]
    monkeypatch.setattr(reproduce, "run_study", lambda _: altered)
    monkeypatch.setattr(reproduce, "write_study", lambda *_: None)
    assert main(["reproduce", "--out", str(tmp_path)]) == 1
    assert capsys.readouterr().out.count("FAILS") == 1


def test_a_study_is_never_overwritten(done, capsys):
    before = (done.folder / "study.json").read_bytes()
    assert main(["reproduce", "--out", str(done.folder)]) == 2
    assert "already holds study.md" in capsys.readouterr().err
    assert main(["reproduce", "--out", str(done.folder / "study.json")]) == 2
    assert "cannot create" in capsys.readouterr().err
    assert (done.folder / "study.json").read_bytes() == before


def test_the_default_study_folder_is_always_new(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = {claim_folder(None) for _ in range(3)}
    assert len(folders) == 3 and {folder.parent.name for folder in folders} == {"runs"}
