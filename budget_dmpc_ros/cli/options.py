"""Arguments that several subcommands share."""

import argparse


def add_scenario(parser: argparse.ArgumentParser) -> None:
    """SCENARIO and --set."""
    parser.add_argument("scenario", metavar="SCENARIO", help="a YAML file, or the name of a bundled scenario")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key, as in controller.horizon=20; may repeat",
    )


def add_out(parser: argparse.ArgumentParser) -> None:
    """--out."""
    parser.add_argument("--out", metavar="DIR", help="the folder to write; omitted, a new one under runs/")
