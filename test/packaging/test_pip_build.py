"""Which dependencies the pip build declares, and the wheel that it makes without ROS."""

import os
import platform
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import setuptools
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]


@pytest.fixture
def declared(monkeypatch):
    """Runs setup.py and gives the names that it requires at run time, on `machine`, and at build time."""
    monkeypatch.chdir(ROOT)
    monkeypatch.delenv("ROS_DISTRO", raising=False)
    monkeypatch.delenv("BUDGET_DMPC_WITHOUT_ROS", raising=False)

    def run(system, machine):
        arguments = {}
        with monkeypatch.context() as patch:
            patch.setattr(setuptools, "setup", arguments.update)
            patch.setattr(sys, "platform", system)
            patch.setattr(platform, "machine", lambda: machine)
            runpy.run_path("setup.py")
        there = {"sys_platform": system, "platform_machine": machine}
        return [
            {item.name for item in map(Requirement, arguments[key]) if not item.marker or item.marker.evaluate(there)}
            for key in ("install_requires", "setup_requires")
        ]

    return run


def test_the_ros_wheels_are_required_where_they_exist(declared):
    run, build = declared("linux", "x86_64")
    assert "ros-rclpy" in run
    assert "ros-ament-cmake" in build


@pytest.mark.parametrize(("system", "machine"), [("linux", "aarch64"), ("darwin", "arm64"), ("darwin", "x86_64")])
def test_elsewhere_no_message_is_compiled_and_the_rest_stays(declared, system, machine):
    run, build = declared(system, machine)
    assert run == {name for name in declared("linux", "x86_64")[0] if not name.startswith("ros-")}
    assert not build


def test_a_sourced_ros_is_never_mixed_with_the_wheels(declared, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    run, build = declared("linux", "x86_64")
    assert "cmake" in build
    assert not [name for name in run | build if name.startswith("ros-")]


FLY = """
import budget_dmpc_ros, sys
from budget_dmpc_ros.solver import kernel, solvers
assert budget_dmpc_ros.__file__.startswith(sys.argv[1])
budget_dmpc_ros.__path__[:] = budget_dmpc_ros.__path__[:1]  # not the venv's own build
if kernel.kernel_entry_point():
    solvers.minimise = None
run = budget_dmpc_ros.simulate(budget_dmpc_ros.load_scenario(sys.argv[2], ["steps=4"]))
print(bool(kernel.kernel_entry_point()), run.certified, run.summary["fallbacks"])
"""


@pytest.mark.parametrize("compiler", [True, False])
def test_the_wheel_without_ros_holds_every_file_and_the_kernel_if_there_is_a_compiler(tmp_path, compiler):
    source = tmp_path / "source"
    site = tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "install", "log", "runs"))
    build = [sys.executable, "-c", "from setuptools.build_meta import build_wheel; build_wheel('dist')"]
    missing = {} if compiler else dict.fromkeys(("CC", "CXX"), "no-such-compiler")
    subprocess.run(
        build, cwd=source, env=os.environ | missing | {"BUDGET_DMPC_WITHOUT_ROS": "1"}, check=True, timeout=300
    )

    (wheel,) = source.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name.rpartition("/share/budget_dmpc_ros/")[2] for name in archive.namelist()}
        archive.extractall(site)
    folders = ("action", "budget_dmpc_ros", "config", "launch", "msg", "resource")
    files = [path for folder in folders for path in (source / folder).rglob("*") if path.is_file()]
    assert {path.relative_to(source).as_posix() for path in files} <= shipped
    fly = [sys.executable, "-c", FLY, site, source / "config" / "gather3.yaml"]
    done = subprocess.run(fly, cwd=site, capture_output=True, text=True, timeout=300)
    assert done.stdout.split() == [str(compiler), "True", "0"], done.stderr
