"""Markdown tables of figures."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

SPREAD_COLUMNS = ("Least", "Median", "Most")


class Spread(NamedTuple):
    """The `SPREAD_COLUMNS` of some figures. All three are None if there were no figures."""

    least: float | None
    median: float | None
    most: float | None


def spread(values: Iterable[float | None]) -> Spread:
    """Return the least, the median and the most of those `values` that are not None."""
    known = [value for value in values if value is not None]
    if not known:
        return Spread(None, None, None)
    return Spread(*np.percentile(known, [0, 50, 100]).tolist())


def format_cell(value: object) -> str:
    """Return a cell's text: a number to three significant digits, and a dash for a figure that does not exist."""
    match value:
        case None:
            return "-"
        case bool():
            return "yes" if value else "no"
        case int():
            return f"{value:,}"
        case float() if math.isnan(value):
            return "-"
        case float():
            return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
        case _:
            return str(value).replace("|", "\\|")


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table under a title, aligned so that it also reads in a terminal."""
    body = [[format_cell(value) for value in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(header, *body, strict=True)]
    rule = ["-" * width for width in widths]
    print(title, end="\n\n")
    for row in (header, rule, *body):
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        print("|", " | ".join(cells), "|")
    print(flush=True)
