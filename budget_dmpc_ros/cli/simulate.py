"""`budget-dmpc simulate`: flies a scenario in this process, without ROS, and records the run."""

import argparse
from pathlib import Path

from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.cli.interrupts import handling_interrupts
from budget_dmpc_ros.cli.options import add_out, add_scenario
from budget_dmpc_ros.record.console import ProgressPrinter
from budget_dmpc_ros.record.folder import create_folder
from budget_dmpc_ros.record.statistics import RunStatistics
from budget_dmpc_ros.scenario.checking.advice import scenario_warnings
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    formation = Formation(load_scenario(arguments.scenario, arguments.set))
    fleet = Fleet(formation)
    printer = ProgressPrinter(formation.problem.coupling, formation.timetable)
    folder = create_folder(arguments.out, formation.scenario, Path(arguments.scenario).stem)
    printer.print_lines(*scenario_warnings(formation))

    # A signal ends the run between two samples, so that no file is left half written.
    signals: list[int] = []

    def on_step(record: StepRecord, statistics: RunStatistics) -> bool:
        """Show the progress, and return whether the run must stop."""
        printer.progress(record, statistics)
        return bool(signals)

    with handling_interrupts(lambda number, _: signals.append(number)):
        summary = fly(fleet, folder, on_step)
    printer.summary(summary, folder)
    return 0 if summary["certified"] else 1
