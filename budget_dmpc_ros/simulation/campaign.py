"""Monte Carlo campaigns: many runs in parallel through joblib, a journal from which they resume, and their table."""

import contextlib
import csv
import fcntl
import hashlib
import io
import itertools
import json
import math
import multiprocessing
import signal
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import joblib
from tqdm import tqdm

from budget_dmpc_ros.errors import (
    BudgetDmpcError,
    MissingDependencyError,
    NoCertifiedStartError,
    RecordError,
    ScenarioError,
)
from budget_dmpc_ros.record.error_totals import ERROR_KEYS
from budget_dmpc_ros.record.paths import checked_path, replace_file
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_overridden
from budget_dmpc_ros.scenario.reading.overrides import Override
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

JOURNAL = "journal.jsonl"
TABLE = "campaign.csv"
BACKENDS = ("loky", "dask")
CONNECT_TIMEOUT = 10.0  # s

# From best to worst, with the exit status that `simulate` gives such a run.
OUTCOMES = {"certified": 0, "refused": 2, "crashed": 1, "not certified": 1}

# The figures of a run's summary that the table shows.
FIGURES = (
    "steps_flown",
    "certified_steps",
    "arrived",
    "arrival_time",
    "min_distance",
    "min_shift_reserve",
    "min_execution_slack",
    "max_tracking_error",
    "final_position_error",
    "final_attitude_error",
    "mean_budget",
    "mean_cost",
    "mean_delta_v",
    "fallbacks",
    "missed_packets",
    "refused_packets",
    "missed_deadlines",
    "step_ms_median",
    "step_ms_p99",
    "reference_error_rms_position",
    "reference_error_max_position",
    "reference_error_rms_attitude",
    "reference_error_max_attitude",
    "formation_error_rms_position",
    "formation_error_max_position",
    "formation_error_rms_attitude",
    "formation_error_max_attitude",
)
RESULT_COLUMNS = ("outcome", *FIGURES, "reason")

# One run's value for each of `RESULT_COLUMNS`. A figure is None where there is none. The reason explains anything short
# of a certified arrival.
Result = dict[str, Any]


class CampaignError(BudgetDmpcError):
    """The error that is raised when a campaign cannot be run as it was asked for."""


@dataclass(frozen=True)
class Case:
    """One run of a campaign: a scenario, with the settings that are changed for this run.

    Attributes:
        scenario: A name, a path or a mapping, as `load_scenario` takes it. Workers read a path themselves, so give a
            mapping if they are on other machines.
        settings: Overrides of the form `key=value`.
        labels: The run's first cells in the table, by the names of their columns.
        folder: Where the meshes and trajectory files of a mapping are. Workers read those themselves.
        attachments: The digests of those files. A journal that was begun with other digests is not resumed.
    """

    scenario: str | Mapping[str, Any]
    settings: Sequence[str] = ()
    labels: Mapping[str, object] = field(default_factory=dict)
    folder: Path = Path()
    attachments: Sequence[str] = ()


@dataclass(frozen=True)
class Workers:
    """The choice of where a campaign's runs are flown: in local processes, or on a Dask cluster.

    Attributes:
        jobs: The number of local processes. If it is None, every core is used.
        backend: One of `BACKENDS`.
        scheduler: The address of the Dask scheduler.
    """

    jobs: int | None = None
    backend: str = "loky"
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.backend not in BACKENDS:
            raise CampaignError(f"there is no backend {self.backend!r}; choose from {', '.join(BACKENDS)}")
        if (self.backend == "dask") != bool(self.scheduler):
            raise CampaignError("a Dask cluster takes both --backend dask and --scheduler tcp://HOST:PORT")
        if self.scheduler and self.jobs:
            raise CampaignError("--jobs is for local processes; a Dask cluster uses all of its workers")

    @contextlib.contextmanager
    def pool(self) -> Iterator[joblib.Parallel]:
        """Open a joblib pool on these workers, which returns results as they come."""
        client = self._connect_to_dask() if self.scheduler else contextlib.nullcontext()
        with client, joblib.parallel_config(self.backend):
            yield joblib.Parallel(self.jobs or -1, return_as="generator_unordered", batch_size=1)

    def _connect_to_dask(self) -> Any:
        try:
            from distributed import Client  # type: ignore[import-not-found,unused-ignore]
        except ImportError as error:
            raise MissingDependencyError("the dask backend needs `pip install 'dask[distributed]'`") from error
        try:
            return Client(self.scheduler, timeout=CONNECT_TIMEOUT)
        except (OSError, ValueError) as error:
            raise CampaignError(f"cannot reach a Dask scheduler at {self.scheduler!r}: {error}") from error


def fly_case(case: Case) -> Result:
    """Fly one case, with no record. A refused start or a crash is its result, so that the other runs go on."""
    try:
        overrides = map(Override.from_set, case.settings)
        formation = Formation(load_overridden(case.scenario, overrides, case.folder))
        summary = fly(Fleet(formation))
    except MissingDependencyError:  # no run can succeed, and all should be flown once it is installed
        raise
    except (NoCertifiedStartError, ScenarioError) as error:
        return {"outcome": "refused", **dict.fromkeys(FIGURES), "reason": str(error)}
    except Exception as error:
        return {"outcome": "crashed", **dict.fromkeys(FIGURES), "reason": repr(error)}
    return _result_of(summary)


def _result_of(summary: Mapping[str, Any]) -> Result:
    """Return the result of a run that was flown."""
    values = dict(summary, steps_flown=summary["steps"])
    for key in ("step_ms", *ERROR_KEYS):
        for statistic, value in summary[key].items():
            values[f"{key}_{statistic}"] = value
    figures = {name: values[name] for name in FIGURES}

    stuck = [f"{name} is stuck: {why}" for name, why in summary["stuck"].items()]
    reasons = [*summary["failures"], *stuck]
    outcome = "certified" if summary["certified"] else "not certified"
    return {"outcome": outcome, **figures, "reason": reasons[0] if reasons else ""}


def _fly_in_worker(number: int, case: Case, is_local: bool) -> tuple[int, Result]:
    """Fly a case, and return its number with its result."""
    # Ctrl-C reaches every local worker too. The campaign stops them, and their tracebacks would only be noise.
    if is_local and multiprocessing.parent_process() and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    return number, fly_case(case)


def severity(result: Result) -> tuple[float, ...]:
    """Return a key that sorts runs from best to worst.

    They are ordered by outcome, then uncertified steps, then arrival time, then the distance left from the goals.
    """
    rank = list(OUTCOMES).index(result["outcome"])
    if result["steps_flown"] is None:
        return (rank,)

    uncertified_steps = result["steps_flown"] - result["certified_steps"]
    arrival_time = result["arrival_time"] if result["arrived"] else math.inf
    return rank, uncertified_steps, arrival_time, result["final_position_error"] or 0.0


def _table_cell(value: object) -> object:
    """Return a value as the table shows it. Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value

    starts_like_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    if starts_like_formula and not _is_number(value):
        return "'" + value
    return value


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _digest_of(cases: Sequence[Case]) -> str:
    """Return a hash that identifies a campaign by its cases and its figures."""
    digest = hashlib.sha256(repr((FIGURES, len(cases))).encode())
    for case in cases:
        digest.update(json.dumps([case.scenario, list(case.settings), *case.attachments], default=repr).encode())
    return digest.hexdigest()


class Journal:
    """The log on disk of a campaign's finished runs, from which an interrupted campaign resumes.

    Its first line identifies the cases, and each further line holds one result. Close it after use, which writes the
    table.

    Attributes:
        folder: The campaign's folder.
        results: The results so far, by the number of their case.
    """

    def __init__(self, folder: Path, cases: Sequence[Case]) -> None:
        self.folder = folder
        self.results: dict[int, Result] = {}
        self._cases = cases
        heading = {"campaign": _digest_of(cases)}

        with self._reporting_write_errors():
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / JOURNAL).exists() and any(folder.iterdir()):
                raise RecordError(f"{folder} holds other files and no campaign; choose a new folder")
            self._file = checked_path(folder, JOURNAL).open("a+b", buffering=0)
            try:
                self._lock()
                self._resume(heading)
            except BaseException:
                self._file.close()
                raise

    def add(self, number: int, result: Result) -> None:
        """Store the result of the case with that number."""
        with self._reporting_write_errors():
            self._append([number, result])
        self.results[number] = result

    def close(self) -> None:
        """Write the table of the finished runs, in the order of the cases, and close the journal."""
        all_labels = itertools.chain.from_iterable(case.labels for case in self._cases)
        label_names = list(dict.fromkeys(all_labels))
        rows: list[Sequence[object]] = [[*label_names, *RESULT_COLUMNS]]
        for number, result in sorted(self.results.items()):
            labels = [self._cases[number].labels.get(name) for name in label_names]
            values = [result.get(name) for name in RESULT_COLUMNS]
            rows.append(labels + values)

        table = io.StringIO(newline="")
        writer = csv.writer(table)
        for row in rows:
            writer.writerow([_table_cell(value) for value in row])
        with self._file, self._reporting_write_errors():
            replace_file(self.folder / TABLE, table.getvalue().encode(errors="backslashreplace"))

    def _lock(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RecordError(f"another campaign is running in {self.folder}") from None

    def _resume(self, heading: dict[str, str]) -> None:
        """Read the results that the journal holds, or begin an empty one. A line that was cut short is dropped."""
        self._file.seek(0)
        data = self._file.readall()
        if not data:
            self._append(heading)
            return

        *lines, unfinished_line = data.split(b"\n")
        if lines[:1] != [json.dumps(heading).encode()]:
            raise RecordError(
                f"{self.folder} holds a different campaign: its scenario, files, seeds or settings are not these. "
                "Repeat its own command to resume it, or choose a new folder"
            )

        for line_number, line in enumerate(lines[1:], 2):
            number, result = self._parse_line(line, line_number)
            self.results[number] = result
        self._file.truncate(len(data) - len(unfinished_line))

    def _parse_line(self, line: bytes, line_number: int) -> tuple[int, Result]:
        """Return the number of a case and its result."""
        try:
            number, result = json.loads(line)
            if number not in range(len(self._cases)) or result.keys() != set(RESULT_COLUMNS):
                raise ValueError(number)
            severity(result)  # raises if the values are of the wrong kind
        except (ValueError, TypeError, AttributeError):
            raise RecordError(
                f"{self.folder / JOURNAL}:{line_number} is damaged; delete that line, and its run is flown again"
            ) from None
        return number, result

    def _append(self, entry: object) -> None:
        unwritten = json.dumps(entry).encode() + b"\n"
        while unwritten:
            written_count = self._file.write(unwritten)
            unwritten = unwritten[written_count:]

    @contextlib.contextmanager
    def _reporting_write_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RecordError(f"cannot write into {self.folder}: {error.strerror}; finished runs are kept") from error


def run_campaign(
    cases: Iterable[Case], workers: Workers | None = None, journal: Journal | None = None, progress: bool = True
) -> list[Result]:
    """Fly the cases in parallel, and return their results in the same order.

    Args:
        cases: The runs to fly.
        workers: Where to fly them. By default, every local core is used.
        journal: Stores each result. The cases that it already holds are not flown again.
        progress: Whether to show a progress bar.
    """
    cases = list(cases)
    workers = workers or Workers()
    results = dict(journal.results) if journal else {}
    remaining = [number for number in range(len(cases)) if number not in results]

    if remaining:
        is_local = not workers.scheduler
        tasks = (joblib.delayed(_fly_in_worker)(number, cases[number], is_local) for number in remaining)
        uncertified_count = sum(1 for result in results.values() if result["outcome"] != "certified")
        with (
            workers.pool() as pool,
            tqdm(total=len(cases), initial=len(results), unit="run", mininterval=1.0, disable=not progress) as bar,
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", module="joblib.parallel")  # of the runs that an interruption cancels
            with contextlib.closing(pool(tasks)) as finished:
                for number, result in finished:
                    results[number] = result
                    if journal:
                        journal.add(number, result)
                    if result["outcome"] != "certified":
                        uncertified_count += 1
                    bar.set_postfix_str(f"{uncertified_count} not certified", refresh=False)
                    bar.update()
    return [results[number] for number in range(len(cases))]
