"""Scenarios of an older format, restated in the newest with their meaning kept.

Format 1 read a start's position and velocity in the coordinates of plans. Those follow the curve of the orbit under
`world.orbit` and `terminal: coast`. Format 2 always reads them in the rectilinear Hill frame.
"""

from typing import Any

from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.schema import FORMAT, Scenario


def migrate(scenario: Scenario, chart: Chart) -> None:
    """Restate a scenario in place. `chart` gives the coordinates of its plans."""
    if scenario.format == 1:
        _straighten_starts(scenario, chart)
    scenario.format = FORMAT


def _straighten_starts(scenario: Scenario, chart: Chart) -> None:
    starts = [agent.start for agent in scenario.agents] + [thing.start for thing in scenario.objects]
    for start in starts:
        if start is None or start.position is None:
            continue
        curved = state_of(start, scenario.world)
        if not curved[POSITION].any() and not curved[VELOCITY].any():  # the origin of both
            continue
        rectilinear = chart.to_hill(curved, 0.0)
        start.position = rectilinear[POSITION].tolist()
        start.velocity = rectilinear[VELOCITY].tolist()


def undo_migration(values: dict[str, Any], stored: Scenario) -> None:
    """Put back into a scenario's dumped values what the stored file said. Its packets' digest was made from that."""
    values["format"] = stored.format
    for kind in ("agents", "objects"):
        for entry, body in zip(values[kind], getattr(stored, kind), strict=False):
            if body.start is not None:
                entry["start"] = body.start.model_dump()
