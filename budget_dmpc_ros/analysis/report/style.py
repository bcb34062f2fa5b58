"""The report's colours, and how numbers and text are handed to Plotly."""

import html
import math

from budget_dmpc_ros.geometry.vectors import Array

# No red and no amber: those are kept for failures and fallbacks.
PALETTE = (
    "#2563eb", "#d946b4", "#0d9488", "#65a30d", "#7e22ce", "#0ea5e9",
    "#7c5a3c", "#1e3a8a", "#34c98e", "#a78bfa", "#64748b", "#166534",
)  # fmt: skip
BAD = "#dc2626"
WARNING = "#f59e0b"
INK = "#334155"
GRID = "#e5e9f0"
ZERO_LINE = "#c3cad6"
OBJECT = "#1c1917"
AXES = ("#e5484d", "#30a46c", "#3e63dd")  # x, y and z


def colour(number: int) -> str:
    """Return the colour of an agent, or of a run in an overlay."""
    return PALETTE[number % len(PALETTE)]


def escape_label(text: str) -> str:
    """Escape a text so that Plotly, which reads tags and %{templates} in its labels, shows it as it is."""
    return html.escape(text, quote=False).replace("%", "&#37;")


def rounded_numbers(values: Array, digits: int = 5) -> list[float | None]:
    """Round values to some significant digits. One that is not finite becomes None, which is a gap in a line."""
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values.tolist()]
