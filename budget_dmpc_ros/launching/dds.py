"""Where DDS may send: loopback only, or the network."""

import atexit
import importlib.metadata
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

from budget_dmpc_ros.resources import share_dir

PROFILE, OLD_PROFILE = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"


def _has_fast_dds_3() -> bool:
    """Kilted, whose rclpy is 9, was the first to ship it."""
    try:
        return int(importlib.metadata.version("rclpy").split(".")[0]) >= 9
    except importlib.metadata.PackageNotFoundError:
        return os.environ.get("ROS_DISTRO", "jazzy") not in ("humble", "iron", "jazzy")


def _profile(name: str) -> dict[str, str]:
    path = share_dir() / "resource" / name
    if _has_fast_dds_3():
        return {PROFILE: str(path)}
    # Fast DDS 2 spells one element differently, and would fall back on the whole network over it.
    with tempfile.NamedTemporaryFile("w", suffix=".xml", delete=False) as copy:
        copy.write(path.read_text(encoding="utf-8").replace("heartbeat_period", "heartbeatPeriod"))
    atexit.register(Path(copy.name).unlink, missing_ok=True)
    return {PROFILE: copy.name, OLD_PROFILE: copy.name}


def dds_environment(environment: Mapping[str, str], network: bool = False) -> dict[str, str]:
    """`environment` with DDS kept on loopback; or with `network`, with the user's own profile if there is one."""
    result = dict(environment)
    if network:
        # Under ROS_LOCALHOST_ONLY, Humble adds a transport to a profile's own, and ours would still reach the network.
        own = PROFILE in result or OLD_PROFILE in result or result.get("ROS_LOCALHOST_ONLY") == "1"
        return result if own else result | _profile("dds_network.xml")
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY", OLD_PROFILE):
        result.pop(name, None)
    if "fastrtps" in (result.get("RMW_IMPLEMENTATION") or "fastrtps"):
        result["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SYSTEM_DEFAULT"  # the profile holds only under this
    elif result.get("ROS_DISTRO") == "humble":  # other middleware ignores the profile, and gets ROS's own setting
        result["ROS_LOCALHOST_ONLY"] = "1"
    else:
        result["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    return result | _profile("dds_loopback.xml")


def node_environment(environment: Mapping[str, str], network: bool) -> dict[str, str]:
    """The environment of a launched node. OpenBLAS's idle threads would spin."""
    return dds_environment({"OPENBLAS_NUM_THREADS": "1", **environment}, network)
