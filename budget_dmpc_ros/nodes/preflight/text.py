"""Writes the findings of a preflight check as text."""

from collections.abc import Iterator

from budget_dmpc_ros.nodes.preflight.findings import PreflightFindings
from budget_dmpc_ros.nodes.preflight.source import SourceAssessment
from budget_dmpc_ros.scenario.reading.document import write

_UNITS = {"position": "m", "velocity": "m/s", "attitude": "rad", "angular_velocity": "rad/s"}


def describe(findings: PreflightFindings) -> Iterator[str]:
    """Yield the lines of the report. From `plant:` on, they can be pasted into a scenario."""
    for name, source in findings.sources.items():
        yield f"{name}: {source.topic}"
        yield from (f"  {line}" for line in _source_lines(source))
    yield ""
    yield from (f"warning: {warning}" for warning in findings.warnings)
    yield "It could not fly:" if findings.causes else "It could fly."
    yield from (f"- {cause}" for cause in findings.causes)
    if findings.tuned:
        position, attitude, spacing = findings.bounds.values()
        yield ""
        yield write({"plant": findings.plant}).rstrip()
        yield f"# With this, the tracking bound is {position:.3g} m and {attitude:.3g} rad."
        yield f"# The least spacing, of starts and of goals, is {spacing:.3g} m between centres."


def _source_lines(source: SourceAssessment) -> Iterator[str]:
    """Yield the lines on one state topic: its timing, its noise and the verdict."""
    if source.frame is None:
        yield "no state"
        return
    timing = f"{1000 * (source.age or 0.0):,.0f} ms old"
    if source.rate and source.longest_gap:
        longest = f"{1000 * source.longest_gap:,.0f} ms"
        timing = f"{source.rate:.1f} Hz, {timing}, {source.gaps} gap(s), at most {longest} between two"
    yield f"{timing}, in the frame {source.frame[:64]!r}"
    if source.noise:
        yield "noise: " + ", ".join(f"{value:.2g} {_UNITS[key]}" for key, value in source.noise.items())
    yield f"checks: {'failed' if source.causes else 'passed'}"
