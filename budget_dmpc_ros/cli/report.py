"""`budget-dmpc report`: writes an HTML page about one or more recorded runs."""

import argparse

from budget_dmpc_ros.analysis.report.page import write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 the page is written, whatever its verdict; 2 bad input."
    parser.add_argument(
        "folders", nargs="+", metavar="DIR", help="a run folder; several are overlaid, and the first gets report.html"
    )


def run(arguments: argparse.Namespace) -> int:
    print(write_report(arguments.folders))
    return 0
