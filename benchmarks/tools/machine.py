"""What Linux tells of this computer and its processes."""

import os
import platform
from importlib.metadata import version
from pathlib import Path

import joblib


def proc_field(file: str, key: str) -> str:
    """Return the value of the line "key: value" in a `file` under /proc, or "" if there is no such file or line."""
    try:
        lines = Path("/proc", file).read_text().splitlines()
    except OSError:  # not Linux, or a process that has ended
        return ""
    for line in lines:
        name, _, value = line.partition(":")
        if name.strip() == key:
            return value.strip()
    return ""


def megabytes(field: str) -> float:
    """Return the size in a `proc_field` such as "2048 kB", in MB."""
    return int(field.removesuffix(" kB")) * 1024 / 1e6


def stolen_seconds() -> float:
    """Return the processor time that a hypervisor has withheld from this machine since it started."""
    stolen_ticks = int(Path("/proc/stat").read_text().split()[8])
    return stolen_ticks / os.sysconf("SC_CLK_TCK")


def describe_machine() -> list[tuple[str, str]]:
    """Return the rows of a table that says what the figures were measured on."""
    processor = proc_field("cpuinfo", "model name") or platform.machine()
    memory = proc_field("meminfo", "MemTotal")
    libraries = [f"{name} {version(name)}" for name in ("numpy", "scipy", "casadi", "daqp")]
    return [
        ("Processor", f"{processor}, {joblib.cpu_count()} cores"),
        ("Memory", f"{megabytes(memory) * 1e6 / 2**30:.1f} GiB" if memory else "unknown"),
        ("System", f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"),
        ("Libraries", ", ".join(libraries)),
    ]
