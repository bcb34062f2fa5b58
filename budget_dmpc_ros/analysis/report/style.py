"""Colours, and how numbers and text are handed to Plotly."""

import html
import math

from budget_dmpc_ros.geometry.vectors import Array

# No red and no amber: those are kept for failures and fallbacks.
PALETTE = (
    "#2563eb", "#d946b4", "#0d9488", "#65a30d", "#7e22ce", "#0ea5e9",
    "#7c5a3c", "#1e3a8a", "#34c98e", "#a78bfa", "#64748b", "#166534",
)  # fmt: skip
BAD, WARNING, INK, GRID = "#dc2626", "#f59e0b", "#334155", "#e5e9f0"
OBJECT = "#1c1917"
AXES = ("#e5484d", "#30a46c", "#3e63dd")


def colour(number: int) -> str:
    """The colour of an agent, or of a run in an overlay."""
    return PALETTE[number % len(PALETTE)]


def literal(text: str) -> str:
    """`text` such that Plotly, which reads tags and %{templates} in its labels, shows it as it is."""
    return html.escape(text, quote=False).replace("%", "&#37;")


def numbers(values: Array, digits: int = 5) -> list[float | None]:
    """`values` to `digits` significant digits, with None, which is a gap in a line, for what is not finite."""
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values.tolist()]
