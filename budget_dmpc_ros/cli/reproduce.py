"""`budget-dmpc reproduce`: flies the paper's study, and compares the results with the paper's."""

import argparse
import sys

from budget_dmpc_ros.analysis.study.comparison import run_study
from budget_dmpc_ros.analysis.study.output import RECORDS, as_text, claim_folder, write_study
from budget_dmpc_ros.analysis.study.runs import RUNS
from budget_dmpc_ros.cli.options import add_out


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    """Return 1 if a claim of the paper fails. Some runs are uncertified in the paper too, and those do not count."""
    folder = claim_folder(arguments.out)
    print(f"Flying the study's {len(RUNS)} runs into {folder}", file=sys.stderr)
    study = run_study(folder / RECORDS)
    write_study(study, folder)
    print(as_text(study))
    print(f"The tables, the figures and every run's record are in {folder}")
    return 0 if all(study.claims().values()) else 1
