"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import budget_dmpc_ros as dmpc
from budget_dmpc_ros.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
POINTING = ROOT / "examples" / "pointing.yaml"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), flags=re.M | re.S)


def anchors(page):
    """The anchors that GitHub makes of a page's headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), flags=re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    yield
    sys.modules.pop("pointing", None)


def test_the_readmes_commands_fly_a_formation_that_turns_and_write_a_report():
    Path("turn.yaml").write_text(blocks("README.md", "yaml")[0])
    commands = [shlex.split(line) for line in blocks("README.md", "sh")[1].splitlines()]
    assert [main(command[1:]) for command in commands] == [0] * 4
    assert Path("runs/lossy/report.html").exists()

    run = dmpc.load_run("runs/lossy")
    assert run.summary["arrived"]
    assert run.states[-1, :, :2] == pytest.approx(np.array([[2, 2], [1.4, 1], [2.6, 1]]), abs=0.03)


def test_the_scenarios_of_the_guide_to_motion_load_and_its_first_is_followed():
    for number, text in enumerate(blocks("docs/motion.md", "yaml")):
        Path(f"{number}.yaml").write_text(text)
        dmpc.load_scenario(f"{number}.yaml")
    assert dmpc.simulate(dmpc.load_scenario("0.yaml", ["steps=75"]), out="runs/loop").certified
    exec(blocks("docs/motion.md", "python")[0], {})


@pytest.mark.parametrize("code", blocks("docs/python.md", "python"), ids=lambda code: code.splitlines()[2][:20])
def test_the_python_examples_run(code):
    exec(code, {})


def test_the_pointing_example_holds_its_cone_and_passes_the_audit():
    def off_axis(run):
        sight = run.states[:, 1, :3] - run.states[:, 0, :3]
        axis = Rotation.from_quat(run.states[:, 0, 6:10]).apply([1, 0, 0])
        return np.degrees(np.arccos((axis * sight).sum(axis=1) / np.linalg.norm(sight, axis=1) - 1e-12)).max()

    run = dmpc.simulate(POINTING, out="run")
    assert run.certified and run.summary["arrived"] and dmpc.audit("run", allow_plugins=True).passed
    assert off_axis(run) <= 45 < off_axis(dmpc.simulate(dmpc.load_scenario(POINTING, ["coupling.custom=[]"])))


def test_a_constant_that_is_too_small_is_refused(monkeypatch):
    import pointing

    class Boastful(pointing.Pointing):
        def __init__(self, **parameters):
            super().__init__(**parameters)
            self.per_radian = 0.5

    monkeypatch.setattr(pointing, "Pointing", Boastful)
    with pytest.raises(dmpc.BudgetDmpcError, match=r"declares per_radian = 0\.5"):
        dmpc.load_scenario(POINTING)


def test_a_run_folder_of_the_first_release_opens_whole():
    folder = ROOT / "test" / "data" / "format1"
    run = dmpc.load_run(folder)
    assert run.certified and run.states.shape == (7, 3, 13) and dmpc.audit(folder).passed
    again = dmpc.simulate(folder / "scenario.yaml")  # it may pass on another side
    assert again.certified and again.states.shape == run.states.shape and (again.states[0] == run.states[0]).all()


def test_the_public_names_are_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    assert all(getattr(dmpc, name) and f"`{name}" in page for name in dmpc.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading_that_exist(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []
