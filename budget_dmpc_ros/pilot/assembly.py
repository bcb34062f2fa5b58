"""Puts a pilot together from a formation."""

import math
from collections.abc import Sequence

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.pilot.estimator import Estimator
from budget_dmpc_ros.pilot.pilot import Pilot
from budget_dmpc_ros.pilot.tracker import Tracker
from budget_dmpc_ros.protocol.assembly import make_agent
from budget_dmpc_ros.scenario.derived import expected_noise, given
from budget_dmpc_ros.scenario.formation import Formation


def make_pilot(formation: Formation, index: int, run_id: int, first_plans: Sequence[Plan] | None = None) -> Pilot:
    """With an agent from `make_agent`."""
    return Pilot(make_agent(formation, index, run_id, first_plans), make_tracker(formation, index))


def make_tracker(formation: Formation, index: int) -> Tracker:
    """For the scenario's plant."""
    bandwidth, plant = given(formation.scenario.controller.tracking_bandwidth), formation.scenario.plant
    return Tracker(formation.vehicles[index], bandwidth, turns_with_body=plant.model != "nominal")


def make_estimator(formation: Formation, index: int) -> Estimator:
    """One that has had no measurement yet."""
    return Estimator(formation.vehicles[index], formation.scenario.plant, expected_noise(formation.scenario))


def rehearse(formation: Formation, index: int) -> None:
    """Take a spare pilot through one sample, so that nothing is imported or built for the first time in flight."""
    pilot, goal = make_pilot(formation, index, run_id=0), formation.goals[index]
    pilot.agent.join(0, goal)
    pilot.agent.begin(0, now=0.0, window=0.0)
    pilot.agent.advance(math.inf)
    pilot.execute(goal)
