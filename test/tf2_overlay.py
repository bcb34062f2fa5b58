"""`tf2_msgs`, and the bridges' messages, for a test's child processes.

The ROS wheels lack them, so `make test` builds test/*_package into prefixes that are on no search path. A process
started with `with_tf2(os.environ)` can import the first; any other cannot, unless a sourced ROS provides it.
"""

import os
import sys
import sysconfig
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path


def with_tf2(environment: Mapping[str, str]) -> dict[str, str]:
    """A copy of `environment` in which `tf2_msgs` can be imported."""
    return dict(environment) if find_spec("tf2_msgs") else _overlaid(environment, "tf2")


def with_bridges(environment: Mapping[str, str]) -> dict[str, str]:
    """Likewise `bsk_msgs` and `px4_msgs`."""
    return _overlaid(environment, "bridges")


def _overlaid(environment: Mapping[str, str], overlay: str) -> dict[str, str]:
    result, prefix = dict(environment), Path(sys.prefix, overlay)
    site = prefix / f"lib/python{sysconfig.get_python_version()}/site-packages"
    assert site.is_dir(), f"no messages in {prefix}: `make test` builds them"
    for name, folder in (("PYTHONPATH", site), ("LD_LIBRARY_PATH", prefix / "lib"), ("AMENT_PREFIX_PATH", prefix)):
        result[name] = os.pathsep.join(filter(None, [str(folder), result.get(name)]))
    return result
