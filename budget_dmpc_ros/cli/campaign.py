"""`budget-dmpc campaign`."""

import argparse
import contextlib
import itertools
import math
import os
import shlex
import signal
import sys
from collections import Counter
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

from budget_dmpc_ros.cli.options import add_out, add_scenario
from budget_dmpc_ros.errors import RecordError, ScenarioError
from budget_dmpc_ros.record.folder import new_folder
from budget_dmpc_ros.record.paths import replace_file
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import bundled_scenarios, load_scenario
from budget_dmpc_ros.scenario.reading.document import decode, expand, parse
from budget_dmpc_ros.scenario.reading.overrides import apply_override
from budget_dmpc_ros.simulation.campaign import (
    BACKENDS,
    OUTCOMES,
    TABLE,
    CampaignError,
    Case,
    Journal,
    Result,
    Workers,
    run_campaign,
    severity,
)
from budget_dmpc_ros.simulation.fleet import Fleet

SOURCE = "source.yaml"
MOST_RUNS = 1_000_000


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--seeds", type=_count, required=True, metavar="N", help="runs of each setting, from the scenario's seed on"
    )
    parser.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=A,B,C",
        help="fly each of these values; may repeat, for every combination",
    )
    add_out(parser)
    parser.add_argument("--jobs", type=_count, metavar="N", help="local processes; omitted, one for each core")
    parser.add_argument("--backend", choices=BACKENDS, default=BACKENDS[0], help="local processes, or a Dask cluster")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="the Dask scheduler, as tcp://HOST:PORT")


def split_values(text: str) -> list[str]:
    """`text` cut at the commas that are outside brackets and quotes."""
    values, depth, quote = [""], 0, ""
    escaped = False
    for character in text:
        if quote:
            quote = "" if character == quote and not escaped else quote
            escaped = quote == '"' and character == "\\" and not escaped
        elif character in "'\"" and values[-1].rstrip()[-1:] in "[{,:'":  # as in YAML, only where a value starts
            quote = character
        elif character == "," and not depth:
            values.append("")
            continue
        else:
            depth += (character in "[{") - (character in "]}")
        values[-1] += character
    return [value.strip() for value in values]


def parse_sweeps(options: list[str]) -> dict[str, list[str]]:
    """The values of each swept key, as they were typed."""
    sweeps: dict[str, list[str]] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        values = split_values(text)
        if not key or not all(values):
            raise CampaignError(f"--sweep {option!r}: write key=a,b,c, as in controller.horizon=12,16,20")
        if key == "seed":
            raise CampaignError("--sweep seed: use --seeds N, and --set seed=FIRST to start elsewhere")
        if key in sweeps or len(set(values)) < len(values):
            raise CampaignError(f"--sweep {option!r}: give each key, and each of its values, once")
        sweeps[key] = values
    return sweeps


def _check(scenario: str, settings: list[str]) -> None:
    """Raise what is wrong with a combination, unless it is a start: that becomes a row, and another seed may do."""
    try:
        formation = Formation(load_scenario(scenario, settings))
    except ScenarioError as error:
        if not error.inadmissible_start:
            raise
    else:
        if formation.external:
            Fleet(formation)  # refuses it, and says how to rehearse it


def _first_seed(document: dict[str, Any], settings: list[str]) -> int:
    values = expand(document)
    for setting in settings:
        apply_override(values, setting)
    return int(values.get("seed") or 0)


def _cases(arguments: argparse.Namespace) -> tuple[bytes, list[Case]]:
    """The scenario's text, and its runs. Every combination is checked now, so that a slip costs no flight."""
    sweeps = parse_sweeps(arguments.sweep)
    if (count := arguments.seeds * math.prod(map(len, sweeps.values()))) > MOST_RUNS:
        raise CampaignError(f"that makes {count:,} runs, and a campaign holds at most {MOST_RUNS:,}")
    points = []
    for values in itertools.product(*sweeps.values()):
        labels = dict(zip(sweeps, values, strict=True))
        points.append((labels, [*arguments.set, *(f"{key}={value}" for key, value in labels.items())]))
        _check(arguments.scenario, points[-1][1])
    path = Path(os.path.expanduser(arguments.scenario))
    if not os.path.isfile(path):
        path = bundled_scenarios()[arguments.scenario.removesuffix(".yaml")]
    text = path.read_bytes()
    document = expand(parse(decode(text)))  # as written, so that derived settings follow the swept ones
    first = _first_seed(document, arguments.set)
    return text, [
        Case(document, (*settings, f"seed={seed}"), {**labels, "seed": seed})
        for labels, settings in points
        for seed in range(first, first + arguments.seeds)
    ]


def _report(folder: Path, cases: list[Case], results: list[Result]) -> int:
    counts = Counter(result["outcome"] for result in results)
    case, worst = max(zip(cases, results, strict=True), key=lambda pair: severity(pair[1]))
    tallies = ", ".join(f"{counts[outcome]} {outcome}" for outcome in OUTCOMES if counts[outcome])
    arrival = f"arrived at {worst['arrival_time']:.2f} s" if worst["arrived"] else "did not arrive"
    options = [word for setting in case.settings for word in ("--set", setting)]
    print(f"{len(results)} runs: {tallies}; {sum(bool(result['arrived']) for result in results)} arrived")
    print(f"  table in {folder / TABLE}")
    print(f"  the worst run: {worst['outcome']}, {worst['reason'] or arrival}")
    print("  to repeat it, with a full record:")
    print("    " + shlex.join(["budget-dmpc", "simulate", str(folder.resolve() / SOURCE), *options]))
    return OUTCOMES[worst["outcome"]]


def run(arguments: argparse.Namespace) -> int:
    workers = Workers(arguments.jobs, arguments.backend, arguments.scheduler)
    text, cases = _cases(arguments)
    folder = Path(arguments.out) if arguments.out else new_folder(f"{Path(arguments.scenario).stem}-campaign")
    resume = f"To resume, repeat the command with {shlex.quote(f'--out={folder}')}"
    before = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with contextlib.closing(Journal(folder, cases)) as journal:
            try:
                replace_file(folder / SOURCE, text)
            except OSError as error:
                raise RecordError(f"cannot write {folder / SOURCE}: {error.strerror}") from error
            print(f"{len(cases)} runs in {folder}, of which {len(journal.results)} are done", flush=True)
            try:
                results = run_campaign(cases, workers, journal)
            except (KeyboardInterrupt, BrokenExecutor) as error:
                cause = "interrupted" if isinstance(error, KeyboardInterrupt) else "a worker process was killed"
                print(f"{cause} after {len(journal.results)} of {len(cases)} runs. {resume}", file=sys.stderr)
                return 1
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    return _report(folder, cases, results)
