"""`budget-dmpc check`."""

import argparse
import itertools
from collections.abc import Iterator

from budget_dmpc_ros.analysis.study.verification import describe_terminal_assumption
from budget_dmpc_ros.cli.options import add_scenario
from budget_dmpc_ros.planning.routes.roadmap_builder import REFINEMENTS
from budget_dmpc_ros.scenario.building.agent import atlas_of
from budget_dmpc_ros.scenario.building.budgets import make_rule
from budget_dmpc_ros.scenario.building.start import first_plans
from budget_dmpc_ros.scenario.checking.advice import scenario_warnings
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import dump_scenario, load_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)


def unreachable_goal_warnings(formation: Formation) -> Iterator[str]:
    """A warning for each leg of an agent's flight that the keep-outs bar, whatever the other agents do."""
    if not formation.mode.flies_any_path:
        return
    atlas = atlas_of(formation)
    for agent, places in enumerate(atlas.known_positions):
        given_start = formation.scenario.agents[agent].start is not None
        for first, last in itertools.pairwise(places[not given_start :]) if atlas.spaces[agent].keep_outs else ():
            if not (roadmap := atlas.roadmap(agent)).connects(first, last):
                finest = roadmap.spacing / 2**REFINEMENTS
                yield (
                    f"warning: {formation.names[agent]}'s goal at {last.tolist()} cannot be reached from "
                    f"{first.tolist()}: the keep-outs leave no way, or none with {finest:.2g} m to spare."
                )


def run(arguments: argparse.Namespace) -> int:
    """Prints the resolved scenario, then findings as YAML comments, so that the output is itself a scenario."""
    formation = Formation(load_scenario(arguments.scenario, arguments.set))
    print(dump_scenario(formation.scenario), end="")
    make_rule(resolved_value(formation.scenario.controller.budget.rule))
    for line in scenario_warnings(formation):
        print(f"# {line}")
    for line in unreachable_goal_warnings(formation):
        print(f"# {line}")
    if (least := formation.least_delta_v) is not None:
        each = ", ".join(f"{name} {own:.4g}" for name, own in zip(formation.names, least, strict=True))
        print(f"# The least Δv is {sum(least):.4g} m/s, summed over the axes, if nothing is in the way: {each}.")
    floor = resolved_value(formation.scenario.controller.budget.floor)
    for line in describe_terminal_assumption(formation.problem, formation.weights, floor):
        print(f"# {line}")
    if formation.external:
        print("# The plant is external: whether its start is certified is decided from the first measurements.")
    else:
        first_plans(formation)
        print("# A certified start exists.")
    return 0
