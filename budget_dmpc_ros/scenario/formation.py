"""A resolved scenario, with the values that are built from it."""

import functools

import numpy as np

from budget_dmpc_ros.certificate.validation import PacketValidator
from budget_dmpc_ros.model.objective import ObjectiveBuilder
from budget_dmpc_ros.model.pattern import FormationPattern
from budget_dmpc_ros.protocol.screen import PacketScreen
from budget_dmpc_ros.scenario.derived.goals import GoalBuilder
from budget_dmpc_ros.scenario.derived.settings import weights_of
from budget_dmpc_ros.scenario.migration.digest import digest_of
from budget_dmpc_ros.scenario.modes.choice import check_goal_kind, mode_of
from budget_dmpc_ros.scenario.problem.edges import make_graph
from budget_dmpc_ros.scenario.problem.tightened import make_problem
from budget_dmpc_ros.scenario.problem.timetable import make_timetable
from budget_dmpc_ros.scenario.problem.vehicles import make_objects, make_vehicles
from budget_dmpc_ros.scenario.schema import Scenario
from budget_dmpc_ros.solver.settings import SolverSettings


class Formation:
    """A fleet's whole control problem, built from a scenario: everything that all nodes know before a run.

    It computes nothing in flight. Code that assembles a run takes it, and hands each part the values that it uses.

    Attributes:
        scenario: The settings, which must be resolved and have valid names.
        mode: The terminal mode.
        names: The agents' names, in the order of their numbers.
        index: Each agent's number, by its name.
        size: The number of agents, N.
        sample_time: In s.
        external: Whether the plant is the user's own, and not simulated here.
        vehicles: The model of each agent's vehicle.
        objects: The model of each object.
        starts: The agents' first states in the coordinates of plans, (N, 13). An agent without a start has its goal.
        goals: The states of their first goals, (N, 13).
        weights: The weights of the stage cost.
        costs: The builder of each agent's objective.
        problem: The constraints that plans must keep, with their margins.
        goal_builder: Builds a goal from its keys.
        goal_schedule: The first goals, and those that the file gives for later.
        timetable: The length of the run, and its scripted faults.
        solver_settings: The settings of each agent's optimiser.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.mode = mode_of(scenario)
        self.names = [agent.name for agent in scenario.agents]
        self.index = {name: index for index, name in enumerate(self.names)}
        self.size = len(self.names)
        self.sample_time = scenario.controller.sample_time
        self.external = scenario.plant.model == "external"

        neighbours = make_graph(scenario.coupling, self.index)
        self.vehicles = make_vehicles(scenario, neighbours)
        self.objects = make_objects(scenario, self.vehicles[0])
        self.starts = np.array([vehicle.start for vehicle in self.vehicles])
        self.goals = np.array([vehicle.goal for vehicle in self.vehicles])

        pattern = FormationPattern(self.goals)
        self.weights = weights_of(scenario)
        self.costs = [
            ObjectiveBuilder(self.weights, vehicle.terminal, pattern, agent)
            for agent, vehicle in enumerate(self.vehicles)
        ]
        self.problem = make_problem(scenario, self.vehicles, neighbours=neighbours, pattern=pattern)

        self.goal_builder = GoalBuilder(scenario, self.problem.orbits, functools.partial(check_goal_kind, scenario))
        self.goal_schedule = self.goal_builder.schedule()
        self.timetable = make_timetable(scenario, self.index)
        self.solver_settings = SolverSettings(**scenario.controller.solver.model_dump())

    @functools.cached_property
    def digest(self) -> int:
        """A 64-bit digest of the settings on which all nodes must agree."""
        return digest_of(self.scenario)

    @functools.cached_property
    def least_delta_v(self) -> list[float] | None:
        """The least Δv of each agent, in m/s. None unless the agents make transfers from starts that are known."""
        return None if self.external else self.mode.least_delta_v(self.scenario)

    def screen(self, run_id: int) -> PacketValidator:
        """Return the validator that accepts only well-formed packets of this scenario and of the given run."""
        return PacketScreen(
            run_id=run_id,
            digest=self.digest,
            index=self.index,
            steps=self.scenario.steps,
            horizon=self.problem.horizon,
            max_budget=self.problem.scheme.max_budget,
            objects=len(self.objects),
        )
