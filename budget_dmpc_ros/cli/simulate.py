"""`budget-dmpc simulate`."""

import argparse
import signal
from pathlib import Path

from budget_dmpc_ros.certificate.step_record import StepRecord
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
    fleet, console, signals = (
        Fleet(formation),
        ProgressPrinter(formation.problem.coupling, formation.timetable),
        list[int](),
    )
    folder = create_folder(arguments.out, formation.scenario, Path(arguments.scenario).stem)
    console.print_lines(*scenario_warnings(formation))

    def watch(frame: StepRecord, tally: RunStatistics) -> bool:
        console.progress(frame, tally)
        return bool(signals)

    # A signal ends the run between two samples, so that no file is left half written.
    before = {
        number: signal.signal(number, lambda number, _: signals.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        summary = fly(fleet, folder, watch)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    console.summary(summary, folder)
    return 0 if summary["certified"] else 1
