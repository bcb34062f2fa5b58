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
    """Restate a scenario in the newest format, in place. `chart` gives the coordinates of its plans."""
    if scenario.format == 1:
        _make_starts_rectilinear(scenario, chart)
    scenario.format = FORMAT


def _make_starts_rectilinear(scenario: Scenario, chart: Chart) -> None:
    """Convert each start's position and velocity from the coordinates of plans to the rectilinear Hill frame."""
    starts = [agent.start for agent in scenario.agents] + [body.start for body in scenario.objects]
    for start in starts:
        if start is None or start.position is None:
            continue
        curvilinear = state_of(start, scenario.world)
        if not curvilinear[POSITION].any() and not curvilinear[VELOCITY].any():  # both frames have this origin
            continue
        rectilinear = chart.to_hill(curvilinear, 0.0)
        start.position = rectilinear[POSITION].tolist()
        start.velocity = rectilinear[VELOCITY].tolist()


def undo_migration(values: dict[str, Any], stored: Scenario) -> None:
    """Put back into a scenario's dumped values what the stored file said. Its packets' digest was made from that."""
    values["format"] = stored.format
    for kind in ("agents", "objects"):
        for entry, body in zip(values[kind], getattr(stored, kind), strict=False):
            if body.start is not None:
                entry["start"] = body.start.model_dump()
