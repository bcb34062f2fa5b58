"""The transfers between orbits that a scenario asks for: the least that they cost, and the time that they need."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import TRANSLATION
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.planning.transfers.linear_programme import (
    MAX_TRANSFER_SAMPLES,
    TransferCost,
    TransferLeg,
    least_sufficient_samples,
    least_transfer_cost,
)
from budget_dmpc_ros.planning.transfers.transfer_planner import (
    LEAD_SAMPLES,
    first_lead,
    max_secular_drift,
)
from budget_dmpc_ros.scenario.derived.actuators import plan_actuator_of
from budget_dmpc_ros.scenario.derived.phases import foreseen_phases
from budget_dmpc_ros.scenario.derived.settings import fill_omitted, resolved_value
from budget_dmpc_ros.scenario.modes.coast.environment import coasting_environment
from budget_dmpc_ros.scenario.schema import Scenario

MAX_DERIVED_HORIZON = 64  # samples
DEFAULT_TRANSFER_ORBITS = 2
MIN_TIME_FACTOR = 1.5  # times the shortest possible transfer, the least that a derived `transfer_time` is
_ROUNDING = 1e-9  # samples, so that a time which is a whole number of samples counts as that number
_TRANSFER_TIME_KEY = ("controller", "transfer_time")


class RequestedTransfer(NamedTuple):
    """A transfer from one relative orbit to the next, which the scenario file asks of one agent.

    Attributes:
        agent: The agent's number.
        start: The position and velocity on the old orbit, (6,), at the sample when the transfer may begin.
        goal: Those on the new orbit, at the same sample.
        thrust: The acceleration that the agent's plans may use, in m/s².
        lead: The samples that pass between the goal being given and that sample.
    """

    agent: int
    start: tuple[float, ...]
    goal: tuple[float, ...]
    thrust: float
    lead: int


def orbits_of(scenario: Scenario) -> HcwSolution:
    """Return the closed-form solution of the HCW equations, for the scenario's orbit and sample time."""
    return HcwSolution(scenario.world.mean_motion, scenario.controller.sample_time)


def transfer_samples(scenario: Scenario) -> int:
    """Return the number of whole samples within `controller.transfer_time`."""
    controller = scenario.controller
    return math.floor(resolved_value(controller.transfer_time) / controller.sample_time + _ROUNDING)


def requested_transfers(scenario: Scenario) -> Iterator[RequestedTransfer]:
    """Yield each agent's transfer from its start to its first goal, and then from each goal to the next."""
    orbits = orbits_of(scenario)
    environment = coasting_environment(scenario)
    changes = sorted(scenario.goal_changes, key=lambda change: change.time)
    phases = foreseen_phases(scenario)

    for number, agent in enumerate(scenario.agents):
        requests = [(0, first_lead(len(scenario.agents)), agent.goal)]
        for change in changes:
            if change.agent == agent.name:
                step = math.ceil(change.time / orbits.sample_time - _ROUNDING)
                requests.append((step, LEAD_SAMPLES, change.goal))
        for given_goals in phases:  # when a phase begins is not known beforehand
            requests += [(0, LEAD_SAMPLES, given.settings) for given in given_goals if given.name == agent.name]

        thrust = plan_actuator_of(scenario, agent).guaranteed_acceleration
        previous = agent.start or agent.goal
        for step, lead, goal in requests:
            states = np.array([environment.charted_state(pose)[TRANSLATION] for pose in (previous, goal)])
            start_state, goal_state = orbits.propagate(states, step + lead).tolist()
            yield RequestedTransfer(number, tuple(start_state), tuple(goal_state), thrust, lead)
            previous = goal


def cheapest_transfers(scenario: Scenario) -> list[tuple[int, TransferCost]]:
    """Return the agent of each requested transfer, and the least that it would cost if nothing were in its way."""
    orbits = orbits_of(scenario)
    samples = transfer_samples(scenario)
    horizon = resolved_value(scenario.controller.horizon)
    return [
        (transfer.agent, resolved_value(_least_cost(orbits, transfer, samples, horizon)))
        for transfer in requested_transfers(scenario)
    ]


def least_delta_v(scenario: Scenario) -> list[float]:
    """Return the least Δv of all of each agent's transfers, summed over the axes, in m/s."""
    totals = [0.0] * len(scenario.agents)
    for agent, cost in cheapest_transfers(scenario):
        totals[agent] += cost.delta_v
    return [float(f"{total:.5g}") for total in totals]


def fill_transfer_time(scenario: Scenario, transfers: list[RequestedTransfer]) -> list[TransferCost]:
    """Set the omitted `transfer_time`, and return the least cost of each transfer within it.

    Raises if a transfer cannot be made in the time that the file states, or in any time.
    """
    controller = scenario.controller
    orbits = orbits_of(scenario)
    horizon = controller.horizon or MAX_DERIVED_HORIZON
    stated_time = controller.transfer_time

    default_samples = math.ceil(DEFAULT_TRANSFER_ORBITS * orbits.samples_per_orbit)
    fill_omitted(controller, transfer_time=controller.sample_time * default_samples)
    samples = transfer_samples(scenario)
    if samples > MAX_TRANSFER_SAMPLES:
        message = f"must be at most {MAX_TRANSFER_SAMPLES:,} samples; lengthen controller.sample_time"
        raise ScenarioError(message, _TRANSFER_TIME_KEY)

    tried_samples = samples if stated_time else int(samples / MIN_TIME_FACTOR)
    too_slow = [transfer for transfer in transfers if not _least_cost(orbits, transfer, tried_samples, horizon)]
    if too_slow:

        def is_sufficient(count: int) -> bool:
            return all(_least_cost(orbits, transfer, count, horizon) for transfer in too_slow)

        least_samples = least_sufficient_samples(is_sufficient, tried_samples)
        name = scenario.agents[too_slow[0].agent].name
        if least_samples is None:
            message = f"{name} cannot reach its goal in {MAX_TRANSFER_SAMPLES:,} samples with its thrust"
            raise ScenarioError(message, _TRANSFER_TIME_KEY)
        if stated_time:
            raise ScenarioError(
                f"{name} cannot reach its goal in {stated_time:g} s with its thrust; the shortest that would do is "
                f"{least_samples * controller.sample_time:.10g} s, and a longer one takes less fuel",
                _TRANSFER_TIME_KEY,
            )
        longer_samples = min(math.ceil(MIN_TIME_FACTOR * least_samples), MAX_TRANSFER_SAMPLES)
        controller.transfer_time = controller.sample_time * longer_samples

    samples = transfer_samples(scenario)
    return [resolved_value(_least_cost(orbits, transfer, samples, horizon)) for transfer in transfers]


@functools.lru_cache(maxsize=256)
def _least_cost(orbits: HcwSolution, transfer: RequestedTransfer, samples: int, horizon: int) -> TransferCost | None:
    """Return the least cost of a transfer within so many `samples`, or None if it cannot be made.

    Its secular drift is limited to what a plan can stop within its `horizon`.
    """
    max_drift = max_secular_drift(transfer.thrust, horizon, orbits.sample_time)
    usable_samples = max(samples - transfer.lead, 0)
    leg = TransferLeg(np.array(transfer.start), np.array(transfer.goal), usable_samples, transfer.thrust, max_drift)
    return least_transfer_cost(orbits, leg)
