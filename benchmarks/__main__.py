"""`python -m benchmarks [NAME ...] [--quick]` prints Markdown, and exits with status 1 if a target is missed."""

import argparse
import importlib
import sys
import time

from benchmarks.tools.machine import describe_machine
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, print_targets

NAMES = (
    "release",
    "solvers",
    "reconfigure",
    "figure_eight",
    "crowds",
    "formations",
    "missions",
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


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Measure the package against its targets."
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; by default, all")
    parser.add_argument("--quick", action="store_true", help="use tiny sizes, to see that a benchmark runs")
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in NAMES:
            parser.error(f"there is no benchmark {name!r}; choose from {', '.join(NAMES)}")
    return arguments


def run_benchmark(name: str, quick: bool) -> list[Target]:
    """Run one benchmark, print its section, and return its targets."""
    print(f"## {name}\n", flush=True)
    start = time.monotonic()
    targets = importlib.import_module(f"benchmarks.{name}").run(quick)
    print_targets(targets)
    print(f"Measured in {time.monotonic() - start:.0f} s.\n", flush=True)
    return targets


def main() -> int:
    arguments = parse_arguments()
    title = "# Benchmarks at tiny sizes" if arguments.quick else "# Benchmarks"
    print_table(title, ("Machine", ""), describe_machine())
    missed = []
    for name in arguments.names or NAMES:
        targets = run_benchmark(name, arguments.quick)
        missed += [f"- {name}: {target.name}" for target in targets if not target.met]
    if missed:
        print("MISSED:", *missed, sep="\n")
        return 1
    print("Every target was met.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
