"""Sets the environment that decides where DDS may send: on loopback only, or over the network."""

import atexit
import importlib.metadata
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

from budget_dmpc_ros.resources import share_dir

# The environment variables that name Fast DDS's XML profile: in version 3, and before it.
PROFILE = "FASTDDS_DEFAULT_PROFILES_FILE"
OLD_PROFILE = "FASTRTPS_DEFAULT_PROFILES_FILE"
_FIRST_RCLPY_WITH_FAST_DDS_3 = 9  # that of ROS 2 Kilted


def _has_fast_dds_3() -> bool:
    try:
        major_version = int(importlib.metadata.version("rclpy").split(".")[0])
    except importlib.metadata.PackageNotFoundError:
        return os.environ.get("ROS_DISTRO", "jazzy") not in ("humble", "iron", "jazzy")
    return major_version >= _FIRST_RCLPY_WITH_FAST_DDS_3


def _profile_variables(name: str) -> dict[str, str]:
    """Return the environment variables that select the profile `name` in resource/."""
    path = share_dir() / "resource" / name
    if _has_fast_dds_3():
        return {PROFILE: str(path)}
    # Fast DDS 2 spells one element differently, and would fall back on the whole network over it.
    with tempfile.NamedTemporaryFile("w", suffix=".xml", delete=False) as copy:
        copy.write(path.read_text(encoding="utf-8").replace("heartbeat_period", "heartbeatPeriod"))
    atexit.register(Path(copy.name).unlink, missing_ok=True)
    return {PROFILE: copy.name, OLD_PROFILE: copy.name}


def dds_environment(environment: Mapping[str, str], network: bool = False) -> dict[str, str]:
    """Return a copy of `environment` that keeps DDS on loopback.

    With `network`, DDS may leave loopback, under the user's own profile if there is one.
    """
    result = dict(environment)
    if network:
        # Under ROS_LOCALHOST_ONLY, Humble adds a transport to a profile's own, and ours would still reach the network.
        has_own_setting = PROFILE in result or OLD_PROFILE in result or result.get("ROS_LOCALHOST_ONLY") == "1"
        return result if has_own_setting else result | _profile_variables("dds_network.xml")

    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY", OLD_PROFILE):
        result.pop(name, None)
    middleware = result.get("RMW_IMPLEMENTATION") or "fastrtps"
    if "fastrtps" in middleware:
        result["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SYSTEM_DEFAULT"  # the profile holds only under this
    elif result.get("ROS_DISTRO") == "humble":  # other middleware ignores the profile, and gets ROS's own setting
        result["ROS_LOCALHOST_ONLY"] = "1"
    else:
        result["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    return result | _profile_variables("dds_loopback.xml")


def node_environment(environment: Mapping[str, str], network: bool) -> dict[str, str]:
    """Return the environment of a launched node. OpenBLAS gets one thread by default, since idle ones would spin."""
    return dds_environment({"OPENBLAS_NUM_THREADS": "1", **environment}, network)
