"""Build a ROS package with CMake and install it, against the sourced ROS or else the ROS wheels beside this Python.

Usage: python scripts/build_messages.py SOURCE PREFIX [CMAKE_OPTION ...]
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
from importlib import metadata
from pathlib import Path

import cmake
import ninja


def ros_prefixes() -> list[Path]:
    """Return the ament prefixes to build against. Under pip's build isolation, the wheels' is not `sys.prefix`."""
    if os.environ.get("ROS_DISTRO"):
        return [Path(prefix) for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if prefix]
    for file in metadata.files("ros-ament-cmake") or ():
        if file.name == "ament_cmakeConfig.cmake":
            return [Path(file.locate()).resolve().parents[3]]
    raise SystemExit("the ros-ament-cmake wheel holds no ament_cmakeConfig.cmake")


def build_environment() -> dict[str, str]:
    """Return this process's environment, with the ROS prefixes and the CMake and Ninja wheels on the search paths."""
    prefixes = ros_prefixes()
    python = f"python{sysconfig.get_python_version()}"
    python_folders = []  # build isolation hides a sourced ROS's generators
    for prefix in prefixes:
        python_folders += [prefix / f"lib/{python}/site-packages", prefix / f"local/lib/{python}/dist-packages"]
    search_paths = {
        "AMENT_PREFIX_PATH": prefixes,
        "CMAKE_PREFIX_PATH": prefixes,
        "PATH": [Path(cmake.CMAKE_BIN_DIR), Path(ninja.BIN_DIR)],
        "PYTHONPATH": python_folders,
    }

    environment = dict(os.environ)
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # each of a dozen generators would compile its imports again
    for name, paths in search_paths.items():
        entries = [str(path) for path in paths]
        if environment.get(name):
            entries.append(environment[name])
        environment[name] = os.pathsep.join(entries)
    return environment


def main(source: str, prefix: str, *options: str) -> None:
    """Configure, build and install the package in `source` under `prefix`."""
    environment = build_environment()
    # A CMake cache would name an isolated environment that has since been deleted, so build in a new folder.
    with tempfile.TemporaryDirectory() as build:
        configure = [
            *("-S", source, "-B", build, "-G", "Ninja"),
            "-DCMAKE_C_FLAGS=-O1",  # the C++ type support is slow to optimise, and rclpy does not use it
            "-DBUILD_TESTING=OFF",
            f"-DCMAKE_INSTALL_PREFIX={Path(prefix).absolute()}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            f"-DPYTHON_INSTALL_DIR=lib/python{sysconfig.get_python_version()}/site-packages",
            *options,
        ]
        for arguments in (configure, ["--build", build, "--target", "install"]):
            result = subprocess.run(["cmake", *arguments], env=environment, capture_output=True, text=True)
            if result.returncode:
                needs = "It needs a C++ compiler and Python's headers."
                raise SystemExit(f"{result.stdout}{result.stderr}\nCould not build the messages. {needs}")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        raise SystemExit(__doc__)
    main(*sys.argv[1:])
