"""The coordinates in which plans are made under `terminal: coast`."""

from budget_dmpc_ros.model.orbit.chart import Chart, CurvilinearChart, RectilinearChart
from budget_dmpc_ros.scenario.derived.environment import ROUND_THE_ELLIPSE, OrbitEnvironment, reference_of
from budget_dmpc_ros.scenario.schema import Scenario


def coasting_chart(scenario: Scenario) -> Chart:
    """Return the coordinates of plans, which follow the curve of a real orbit.

    A physical plant on a circular orbit gets a rectilinear chart, by which pilots allow for its true gravity.
    """
    if scenario.world.orbit:
        return CurvilinearChart(reference_of(scenario.world))
    if scenario.plant.model != "nominal":
        return RectilinearChart(reference_of(scenario.world))
    return Chart()


def coasting_environment(scenario: Scenario) -> OrbitEnvironment:
    """Return the environment of vehicles that hold a state by flying round its ellipse."""
    return OrbitEnvironment(scenario, coasting_chart(scenario), ROUND_THE_ELLIPSE)
