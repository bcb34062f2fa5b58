"""`python -m benchmarks [NAME ...] [--quick]`: Markdown on standard output, and exit status 1 if a target is missed."""

import argparse
import importlib
import platform
import sys
import time
from importlib.metadata import version
from pathlib import Path

import joblib

from benchmarks.table import table, verdicts

NAMES = (
    "release",
    "solvers",
    "reconfigure",
    "crowds",
    "structures",
    "orbits",
    "real_orbits",
    "noise",
    "lab",
    "alarms",
    "gusts",
    "soak",
    "loss",
    "latency",
    "deaths",
    "evasion",
    "schedules",
    "scaling",
    "endurance",
    "graph",
    "testbed",
)


def hardware() -> list[tuple[str, str]]:
    """What the figures were measured on."""

    def entry(file: str, key: str) -> str:
        lines = Path(file).read_text().splitlines() if Path(file).exists() else []
        return next((line.partition(":")[2].strip() for line in lines if line.startswith(key)), "")

    memory = entry("/proc/meminfo", "MemTotal").removesuffix(" kB")
    return [
        ("Processor", f"{entry('/proc/cpuinfo', 'model name') or platform.machine()}, {joblib.cpu_count()} cores"),
        ("Memory", f"{int(memory) / 2**20:.1f} GiB" if memory else "unknown"),
        ("System", f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"),
        ("Libraries", ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "casadi", "daqp"))),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Measure the package against its targets."
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}; omitted, all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that a benchmark runs")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in NAMES]:
        parser.error(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(NAMES)}")
    table("# Benchmarks" + " at tiny sizes" * arguments.quick, ("Machine", ""), hardware())
    missed = []
    for name in arguments.names or NAMES:
        print(f"## {name}\n", flush=True)
        began = time.monotonic()
        targets = importlib.import_module(f"benchmarks.{name}").run(arguments.quick)
        verdicts(targets)
        print(f"Measured in {time.monotonic() - began:.0f} s.\n", flush=True)
        missed += [f"- {name}: {target.name}" for target in targets if not target.met]
    print("\n".join(["MISSED:", *missed]) if missed else "Every target was met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
