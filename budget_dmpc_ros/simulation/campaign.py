"""Many runs through joblib, a journal from which they resume, and their table."""

import contextlib
import csv
import fcntl
import hashlib
import io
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
from budget_dmpc_ros.record.paths import checked_path, replace_file
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

JOURNAL, TABLE = "journal.jsonl", "campaign.csv"
BACKENDS = ("loky", "dask")
CONNECT_TIMEOUT = 10.0  # s
# From best to worst, with the exit status that `simulate` gives such a run.
OUTCOMES = {"certified": 0, "refused": 2, "crashed": 1, "not certified": 1}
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
)
# `outcome`, each of `FIGURES` (None where there is none), and the `reason` for anything short of a certified arrival.
Result = dict[str, Any]


class CampaignError(BudgetDmpcError):
    """A campaign that cannot be run as it was asked for."""


@dataclass(frozen=True)
class Case:
    """One run: a scenario as `load_scenario` takes it, its `key=value` overrides, and its first cells in the table.

    Workers read a path themselves, so give a mapping if they are on other machines.
    """

    scenario: str | Mapping[str, Any]
    settings: Sequence[str] = ()
    labels: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Workers:
    """`jobs` processes here, or the Dask cluster at `scheduler`. Without `jobs`, every core is used."""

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
        """joblib, set to return results as they come."""
        with self._client() if self.scheduler else contextlib.nullcontext(), joblib.parallel_config(self.backend):
            yield joblib.Parallel(self.jobs or -1, return_as="generator_unordered", batch_size=1)

    def _client(self) -> Any:
        try:
            from distributed import Client  # type: ignore[import-not-found,unused-ignore]
        except ImportError as error:
            raise MissingDependencyError("the dask backend needs `pip install 'dask[distributed]'`") from error
        try:
            return Client(self.scheduler, timeout=CONNECT_TIMEOUT)
        except (OSError, ValueError) as error:
            raise CampaignError(f"cannot reach a Dask scheduler at {self.scheduler!r}: {error}") from error


def fly_case(case: Case) -> Result:
    """Fly one case, with no record. A refused start or a crash is its result, and the other runs go on."""
    try:
        summary = fly(Fleet(Formation(load_scenario(case.scenario, case.settings))))
    except MissingDependencyError:  # no run can succeed, and all should be flown once it is installed
        raise
    except (NoCertifiedStartError, ScenarioError) as error:
        return {"outcome": "refused", **dict.fromkeys(FIGURES), "reason": str(error)}
    except Exception as error:
        return {"outcome": "crashed", **dict.fromkeys(FIGURES), "reason": repr(error)}
    summary |= {"steps_flown": summary["steps"], **{f"step_ms_{k}": v for k, v in summary["step_ms"].items()}}
    reasons = [*summary["failures"], *(f"{name} is stuck: {why}" for name, why in summary["stuck"].items()), ""]
    outcome = "certified" if summary["certified"] else "not certified"
    return {"outcome": outcome, **{name: summary[name] for name in FIGURES}, "reason": reasons[0]}


def _work(number: int, case: Case, shielded: bool) -> tuple[int, Result]:
    # Ctrl-C reaches every local worker too. The campaign stops them, and their tracebacks would only be noise.
    if shielded and multiprocessing.parent_process() and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    return number, fly_case(case)


def severity(result: Result) -> tuple[float, ...]:
    """Orders runs: by outcome, then uncertified steps, then lateness, then distance left from the goals."""
    rank = list(OUTCOMES).index(result["outcome"])
    if result["steps_flown"] is None:
        return (rank,)
    late = result["arrival_time"] if result["arrived"] else math.inf
    return rank, result["steps_flown"] - result["certified_steps"], late, result["final_position_error"] or 0.0


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula, so such text gets an apostrophe. Numbers do not."""
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        with contextlib.suppress(ValueError):
            if math.isfinite(float(value)):
                return value
        return "'" + value
    return str(value).lower() if isinstance(value, bool) else value


class Journal:
    """A campaign's folder: a line that identifies the cases, then one for each finished run. Close it after use."""

    def __init__(self, folder: Path, cases: Sequence[Case]) -> None:
        self.folder, self._cases = folder, cases
        self.results: dict[int, Result] = {}
        digest = hashlib.sha256(repr((FIGURES, len(cases))).encode())
        for case in cases:
            digest.update(json.dumps([case.scenario, list(case.settings)], default=repr).encode())
        with self._writing():
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / JOURNAL).exists() and any(folder.iterdir()):
                raise RecordError(f"{folder} holds other files and no campaign; choose a new folder")
            self._file = checked_path(folder, JOURNAL).open("a+b", buffering=0)
            try:
                self._resume({"campaign": digest.hexdigest()})
            except BaseException:
                self._file.close()
                raise

    def _resume(self, heading: dict[str, str]) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RecordError(f"another campaign is running in {self.folder}") from None
        self._file.seek(0)
        data = self._file.readall()
        if not data:
            self._append(heading)
            return
        *lines, torn = data.split(b"\n")
        if lines[:1] != [json.dumps(heading).encode()]:
            raise RecordError(
                f"{self.folder} holds a different campaign: its scenario, seeds, sweeps or settings are not these. "
                "Repeat its own command to resume it, or choose a new folder"
            )
        for place, line in enumerate(lines[1:], 2):
            try:
                number, result = json.loads(line)
                if number not in range(len(self._cases)) or result.keys() != {"outcome", *FIGURES, "reason"}:
                    raise ValueError(number)
                severity(result)
            except (ValueError, TypeError, AttributeError):
                raise RecordError(
                    f"{self.folder / JOURNAL}:{place} is damaged; delete that line, and its run is flown again"
                ) from None
            self.results[number] = result
        self._file.truncate(len(data) - len(torn))

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RecordError(f"cannot write into {self.folder}: {error.strerror}; finished runs are kept") from error

    def _append(self, entry: object) -> None:
        line = json.dumps(entry).encode() + b"\n"
        while line:
            line = line[self._file.write(line) :]

    def add(self, number: int, result: Result) -> None:
        """Keep the result of one case."""
        with self._writing():
            self._append([number, result])
        self.results[number] = result

    def close(self) -> None:
        """Write the table of the finished runs, in the order of the cases."""
        labels = list(dict.fromkeys(name for case in self._cases for name in case.labels))
        columns = ["outcome", *FIGURES, "reason"]
        rows: list[Sequence[object]] = [
            [*map(self._cases[number].labels.get, labels), *map(result.get, columns)]
            for number, result in sorted(self.results.items())
        ]
        rows.insert(0, labels + columns)
        table = io.StringIO(newline="")
        csv.writer(table).writerows(map(_cell, row) for row in rows)
        with self._file, self._writing():
            replace_file(self.folder / TABLE, table.getvalue().encode(errors="backslashreplace"))


def run_campaign(
    cases: Iterable[Case], workers: Workers | None = None, journal: Journal | None = None, progress: bool = True
) -> list[Result]:
    """The results of `cases`, in their order. Those that a `journal` already holds are not flown again."""
    cases, workers = list(cases), workers or Workers()
    results = dict(journal.results) if journal else {}
    waiting = [number for number in range(len(cases)) if number not in results]
    if waiting:
        with (
            workers.pool() as pool,
            tqdm(total=len(cases), initial=len(results), unit="run", mininterval=1.0, disable=not progress) as bar,
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", module="joblib.parallel")  # of the runs that an interruption cancels
            troubled = sum(result["outcome"] != "certified" for result in results.values())
            tasks = (joblib.delayed(_work)(number, cases[number], not workers.scheduler) for number in waiting)
            with contextlib.closing(pool(tasks)) as finished:
                for number, result in finished:
                    results[number] = result
                    if journal:
                        journal.add(number, result)
                    troubled += int(result["outcome"] != "certified")
                    bar.set_postfix_str(f"{troubled} not certified", refresh=False)
                    bar.update()
    return [results[number] for number in range(len(cases))]
