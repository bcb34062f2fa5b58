"""The report in headless Chromium, with no network."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from budget_dmpc_ros.analysis.report import write_report
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.record.folder import RunFolder, create_folder
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
MARKUP = "<b>&amp;%{x}<!--<script><img src=x>"
NOTE = "</script><img src=x>{{ 1 + 1 }}"
SCENARIO = """
steps: 12
world: {keep_out: [{center: [0, 0, 0], radius: 0.4}]}
coupling: {min_distance: 0.7}
faults: {reject_solver_at: [6]}
agents:
- {name: a, start: {position: [-2, 0, 0], orientation_rpy_deg: [20, 50, 110]}, goal: {position: [-1, 1, 0]}}
- {name: b, start: {position: [2, 0, 0]}, goal: {position: [1, -1, 0]}}
"""


class NotingFleet(Fleet):
    def sample(self):
        frame = super().sample()
        frame.statuses[0].notes = [NOTE] if frame.step == 0 else []
        return frame


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    root = tmp_path_factory.mktemp("runs")
    (root / "pair.yaml").write_text(SCENARIO)
    formation = Formation(load_scenario(root / "pair.yaml"))
    fly(NotingFleet(formation), create_folder(root / MARKUP, formation.scenario))
    return root / MARKUP


@pytest.fixture(scope="module")
def browser():
    executable = shutil.which("chromium")
    assert executable, "chromium is not on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=FLAGS)


@pytest.fixture
def open_report(browser):
    """Opens the report of some folders. Afterwards there must have been no error, and no request but for the page."""
    context = browser.new_context(offline=True, viewport={"width": 640, "height": 480})
    errors = []
    requests = []
    addresses = []
    page = context.new_page()
    page.set_default_timeout(120_000)
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))

    def opened(*folders):
        page.goto(write_report(folders).as_uri())
        addresses.append(page.url)
        page.wait_for_selector("#replay[data-time] canvas")
        return page

    yield opened
    context.close()
    assert errors == []
    assert requests == addresses


def slide(page, step):
    page.fill("#slider", str(step))
    page.wait_for_selector(f'#replay[data-time="{round(step * 0.14, 6):g}"]')


def test_the_slider_moves_the_scene(run, open_report):
    page = open_report(run)
    frames = list(RunFolder(run).frames())
    assert page.inner_text("main > :first-child h1") == "Certified"
    pictures = []
    for step in (0, 9):
        slide(page, step)
        pictures.append(page.locator("#replay").screenshot())
        state = frames[step].states[0]
        for axis, direction in zip("xyz", so3.to_matrix(state[ATTITUDE]).T, strict=True):
            trace = page.evaluate(
                "name => document.getElementById('replay').data.find(t => t.name == name)", f"body {axis}"
            )
            root, tip = np.array([trace[name][:2] for name in "xyz"]).T
            assert root == pytest.approx(state[POSITION], abs=1e-3)
            assert (tip - root) / np.linalg.norm(tip - root) == pytest.approx(direction, abs=2e-3)
    assert pictures[0] != pictures[1]

    page.click("text=first fallback")
    page.wait_for_selector("#alerts >> text=fallback: a, b")
    page.click("#play")
    page.wait_for_selector('#replay[data-time="1.68"]')
    assert page.inner_text("#play") == "Play"

    page.click('[data-view="1"]')
    assert page.evaluate("document.getElementById('delta_v').data.map(trace => trace.visible)") == [False, True]
    page.evaluate("void Plotly.relayout('closest', {'xaxis.range': [0.5, 1]})")
    page.wait_for_function("() => String(document.getElementById('timeline').layout.xaxis.range) == '0.5,1'")


def test_markup_in_labels_and_notes_is_shown_as_text_in_an_overlay(run, open_report):
    page = open_report(run, shutil.copytree(run, run.parent / "plain"))
    assert page.locator(".verdict .run b").all_inner_texts() == [MARKUP, "plain"]
    assert page.inner_text(".verdict li") == f"step 0, a: {NOTE}"
    assert page.title().startswith(MARKUP)
    for chart in ("closest", "budget"):
        page.evaluate("id => Plotly.Fx.hover(id, [{curveNumber: 0, pointNumber: 3}])", chart)
        assert page.text_content(f"#{chart} .hovertext .name").endswith(MARKUP)
    assert page.locator("img").count() == 0
