"""The visualiser in a live graph, seen and steered from another process."""

import json
import os
import signal
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from nodes.graph_harness import Bench, wait_for
from scipy.spatial.transform import Rotation
from tf2_overlay import with_tf2

from budget_dmpc_ros.geometry.state import POSE
from budget_dmpc_ros.record.folder import RunFolder

TURN = (np.array([1.0, 2.0, 3.0, 4.0]) / np.sqrt(30)).tolist()
OTHER_TURN = (np.array([2.0, -1.0, 3.0, 5.0]) / np.sqrt(39)).tolist()
SCENARIO = {
    "steps": 5000,
    "world": {"keep_out": [{"center": [4, 4, 0], "radius": 0.5}]},
    "coupling": {"min_distance": 0.5},
    "controller": {"horizon": 8},
    "plant": {"frame_id": "lab"},
    "agents": [
        {
            "name": "a",
            "start": {"position": [1.5, -2, 0], "orientation_xyzw": TURN},
            "goal": {"position": [1, 0, 0.2], "orientation_xyzw": OTHER_TURN},
        },
        {"name": "b", "start": {"position": [-1, -1, 0]}, "goal": {"position": [-1, 0, 0]}},
    ],
}


@pytest.fixture
def bench(tmp_path):
    (tmp_path / "pair.yaml").write_text(json.dumps(SCENARIO))
    with Bench(tmp_path) as made:
        yield made


def start(bench, namespace, *arguments, **options):
    viewer = bench.python(Path(__file__).with_name("viewer.py"), f"/{namespace}", "a", env=options.get("env"))
    return bench.launch(bench.folder / "pair.yaml", "--namespace", namespace, *arguments, **options), viewer


def seen(viewer, kind):
    lines = [json.loads(line) for line in viewer.output.split("\n")[:-1] if line.startswith('["')]
    return [value for name, value in lines if name == kind]


def latest(viewer, layer):
    return ([{}, *seen(viewer, "markers")])[-1].get(layer)


def triads(points):
    """The origins of triads, and their axes as the columns of matrices."""
    lines = np.reshape(points, (-1, 3, 2, 3))
    axes = lines[:, :, 1] - lines[:, :, 0]
    return lines[:, 0, 0], (axes / np.linalg.norm(axes, axis=2, keepdims=True)).swapaxes(1, 2)


def test_transforms_and_triads_are_the_plants_states_and_the_goal_tool_steers(bench):
    launch, viewer = start(bench, "fleet/one", "--visualise", "--speed", "2", env=with_tf2(bench.env))

    def goals_become(*places):
        wait_for(lambda: np.allclose(triads(latest(viewer, "goals"))[0], places), f"goals at {places}")

    def order(*words):
        viewer.tell(json.dumps(words))

    wait_for(lambda: len(seen(viewer, "plan")) > 3 and seen(viewer, "markers"), "plans and markers")
    wait_for(lambda: seen(viewer, "tf"), "transforms")
    order("arrow", "map", 0, 0, 0)
    order("arrow", "lab", 3, 4, 0)
    wait_for(lambda: launch.output.count("nobody was sent") == 2, "two refusals")
    assert "fixed frame to 'lab'" in launch.output
    assert "a would refuse its goal: it is inside the keep" in launch.output
    order("arrow", "lab", 0, 1, np.pi / 2)
    order("arrow", "lab", 0.5, 1, np.pi / 2)
    goals_become([0.5, 2, 0.2], [0.5, 0, 0])
    turned = Rotation.from_euler("z", np.pi / 2) * Rotation.from_quat(OTHER_TURN)
    assert np.allclose(triads(latest(viewer, "goals"))[1][0], turned.as_matrix())
    order("choose", "nobody")
    order("choose", "b")
    order("arrow", "lab", -2, 0.5, 0)
    goals_become([0.5, 2, 0.2], [-2, 0.5, 0])
    (refused, reason), (accepted, _) = seen(viewer, "chosen")
    assert accepted
    assert not refused
    assert "none of a, b" in reason

    wait_for(lambda: len(set(map(repr, seen(viewer, "tf")))) > 5, "transforms of six steps")
    pictures, plans, links = (seen(viewer, kind) for kind in ("markers", "plan", "tf"))
    rows = [",".join(map(repr, pose[:3])) for pose in links[-1].values()]
    wait_for(lambda: all(row in (bench.folder / "run/states.csv").read_text() for row in rows), "the recorder")
    bench.wait_for_step(bench.summary()["steps"] + 30)
    launch.send_signal(signal.SIGINT)
    launch.finish()
    assert "tf2_msgs" not in launch.output
    frames = list(RunFolder(bench.folder / "run").frames())
    truth = np.array([frame.states[:, POSE] for frame in frames])
    steps = set()
    for link in links:
        assert list(link) == ["lab fleet/one/a", "lab fleet/one/b"]
        steps.add(truth.tolist().index(list(link.values())))
    distinct = [step for step in steps if np.diff(np.sort(np.abs(truth[step, 0, 3:]))).min() > 0.02]
    assert len(steps) > 5
    assert distinct
    for picture in pictures:
        origins, matrices = triads(picture["triads"])
        step = np.abs(truth[..., :3] - origins).max(axis=(1, 2)).argmin()
        assert picture["frames"] == ["lab"]
        assert np.array_equal(origins, truth[step, :, :3])
        assert np.allclose(matrices, Rotation.from_quat(truth[step, :, 3:]).as_matrix())
    flown = [frame.plans[0].states.reshape(-1, 13)[:, POSE].tolist() for frame in frames if frame.plans]
    assert all(plan in flown for plan in plans)


def test_without_tf2_there_is_one_warning_and_markers_show_a_dead_agent(bench):
    if find_spec("tf2_msgs"):  # a sourced ROS has it, so put an empty package in its way
        (bench.folder / "tf2_msgs").mkdir()
        (bench.folder / "tf2_msgs" / "__init__.py").touch()
        bench.env["PYTHONPATH"] = f"{bench.folder}{os.pathsep}{bench.env['PYTHONPATH']}"
    crash = "faults.crashes=[{time: 0.5, node: b}]"
    launch, viewer = start(bench, "", "--visualise", overrides=[crash], patient=False)
    wait_for(lambda: (latest(viewer, "names") or [""])[-1] == "b SILENT", "the dead agent's label")
    wait_for(lambda: "SILENT" not in latest(viewer, "names")[0], "the live agent's label")
    launch.send_signal(signal.SIGINT)
    launch.finish()
    assert launch.output.count("tf2_msgs is not installed") == 1
