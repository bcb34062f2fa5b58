"""Markdown tables and targets. A benchmark's `run(quick)` prints its figures with `table` and returns its targets."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Target(NamedTuple):
    """What was `wanted` of a quantity, the `figure` reached, and whether that is enough."""

    name: str
    wanted: str
    figure: str
    met: bool


def shown(value: object) -> str:
    """A cell: three significant digits, and a dash for a figure that does not exist."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 999.5 else f"{value:.3g}"
    return str(value).replace("|", "\\|")


def at_least(name: str, figure: float | None, bound: float, unit: str = "") -> Target:
    """A lower bound. A missing figure misses it."""
    return Target(name, f"≥ {shown(bound)}{unit}", shown(figure) + unit, figure is not None and bool(figure >= bound))


def at_most(name: str, figure: float | None, bound: float, unit: str = "") -> Target:
    """An upper bound. A missing figure misses it."""
    return Target(name, f"≤ {shown(bound)}{unit}", shown(figure) + unit, figure is not None and bool(figure <= bound))


def all_of(name: str, outcomes: Iterable[object]) -> Target:
    """Every one of `outcomes` must be true, and there must be some."""
    passed = [bool(outcome) for outcome in outcomes]
    return Target(name, "all", f"{sum(passed):,} of {len(passed):,}", bool(passed) and all(passed))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a titled table, aligned so that it also reads in a terminal."""
    cells = [list(header), *([shown(value) for value in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
    print(f"{title}\n", *lines, "", sep="\n", flush=True)


def verdicts(targets: Iterable[Target]) -> None:
    """Print each target, its figure, and met or MISSED."""
    rows = [(*target[:3], "met" if target.met else "MISSED") for target in targets]
    table("Targets", ("Quantity", "Target", "Figure", "Verdict"), rows)
