"""Takes the first release from git's history, and installs it in a venv of its own."""

import os
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

COMMIT = "cb4e919"
REPOSITORY = Path(__file__).parents[2]
# The ROS wheels set these for the venv that they are in, so another venv must not inherit them.
VENV_VARIABLES = ("LD_LIBRARY_PATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE", "AMENT_PREFIX_PATH", "PYTHONPATH")
CLEAN_ENVIRONMENT = {name: value for name, value in os.environ.items() if name not in VENV_VARIABLES}


def first_release_python() -> Path:
    """Return the first release's Python. It is installed on first use, inside this venv, with the same NumPy."""
    venv = Path(sys.prefix, COMMIT)
    marker = venv / "installed"
    if not marker.exists():
        _install(venv)
        marker.touch()
    return venv / "bin" / "python"


def _install(venv: Path) -> None:
    archive = subprocess.run(["git", "archive", COMMIT], cwd=REPOSITORY, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as source:
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        _uv("venv", "--clear", "--python", sys.executable, venv)
        _uv("pip", "install", "--compile-bytecode", "--python", venv, source, f"numpy=={version('numpy')}")


def _uv(*arguments: str | Path) -> None:
    uv = Path(sys.executable).with_name("uv")
    subprocess.run([uv, "--quiet", *arguments], check=True, env=CLEAN_ENVIRONMENT)
