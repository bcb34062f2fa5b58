"""A kind of keep-out that the package does not know needs only its class, and to be built from the file."""

import itertools
import json
from dataclasses import dataclass

import numpy as np
import pytest
from flights import scenario
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from scipy.spatial import ConvexHull

import budget_dmpc_ros as dmpc
from budget_dmpc_ros.model.regions import Planes
from budget_dmpc_ros.model.shapes.base import Shapes, Solids
from budget_dmpc_ros.model.shapes.spheres import Spheres
from budget_dmpc_ros.report.page import write_report
from budget_dmpc_ros.scenario.schema import KeepOut
from budget_dmpc_ros.scene.drawing import Shape

FACES = np.vstack([np.eye(3), -np.eye(3)])
HALF = 0.5
PASSING = scenario([[-2, 0.3, 0]], [[2, 0.3, 0]], world={"keep_out": [{"center": [0, 0, 0], "radius": HALF}]})


@dataclass(frozen=True, eq=False)
class Cubes(Shapes):
    centres: np.ndarray
    halves: np.ndarray

    def beyond_faces(self, paths):
        """How far both ends of each chord are outside each face."""
        beyond = (paths[..., None, :, :] - self.centres[:, None]) @ FACES.T - self.halves[:, None, None]
        return np.minimum(beyond[..., 1:, :], beyond[..., :-1, :])

    def depth(self, paths, between_samples):
        return -self.beyond_faces(paths).max(axis=-1)

    def grown(self, margins):
        return Cubes(self.centres, self.halves + margins)

    def bounds(self):
        return self.centres, np.sqrt(3) * self.halves

    def regions(self, reach, between_samples):
        beyond = self.beyond_faces(reach.shift[:, :3])
        cubes, stages = np.nonzero(beyond.max(axis=-1) < reach.metres)
        normals = FACES[beyond.argmax(axis=-1)[cubes, stages]]
        bounds = (normals * self.centres[cubes]).sum(axis=1) + self.halves[cubes]
        if reach.recovering:
            bounds += np.minimum(beyond.max(axis=-1)[cubes, stages], 0.0)
        return [Planes(ends, normals, bounds) for ends in (stages, np.maximum(stages - 1, 0))]

    def solids(self):
        corners = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
        cube = corners[ConvexHull(corners).simplices]
        return Solids(triangles=np.concatenate([c + h * cube for c, h in zip(self.centres, self.halves, strict=True)]))


def make_spheres_cubes(monkeypatch):
    monkeypatch.setattr("budget_dmpc_ros.scenario.shapes.Spheres", Cubes)


def test_it_is_flown_round_audited_and_drawn(tmp_path, monkeypatch):
    make_spheres_cubes(monkeypatch)
    run = dmpc.simulate(PASSING, out=tmp_path)
    assert run.certified and run.summary["arrived"] and dmpc.audit(tmp_path).passed
    assert np.abs(run.states[:, 0, :3]).max(axis=1).min() > HALF
    with (tmp_path / "run.mcap").open("rb") as file:
        pictures = make_reader(file, decoder_factories=[DecoderFactory()]).iter_decoded_messages(topics=["/markers"])
        (drawn,) = [marker for marker in next(pictures).decoded_message.markers if marker.ns == "keep_outs"]
    assert (drawn.type, len(drawn.points), drawn.scale.x) == (Shape.TRIANGLE_LIST, 36, 1.0)
    corners = json.dumps([[point.x, point.y, point.z] for point in drawn.points], separators=(",", ":"))
    assert corners in write_report(tmp_path).read_text()


def test_two_kinds_are_flown_round_together(monkeypatch):
    def one_of_each(entries):
        for kind, entry in zip((Spheres, Cubes), entries, strict=True):
            yield kind(np.array([entry.center]), np.array([entry.radius]))

    monkeypatch.setattr("budget_dmpc_ros.scenario.shapes.make_keep_outs", one_of_each)
    world = {"keep_out": [{"center": [x, 0, 0], "radius": HALF} for x in (-1.5, 1.5)]}
    run = dmpc.simulate(scenario([[-4, 0.1, 0]], [[4, 0.1, 0]], world=world))
    path = run.states[:, 0, :3]
    assert run.certified and run.summary["arrived"]
    assert np.linalg.norm(path - [-1.5, 0, 0], axis=1).min() > HALF < np.abs(path - [1.5, 0, 0]).max(axis=1).min()


def test_its_keys_are_not_written_for_a_sphere_and_so_change_no_digest():
    class WithCubes(KeepOut):
        side: float | None = None

    assert WithCubes(center=[0, 0, 0], radius=1).model_dump() == {"center": [0, 0, 0], "radius": 1}
    assert WithCubes(center=[0, 0, 0], radius=1, side=2).model_dump()["side"] == 2


def test_its_checks_fire(tmp_path, monkeypatch):
    in_a_corner = scenario([[0.45, 0.45, 0]], [[0.45, 0.45, 0]], world=PASSING["world"], steps=2)
    assert dmpc.simulate(in_a_corner, out=tmp_path).certified
    make_spheres_cubes(monkeypatch)
    with pytest.raises(dmpc.BudgetDmpcError, match="inside the keep-out at"):
        dmpc.load_scenario(in_a_corner)
    push = "faults.pushes=[{agent: sc1, time: 0, displacement: [1.55, 0.15, 0]}]"
    run = dmpc.simulate(dmpc.load_scenario(PASSING, [push, "steps=40"]), out=tmp_path / "pushed")
    assert not run.certified and np.abs(run.states[1, 0, :3]).max() < HALF < np.abs(run.states[-1, 0, :3]).max()
    assert {"keep_out", "true_state"} <= dmpc.audit(run.folder).counts.keys()
