"""Trajectory files, as spreadsheets save them, and their way into a run folder."""

import shutil
from unittest.mock import Mock

import numpy as np
import pytest
import yaml

from budget_dmpc_ros import BudgetDmpcError, audit, load_scenario, simulate
from budget_dmpc_ros.scenario.loading import load_recorded
from budget_dmpc_ros.scenario.reading import trajectories

CLEAN = "time,px,py,pz\n0,0,-1.25,0\n2.5,0.1,-1.125,0\n5,0.2,-1,0\n"
POINTS = [[0, 0, -1.25, 0], [2.5, 0.1, -1.125, 0], [5, 0.2, -1, 0]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "byte-order mark and CRLF": ("\ufeff" + CLEAN.replace("\n", "\r\n")).encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": ("sep=;\n" + SEMICOLONS + ";;;\n;;;\n\n").encode(),
    "quoted decimal commas": "".join(f'"{line}"\n'.replace(";", '","') for line in SEMICOLONS.split()).encode(),
    "a title in a code page": ("Bahn für März,,,\n\n" + CLEAN).encode("cp1252"),
    "units": CLEAN.replace("time,px,py,pz", " Time (s), PX [m],py,pz\ns,m,m,m").encode(),
    "times without a pose": CLEAN.replace("2.5,", "1,,,\n2.5,").encode() + b"6,,,\n",
    "typeset minus signs": SEMICOLONS.replace("-", "\u2212").encode(),
    "numpy's": ("# " + CLEAN.replace(",", " ") + "# the end\n").encode(),
    "reordered and extra columns": b',pz,note,py,time,px\n0,0,"a, b",-1.25,0,0\n1,0,,-1.125,2.5,1E-1\n2,0,c,-1,5,.2',
}


def read(tmp_path, data, name="a"):
    (tmp_path / "path.csv").write_bytes(data)
    return trajectories.read_trajectory(str(tmp_path / "path.csv"), name, ())


def following(path, name="a"):
    agent = {"name": name, "start": {"position": [0, -1.25, 0]}, "goal": {"trajectory": str(path)}}
    return {"steps": 4, "world": {"mean_motion": 0}, "coupling": {"min_distance": 0.5}, "agents": [agent]}


@pytest.mark.parametrize("form", FORMS)
def test_each_saved_form_gives_the_points_of_the_clean_file(tmp_path, form):
    assert read(tmp_path, FORMS[form]).tolist() == POINTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: there is no header"),
        ("PK\3\4\0\0xl", "line 1: this is not a text file"),
        ("time,px,py,pz\n", "line 1: there are no points"),
        (CLEAN.replace("pz", "z"), "line 1: the header has no column pz"),
        (CLEAN.replace("pz", "pz,px"), "line 1: there are two columns named px"),
        (CLEAN.replace("pz", "pz,qz,qw"), "line 1: the header has no column qx, qy"),
        (CLEAN.replace("pz", "pz,Yaw (deg)"), r"line 1: the column 'Yaw \(deg\)' would be ignored"),
        (CLEAN.replace("pz", "pz,q0,q1,q2,q3"), "line 1: the column 'q0' would be ignored"),
        (CLEAN.replace("\n0,", "\n1700000000,"), "line 2: time must be within .* subtract the first time"),
        (CLEAN.replace("px", "px (mm)"), "line 1: px is in 'mm'"),
        (CLEAN.replace("0.1,", ","), "line 3: px has no value"),
        (CLEAN.replace("0.1", "nan"), "line 3: px must be a plain number"),
        (CLEAN.replace("2.5", "#N/A"), "line 3: time must be a plain number"),
        (CLEAN.replace("0.1", "1e99"), "line 3: px must be within"),
        (CLEAN.replace("2.5", "5"), "line 4: the times must rise"),
        (CLEAN.replace("\n0,", "\n-1,"), "line 2: the time must be at least 0"),
        (CLEAN.replace(".", ","), "line 2: this row has more values than the header"),
        (CLEAN.replace("0.1", '"0.1'), "line 3: a quotation mark is not closed"),
        (SEMICOLONS.replace("\n5;", "\n1.500;"), "line 4: 1.500 has a point"),
        ('time,px,py,pz\n0,0,0,0\n"1,500",1,0,0\n', "line 3: the comma in 1,500 may mark thousands"),
        ("time,px,py,pz,qx,qy,qz,qw\n0,0,0,0,0,0,0,0\n", "line 2: the quaternion must have length 1"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused_at_its_line(tmp_path, text, message):
    with pytest.raises(BudgetDmpcError, match=f"path.csv, {message}"):
        read(tmp_path, text.encode())


@pytest.mark.parametrize("limit", ["MAX_WAYPOINTS", "MAX_LINES", "MAX_LINE_LENGTH"])
def test_too_long_a_table_is_refused_with_the_limit(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(trajectories, limit, 2)
    with pytest.raises(BudgetDmpcError, match=r"more than 2 \w+, which is the limit"):
        read(tmp_path, f"{limit}\n{CLEAN}".encode())


def test_a_file_is_not_read_again_for_each_agent_that_takes_rows_from_it(tmp_path, monkeypatch):
    path = tmp_path / "fleet.csv"
    path.write_text("agent,time,px,py,pz\n" + "".join(f"a{x},0,{x},0,0\n" for x in range(20)))
    agents = [{"name": f"a{x}", "start": {"position": [x, 0, 0]}, "goal": {"trajectory": str(path)}} for x in range(20)]
    read_file = Mock(wraps=trajectories.read_file)
    monkeypatch.setattr(trajectories, "read_file", read_file)
    load_scenario(following(path) | {"agents": agents})
    assert read_file.call_count < len(agents)


def test_a_run_folder_holds_its_trajectory_and_its_states_can_be_flown_again(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    (home / "path.csv").write_text(CLEAN)
    source = following("path.csv")
    source["agents"].append({"name": "b", "start": {"position": [5, 0, 0]}, "goal": {"position": [5, 0, 0]}})
    (home / "s.yaml").write_text(yaml.safe_dump(source))
    run = simulate(home / "s.yaml", tmp_path / "run")
    shutil.rmtree(home)
    moved = run.folder.rename(tmp_path / "moved")
    assert audit(moved).passed

    rows = trajectories.read_trajectory(str(moved / "states.csv"), "a", ())
    assert np.array_equal(rows[:, 1:4], run.states[:, 0, :3])
    with pytest.raises(BudgetDmpcError, match="the file has the rows of 'a', 'b'"):
        load_scenario(following(moved / "states.csv", name="c"))

    (copy,) = (moved / "trajectories").iterdir()
    copy.write_text(CLEAN.replace("0.2", "0.3"))
    assert not audit(moved).passed


@pytest.mark.parametrize("way", ["absolute", "parent", "link"])
def test_a_stored_run_cannot_name_a_trajectory_outside_its_folder(tmp_path, way):
    outside = tmp_path / "path.csv"
    outside.write_text(CLEAN)
    folder = tmp_path / "run"
    folder.mkdir()
    (folder / "link.csv").symlink_to(outside)
    path = {"absolute": outside, "parent": "../path.csv", "link": "link.csv"}[way]
    (folder / "scenario.yaml").write_text(yaml.safe_dump(following(path)))
    with pytest.raises(BudgetDmpcError, match=r"goal\.trajectory: .* is outside the run folder"):
        load_recorded(folder / "scenario.yaml", allow_plugins=False)
