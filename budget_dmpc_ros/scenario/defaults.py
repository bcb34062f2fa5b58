"""`resolve` fills in each setting that the file omits, from the scenario's own scales."""

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.derived.environment import check_orbit
from budget_dmpc_ros.scenario.derived.ring import ring_agents
from budget_dmpc_ros.scenario.derived.settings import fill_omitted, resolved_value
from budget_dmpc_ros.scenario.migration.starts import migrate
from budget_dmpc_ros.scenario.modes.choice import choose_mode
from budget_dmpc_ros.scenario.schema import Scenario

STALE_AFTER = 0.5  # s, or two samples
PATIENCE = 2.0  # s that a simulated plant waits for a slow computer
LEAST_OFFSET = 1e-5  # the paper's ε


def resolve(scenario: Scenario) -> Scenario:
    """A copy of `scenario` with every setting explicit. Resolving it again changes nothing."""
    scenario = scenario.model_copy(deep=True)
    if bool(scenario.agents) == (scenario.formation is not None):
        raise ScenarioError("give either `agents` or `formation`, and not both", ("agents",))
    if scenario.formation is not None:
        scenario.agents, scenario.formation = ring_agents(scenario.formation, scenario.seed), None
    for agent in scenario.agents:
        fill_omitted(
            agent.vehicle, **{name: getattr(scenario.vehicle, name) for name in type(agent.vehicle).model_fields}
        )
    check_orbit(scenario)
    controller, faults, mode = scenario.controller, scenario.faults, choose_mode(scenario)
    environment = mode.environment(scenario)
    migrate(scenario, environment.chart)
    environment.refuse_distant_starts()
    external = scenario.plant.model == "external"
    fill_omitted(scenario.coupling, between_samples=mode.between_samples)
    fill_omitted(controller.budget, rule=mode.budget_rule)
    fill_omitted(scenario.plant, stale_after=max(STALE_AFTER, 2 * controller.sample_time))
    faulty = faults.packet_loss or faults.delay or faults.latency or faults.partitions or faults.crashes
    fill_omitted(scenario.network, patience=0.0 if faulty or external else PATIENCE)
    position, attitude, reserve = mode.fill_tracking_law(scenario)
    if controller.tracking_bound == 0:  # the paper's exact execution
        attitude = reserve = 0.0
    fill_omitted(controller, tracking_bound=position, attitude_tracking_bound=attitude, input_reserve=reserve)
    mode.fill_planner_settings(scenario)
    turning = scenario.coupling.max_relative_angle or scenario.coupling.custom
    lipschitz = 1 + (1 / resolved_value(scenario.coupling.attitude_length) if turning else 0)
    fill_omitted(scenario.coupling, offset=max(LEAST_OFFSET, 2 * (1 + lipschitz) * controller.tolerance))
    return scenario
