"""`budget-dmpc campaign`: flies a scenario for many seeds and settings, and tabulates the outcomes."""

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

from budget_dmpc_ros.cli.interrupts import handling_interrupts
from budget_dmpc_ros.cli.options import add_out, add_scenario
from budget_dmpc_ros.errors import RecordError, ScenarioError
from budget_dmpc_ros.record.folder import new_folder
from budget_dmpc_ros.record.paths import replace_file
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import attachment_digests, bundled_scenarios, load_scenario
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

SOURCE = "source.yaml"  # the campaign folder's copy of the scenario, as it was written
MAX_RUNS = 1_000_000


def _positive_integer(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--seeds",
        type=_positive_integer,
        required=True,
        metavar="N",
        help="runs of each setting, from the scenario's seed on",
    )
    parser.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=A,B,C",
        help="fly each of these values; may repeat, for every combination",
    )
    add_out(parser)
    parser.add_argument(
        "--jobs", type=_positive_integer, metavar="N", help="local processes; omitted, one for each core"
    )
    parser.add_argument("--backend", choices=BACKENDS, default=BACKENDS[0], help="local processes, or a Dask cluster")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="the Dask scheduler, as tcp://HOST:PORT")


def split_values(text: str) -> list[str]:
    """Split `text` at the commas that are outside brackets and quotes."""
    values = [""]
    depth = 0  # of brackets
    open_quote = ""
    escaped = False
    for character in text:
        if open_quote:
            if character == open_quote and not escaped:
                open_quote = ""
            escaped = open_quote == '"' and character == "\\" and not escaped
        elif character in "'\"" and _can_open_quote(values[-1]):
            open_quote = character
        elif character == "," and not depth:
            values.append("")
            continue
        elif character in "[{":
            depth += 1
        elif character in "]}":
            depth -= 1
        values[-1] += character
    return [value.strip() for value in values]


def _can_open_quote(preceding: str) -> bool:
    """As in YAML, a quote opens only where a value starts, or straight after a single quote, which it doubles."""
    preceding = preceding.rstrip()
    return not preceding or preceding[-1] in "[{,:'"


def parse_sweeps(options: list[str]) -> dict[str, list[str]]:
    """Return the values of each key in the `--sweep` options, as they were typed."""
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


def _check_combination(scenario: str, settings: list[str]) -> list[str]:
    """Raise what is wrong with a combination of settings, or return the digests of the files that it names.

    An inadmissible start is let through: it becomes a row of the table, and another seed may do.
    """
    try:
        formation = Formation(load_scenario(scenario, settings))
    except ScenarioError as error:
        if not error.inadmissible_start:
            raise
        return []
    if formation.external:
        Fleet(formation)  # refuses it, and says how to rehearse it
    return attachment_digests(formation.scenario)


def _first_seed(document: dict[str, Any], settings: list[str]) -> int:
    values = expand(document)
    for setting in settings:
        apply_override(values, setting)
    return int(values.get("seed") or 0)


def _plan_cases(arguments: argparse.Namespace) -> tuple[bytes, list[Case]]:
    """Return the scenario's text, and the runs. Every combination is checked now, so that a slip costs no flight."""
    sweeps = parse_sweeps(arguments.sweep)
    run_count = arguments.seeds * math.prod(len(values) for values in sweeps.values())
    if run_count > MAX_RUNS:
        raise CampaignError(f"that makes {run_count:,} runs, and a campaign holds at most {MAX_RUNS:,}")

    combinations = []
    for values in itertools.product(*sweeps.values()):
        labels = dict(zip(sweeps, values, strict=True))
        settings = [*arguments.set, *(f"{key}={value}" for key, value in labels.items())]
        digests = _check_combination(arguments.scenario, settings)
        combinations.append((labels, settings, digests))

    path = _scenario_path(arguments.scenario).absolute()
    text = path.read_bytes()
    document = expand(parse(decode(text)))  # as written, so that derived settings follow the swept ones
    first_seed = _first_seed(document, arguments.set)
    cases = []
    for labels, settings, digests in combinations:
        for seed in range(first_seed, first_seed + arguments.seeds):
            cases.append(Case(document, (*settings, f"seed={seed}"), {**labels, "seed": seed}, path.parent, digests))
    return text, cases


def _scenario_path(scenario: str) -> Path:
    """Return the file of a scenario that is given by its path, or by a bundled name."""
    path = Path(os.path.expanduser(scenario))
    if os.path.isfile(path):
        return path
    return bundled_scenarios()[scenario.removesuffix(".yaml")]


def _report(folder: Path, scenario: Path, cases: list[Case], results: list[Result]) -> int:
    """Print the outcomes and how to repeat the worst run, and return that run's exit status."""
    counts = Counter(result["outcome"] for result in results)
    outcomes = ", ".join(f"{counts[outcome]} {outcome}" for outcome in OUTCOMES if counts[outcome])
    arrivals = sum(bool(result["arrived"]) for result in results)
    print(f"{len(results)} runs: {outcomes}; {arrivals} arrived")
    print(f"  table in {folder / TABLE}")

    worst_case, worst = max(zip(cases, results, strict=True), key=lambda pair: severity(pair[1]))
    arrival = f"arrived at {worst['arrival_time']:.2f} s" if worst["arrived"] else "did not arrive"
    names_files = any(case.attachments for case in cases)  # which are beside the scenario, and not beside its copy
    source = scenario.absolute() if names_files else folder.resolve() / SOURCE
    command = ["budget-dmpc", "simulate", str(source)]
    for setting in worst_case.settings:
        command += ["--set", setting]
    print(f"  the worst run: {worst['outcome']}, {worst['reason'] or arrival}")
    print("  to repeat it, with a full record:")
    print("    " + shlex.join(command))
    return OUTCOMES[worst["outcome"]]


def _store_source(folder: Path, text: bytes) -> None:
    try:
        replace_file(folder / SOURCE, text)
    except OSError as error:
        raise RecordError(f"cannot write {folder / SOURCE}: {error.strerror}") from error


def run(arguments: argparse.Namespace) -> int:
    workers = Workers(arguments.jobs, arguments.backend, arguments.scheduler)
    text, cases = _plan_cases(arguments)
    folder = Path(arguments.out) if arguments.out else new_folder(f"{Path(arguments.scenario).stem}-campaign")

    with handling_interrupts(signal.default_int_handler), contextlib.closing(Journal(folder, cases)) as journal:
        _store_source(folder, text)
        print(f"{len(cases)} runs in {folder}, of which {len(journal.results)} are done", flush=True)
        try:
            results = run_campaign(cases, workers, journal)
        except (KeyboardInterrupt, BrokenExecutor) as error:
            cause = "interrupted" if isinstance(error, KeyboardInterrupt) else "a worker process was killed"
            resume = f"To resume, repeat the command with {shlex.quote(f'--out={folder}')}"
            print(f"{cause} after {len(journal.results)} of {len(cases)} runs. {resume}", file=sys.stderr)
            return 1
    return _report(folder, _scenario_path(arguments.scenario), cases, results)
