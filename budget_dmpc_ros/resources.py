"""Where the package's data files are, found without ROS."""

from functools import cache
from pathlib import Path

from budget_dmpc_ros.errors import MissingDependencyError


@cache
def share_dir() -> Path:
    """Return the folder that holds `msg/`, `config/`, `launch/` and `resource/`.

    In a checkout that is the root. pip and colcon both put it at `<prefix>/share/budget_dmpc_ros`, with the
    Python package somewhere below the same prefix.
    """
    package = Path(__file__).absolute().parent
    installed_folders = [prefix / "share" / package.name for prefix in package.parents]
    for folder in (package.parent, *installed_folders):
        if (folder / "package.xml").is_file():
            return folder
    raise MissingDependencyError(f"no share/{package.name} folder above {package}: install the package again")
