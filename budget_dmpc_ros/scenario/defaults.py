"""Fills in each setting that a file omits, from the scenario's own scales."""

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.derived.environment import check_orbit
from budget_dmpc_ros.scenario.derived.ring import ring_agents
from budget_dmpc_ros.scenario.derived.settings import fill_omitted, resolved_value
from budget_dmpc_ros.scenario.migration.starts import migrate
from budget_dmpc_ros.scenario.modes.base import TerminalMode
from budget_dmpc_ros.scenario.modes.choice import choose_mode
from budget_dmpc_ros.scenario.schema import OwnVehicleSection, Scenario

DEFAULT_STALE_AFTER = 0.5  # s, unless two samples are longer
DEFAULT_PATIENCE = 2.0  # s that a simulated plant waits for a slow computer
MIN_OFFSET = 1e-5  # the paper's ε


def resolve(scenario: Scenario) -> Scenario:
    """Return a copy of a scenario with every setting explicit. Resolving the copy again changes nothing.

    Each step may use the settings that the steps before it have filled in.
    """
    scenario = scenario.model_copy(deep=True)
    _fill_agents(scenario)
    check_orbit(scenario)

    mode = choose_mode(scenario)
    environment = mode.environment(scenario)
    migrate(scenario, environment.chart)
    environment.refuse_distant_starts()

    fill_omitted(scenario.coupling, between_samples=mode.between_samples)
    fill_omitted(scenario.controller.budget, rule=mode.budget_rule)
    _fill_timeouts(scenario)
    _fill_tracking(scenario, mode)
    mode.fill_planner_settings(scenario)
    _fill_offset(scenario)
    return scenario


def _fill_agents(scenario: Scenario) -> None:
    """Replace a `formation` by its agents, and complete each agent's vehicle from the fleet's."""
    has_formation = scenario.formation is not None
    if bool(scenario.agents) == has_formation:
        raise ScenarioError("give either `agents` or `formation`, and not both", ("agents",))
    if scenario.formation is not None:
        scenario.agents = ring_agents(scenario.formation, scenario.seed)
        scenario.formation = None

    fleet_values = {name: getattr(scenario.vehicle, name) for name in OwnVehicleSection.model_fields}
    for agent in scenario.agents:
        fill_omitted(agent.vehicle, **fleet_values)


def _fill_timeouts(scenario: Scenario) -> None:
    """Set how long a measurement lasts, and how long a simulated plant waits for a slow computer."""
    fill_omitted(scenario.plant, stale_after=max(DEFAULT_STALE_AFTER, 2 * scenario.controller.sample_time))

    faults = scenario.faults
    has_network_faults = any([faults.packet_loss, faults.delay, faults.latency, faults.partitions, faults.crashes])
    never_waits = has_network_faults or scenario.plant.model == "external"
    fill_omitted(scenario.network, patience=0.0 if never_waits else DEFAULT_PATIENCE)


def _fill_tracking(scenario: Scenario, mode: TerminalMode) -> None:
    """Set the tracking law's bandwidth, the tracking bounds and the input reserve."""
    controller = scenario.controller
    position, attitude, reserve = mode.fill_tracking_law(scenario)
    if controller.tracking_bound == 0:  # the paper's exact execution
        attitude = 0.0
        reserve = 0.0
    fill_omitted(controller, tracking_bound=position, attitude_tracking_bound=attitude, input_reserve=reserve)


def _fill_offset(scenario: Scenario) -> None:
    """Set the offset ε to twice (1 + L) τ, which is what two plans can take from a reserve within the tolerance."""
    coupling = scenario.coupling
    lipschitz = 1.0
    if coupling.max_relative_angle or coupling.custom:  # an edge may depend on attitude
        lipschitz += 1 / resolved_value(coupling.attitude_length)
    fill_omitted(coupling, offset=max(MIN_OFFSET, 2 * (1 + lipschitz) * scenario.controller.tolerance))
