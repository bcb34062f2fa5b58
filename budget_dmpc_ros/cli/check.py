"""`budget-dmpc check`: validates a scenario without flying it, and prints its resolved settings."""

import argparse
import itertools
from collections.abc import Iterator

from budget_dmpc_ros.analysis.study.verification import describe_terminal_assumption
from budget_dmpc_ros.cli.options import add_scenario
from budget_dmpc_ros.planning.routes.roadmap_builder import REFINEMENTS
from budget_dmpc_ros.scenario.building.agent import roadmaps_of
from budget_dmpc_ros.scenario.building.budgets import make_rule
from budget_dmpc_ros.scenario.building.start import first_plans
from budget_dmpc_ros.scenario.checking.advice import scenario_warnings
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import dump_scenario, load_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)


def unreachable_goal_warnings(formation: Formation) -> Iterator[str]:
    """Yield a warning for each leg of an agent's flight that the keep-outs bar, whatever the other agents do."""
    if not formation.mode.flies_any_path:
        return
    atlas = roadmaps_of(formation)
    for agent, positions in enumerate(atlas.known_positions):
        if not atlas.spaces[agent].keep_outs:
            continue
        has_start = formation.scenario.agents[agent].start is not None
        for origin, goal in itertools.pairwise(positions if has_start else positions[1:]):
            roadmap = atlas.roadmap(agent)
            if not roadmap.connects(origin, goal):
                finest_spacing = roadmap.spacing / 2**REFINEMENTS
                yield (
                    f"warning: {formation.names[agent]}'s goal at {goal.tolist()} cannot be reached from "
                    f"{origin.tolist()}: the keep-outs leave no way, or none with {finest_spacing:.2g} m to spare."
                )


def run(arguments: argparse.Namespace) -> int:
    """Print the resolved scenario, then the findings as YAML comments, so that the output is itself a scenario."""
    formation = Formation(load_scenario(arguments.scenario, arguments.set))
    print(dump_scenario(formation.scenario), end="")
    for line in _findings(formation):
        print(f"# {line}")
    return 0


def _findings(formation: Formation) -> Iterator[str]:
    """Yield what there is to say about a scenario. Raise if its budget rule cannot be loaded, or it cannot start."""
    budget = formation.scenario.controller.budget
    make_rule(resolved_value(budget.rule))
    yield from scenario_warnings(formation)
    yield from unreachable_goal_warnings(formation)

    least_delta_v = formation.least_delta_v
    if least_delta_v is not None:
        each = ", ".join(f"{name} {delta_v:.4g}" for name, delta_v in zip(formation.names, least_delta_v, strict=True))
        yield f"The least Δv is {sum(least_delta_v):.4g} m/s, summed over the axes, if nothing is in the way: {each}."
    yield from describe_terminal_assumption(formation.problem, formation.weights, resolved_value(budget.floor))

    if formation.external:
        yield "The plant is external: whether its start is certified is decided from the first measurements."
    else:
        first_plans(formation)
        yield "A certified start exists."
