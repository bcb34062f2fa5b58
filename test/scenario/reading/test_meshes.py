"""Mesh files, and the keys of each kind of keep-out."""

import shutil

import numpy as np
import pytest
import trimesh
import yaml
from flights import formation_of, scenario

from budget_dmpc_ros import BudgetDmpcError, audit, load_scenario, simulate
from budget_dmpc_ros.analysis.report.page import write_report
from budget_dmpc_ros.scenario.reading import attachments

TWO_CUBES = trimesh.util.concatenate([trimesh.creation.box().apply_translation([0, y, 0]) for y in (-1, 1)])
ASCII = TWO_CUBES.export(file_type="stl_ascii")


def among(*keep_outs, **sections):
    """Return a scenario in which one agent flies among the given keep-outs."""
    return scenario([[-2, 1, 0]], [[2, 1, 0]], world={"mean_motion": 0, "keep_out": list(keep_outs)}, **sections)


def clearances(source, *points):
    """Return each point's signed distance from the keep-outs of a scenario, in m."""
    world = formation_of(source).problem.true_constraints.world
    return world.clearance(np.array([[point, point] for point in points], float), 9.0)


@pytest.mark.parametrize(("name", "kind"), [("a.stl", "stl"), ("b.STL", "stl_ascii"), ("c d.obj", "obj")])
def test_each_connected_part_of_a_mesh_is_its_own_hull(tmp_path, name, kind):
    TWO_CUBES.export(tmp_path / name, kind)
    assert clearances(among({"mesh": str(tmp_path / name)}), [0, 0, 0], [0, 1, 0], [0, 2, 0]) == pytest.approx(
        [0.5, -0.5, 0.5]
    )


def test_a_mesh_is_scaled_then_turned_then_moved(tmp_path):
    TWO_CUBES.export(tmp_path / "a.stl")
    placed = {"mesh": str(tmp_path / "a.stl"), "scale": 0.1, "orientation_rpy_deg": [0, 0, 90], "center": [0, 0, 3]}
    assert clearances(among(placed), [0.1, 0, 3], [0, 0, 3]) == pytest.approx([-0.05, 0.05])


def test_an_obj_may_have_materials_polygons_a_flat_part_and_any_encoding(tmp_path):
    text = "# Gr\xf6\xdfe\r\nmtllib gone.mtl\r\nusemtl x\r\nv 0 0 0\r\nv 0 3 0\r\nv 0 3 3\r\nv 0 0 3\r\nf 1 2 3 4\r\n"
    (tmp_path / "plate.obj").write_bytes(text.encode("latin-1"))
    assert clearances(among({"mesh": str(tmp_path / "plate.obj")}), [1, 1, 1], [0, 1, 5]) == pytest.approx([1, 2])


@pytest.mark.parametrize("face", ["f -3 -2 -1", "  f\t-3/1 -2//1 -1/1/1 # last", "f -3 -2 \\\n-1", "l -3 -2 -1"])
def test_no_way_of_writing_a_face_loses_a_part(tmp_path, face):
    (tmp_path / "a.obj").write_text("".join(f"o a\nv 0 0 {z}\n v 1 0 {z} 1\nv 0 1 {z}\n{face}\n" for z in (3, 6)))
    found = clearances(among({"mesh": str(tmp_path / "a.obj")}), *([0.2, 0.2, z] for z in (2, 4.5, 7)))
    assert found == pytest.approx([1, 1.5, 1])


def test_every_solid_of_an_stl_file_is_read(tmp_path):
    moved = TWO_CUBES.copy().apply_translation([0, 0, 5]).export(file_type="stl_ascii")
    (tmp_path / "a.stl").write_text(ASCII + moved)
    assert clearances(among({"mesh": str(tmp_path / "a.stl")}), [0, 1, 0], [0, 1, 5]) == pytest.approx([-0.5] * 2)


def test_a_run_folder_stands_alone_and_is_bound_to_its_meshes(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    TWO_CUBES.export(home / "cubes.stl")
    (home / "s.yaml").write_text(yaml.safe_dump(among({"mesh": "cubes.stl"})))
    run = simulate(home / "s.yaml", tmp_path / "run")
    shutil.rmtree(home)
    moved = run.folder.rename(tmp_path / "moved")
    assert run.certified
    assert run.summary["arrived"]
    assert audit(moved).passed
    assert write_report(moved).exists()
    assert np.array_equal(simulate(moved / "scenario.yaml", tmp_path / "again").states, run.states)
    trimesh.creation.box([0.1] * 3).export(next((moved / attachments.MESH.folder).iterdir()))
    assert not audit(moved).passed


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.stl", None, "there is no file"),
        ("a.ply", b"ply", "must be an .stl or .obj file"),
        ("a.stl", b"", "is cut off"),
        ("a.stl", (ASCII + ASCII[:-200]).encode(), "is cut off"),
        ("a.stl", TWO_CUBES.export(file_type="stl")[:-60], "is cut off"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 9\n", "a vertex which it lacks"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 0 1 2\n", "a vertex which it lacks"),
        ("a.obj", b"v 0 0 0\nv 1 0\nv 0 1 0\nf 1 2 3\n", "cannot be read at line 2"),
        ("a.obj", b"v 0 0 0\nsurf 0 1 0 1 1\n", "free-form shape on line 2"),
        ("a.obj", b"v 0 0 nan\nv 1 0 0\nv 0 1 0\nf 1 2 3\n", "not finite"),
        ("a.stl", trimesh.creation.icosphere(4).export(file_type="stl"), "2,562 corners, and the limit is 1,000"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_mesh_that_cannot_be_used_is_refused_at_its_key(tmp_path, name, data, message):
    if data is not None:
        (tmp_path / name).write_bytes(data)
    with pytest.raises(BudgetDmpcError, match=f"world.keep_out.0.mesh: .*({message})"):
        load_scenario(among({"mesh": str(tmp_path / name)}))


def test_too_many_or_too_large_keep_outs_are_refused_with_the_limit(tmp_path, monkeypatch):
    TWO_CUBES.export(tmp_path / "a.stl")
    source = among({"mesh": str(tmp_path / "a.stl")})
    with pytest.raises(BudgetDmpcError, match="has 2001 entries, and the limit is 2000"):
        load_scenario(among(*[{"center": [9, 9, 9], "radius": 1}] * 2001))
    with pytest.raises(BudgetDmpcError, match="pass the limit of 2,000 parts"):
        load_scenario(among(*source["world"]["keep_out"] * 1001))
    monkeypatch.setattr(attachments, "MAX_BYTES", 100)
    with pytest.raises(BudgetDmpcError, match="is larger than"):
        load_scenario(source)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"mesh": ""}, "is not the name of a file"),
        ({"mesh": "~\0a.stl"}, "is not the name of a file"),
        ({"center": [0, 0, 9]}, "a sphere needs radius"),
        ({"size": [1, 1, 1]}, "a box needs center"),
        ({"center": [0, 0, 9], "size": [1, 1, 1], "radius": 1}, "a box has no radius"),
        ({"from": [0, 0, 9], "radius": 1}, "a capsule needs to"),
        ({"center": [0, 0, 9], "radius": 1, "orientation_rpy_deg": [0, 0, 9]}, "a sphere has no orientation"),
        ({"center": [2, 1, 0], "size": [1, 1, 1]}, r"goal cannot be used: it is inside the keep-out at \[2.0, 1.0"),
    ],
)
def test_a_keep_out_that_makes_no_sense_is_refused(entry, message):
    with pytest.raises(BudgetDmpcError, match=message):
        load_scenario(among(entry))
