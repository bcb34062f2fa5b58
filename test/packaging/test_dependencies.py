"""A Python whose packages are too old, as apt's can be in a colcon workspace."""

import os
import re
import subprocess
import sys

import pytest
from nodes.graph_harness import ROOT, TIMEOUT
from packaging.version import Version

from budget_dmpc_ros.dependencies import blame_unmet_requirements, unmet_requirements

# Of each rosdep key in package.xml: its name on PyPI, and the release in Ubuntu 22.04, the oldest that is supported.
APT = {
    "jinja2": ("jinja2", "3.0.3"),
    "matplotlib": ("matplotlib", "3.5.1"),
    "numpy": ("numpy", "1.21.5"),
    "scipy": ("scipy", "1.8.0"),
    "tqdm": ("tqdm", "4.57.0"),
    "yaml": ("PyYAML", "5.4.1"),
}


def test_package_xml_takes_from_apt_only_what_is_new_enough():
    least = dict(re.findall(r"^(\S+)>=(\S+)$", (ROOT / "requirements.txt").read_text(), flags=re.M))
    keys = set(re.findall(r"<exec_depend>python3-(.*?)<", (ROOT / "package.xml").read_text())) - {"venv"}
    assert keys == APT.keys()
    assert [name for name, shipped in APT.values() if Version(shipped) < Version(least[name])] == []


def test_an_old_package_is_named_where_it_fails_and_stops_nothing_else(tmp_path):
    (tmp_path / "joblib.py").touch()  # which, like 1.2, has no `parallel_config`
    (tmp_path / "joblib-1.2.0.dist-info").mkdir()
    (tmp_path / "joblib-1.2.0.dist-info/METADATA").write_text("Name: joblib\nVersion: 1.2.0\n")

    def run(*words):
        env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
        command = [sys.executable, "-m", "budget_dmpc_ros", *words]
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=TIMEOUT)

    done = run("campaign", "three_agents", "--seeds", "2")
    assert done.returncode == 2
    assert "lacks joblib 1.4 (it has 1.2.0)" in done.stderr
    assert "Traceback" not in done.stderr
    assert run("simulate", "three_agents").returncode == 0


def test_with_every_requirement_met_an_error_stays_what_it_is():
    assert unmet_requirements() == []
    with pytest.raises(ZeroDivisionError), blame_unmet_requirements():
        _ = 1 / 0
