"""`tf2_msgs` for a test's child processes.

The ROS wheels lack it, so `make test` builds test/tf2_package into a prefix that is on no search path. A process
started with `with_tf2(os.environ)` can import it; any other cannot, unless a sourced ROS provides it.
"""

import os
import sys
import sysconfig
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

PREFIX = Path(sys.prefix, "tf2")


def with_tf2(environment: Mapping[str, str]) -> dict[str, str]:
    """A copy of `environment` in which `tf2_msgs` can be imported."""
    result = dict(environment)
    if find_spec("tf2_msgs"):
        return result
    site = PREFIX / f"lib/python{sysconfig.get_python_version()}/site-packages"
    assert (site / "tf2_msgs").is_dir(), f"no tf2_msgs in {PREFIX}: `make test` builds it"
    for name, folder in (("PYTHONPATH", site), ("LD_LIBRARY_PATH", PREFIX / "lib"), ("AMENT_PREFIX_PATH", PREFIX)):
        result[name] = os.pathsep.join(filter(None, [str(folder), result.get(name)]))
    return result
