"""Targets: what a benchmark wants of a quantity, and whether it was reached."""

from collections.abc import Iterable
from dataclasses import dataclass

from benchmarks.tools.tables import format_cell, print_table


@dataclass(frozen=True)
class Target:
    """A quantity's name, what was `wanted` of it, the `figure` that was reached, and whether that is enough."""

    name: str
    wanted: str
    figure: str
    met: bool


def at_least(name: str, figure: float | None, bound: float, unit: str = "") -> Target:
    """Return the target that `figure` is at least `bound`. A figure that does not exist misses it."""
    met = figure is not None and bool(figure >= bound)
    return Target(name, f"≥ {format_cell(bound)}{unit}", f"{format_cell(figure)}{unit}", met)


def at_most(name: str, figure: float | None, bound: float, unit: str = "") -> Target:
    """Return the target that `figure` is at most `bound`. A figure that does not exist misses it."""
    met = figure is not None and bool(figure <= bound)
    return Target(name, f"≤ {format_cell(bound)}{unit}", f"{format_cell(figure)}{unit}", met)


def all_of(name: str, outcomes: Iterable[object]) -> Target:
    """Return the target that all `outcomes` are true, and that there are some."""
    passed = [bool(outcome) for outcome in outcomes]
    met = len(passed) > 0 and all(passed)
    return Target(name, "all", f"{sum(passed):,} of {len(passed):,}", met)


def print_targets(targets: Iterable[Target]) -> None:
    """Print each target with its figure and its verdict."""
    rows = [(target.name, target.wanted, target.figure, "met" if target.met else "MISSED") for target in targets]
    print_table("Targets", ("Quantity", "Target", "Figure", "Verdict"), rows)
