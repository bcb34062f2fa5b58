"""One pass over a run folder, a block of frames at a time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock, block_length
from budget_dmpc_ros.analysis.audit.files import CsvTableCheck, SummaryCheck
from budget_dmpc_ros.analysis.audit.findings import AuditResult, FindingLog
from budget_dmpc_ros.analysis.audit.flight import check_flight
from budget_dmpc_ros.analysis.audit.objects import check_objects
from budget_dmpc_ros.analysis.audit.offers import check_offers
from budget_dmpc_ros.analysis.audit.pairs import check_pairs
from budget_dmpc_ros.analysis.audit.plans import check_plans
from budget_dmpc_ros.analysis.audit.screening import ScreenedReader
from budget_dmpc_ros.analysis.audit.statuses import check_statuses
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.errors import BudgetDmpcError, RecordError
from budget_dmpc_ros.record.folder import BAG, OBJECTS, STATES, SUMMARY, RunFolder
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.plants.factory import plant_setup_of


def audit(folder: str | Path, *, allow_plugins: bool = False) -> AuditResult:
    """Compute every claim of the run in `folder` again. A record that is cut off is audited as far as it goes.

    A run with constraints of the user's own can be audited only with `allow_plugins`, which imports and runs the
    modules that its scenario names. A BudgetDmpcError means that this was needed, or that the folder holds no run to
    audit; whatever is wrong with a run is in the result.
    """
    try:
        run = RunFolder(folder, allow_plugins=allow_plugins)
    except OSError as error:
        raise RecordError(f"cannot read {folder}: {error.strerror}") from error
    if run.unchecked:
        raise RecordError(
            f"{folder} cannot be audited without importing its constraints, which runs their code: "
            f"{', '.join(map(repr, run.unchecked))}. If you trust them, give --allow-plugins, or allow_plugins=True"
        )
    try:
        with np.errstate(all="ignore"):  # a value that overflows becomes NaN or infinite, and fails its check
            return _audit(run)
    except BudgetDmpcError:
        raise
    except (Exception, SystemExit) as error:
        if not (custom := run.formation.scenario.coupling.custom):
            raise
        names = ", ".join(constraint.type for constraint in custom)
        raise RecordError(f"cannot evaluate {names} on the states in {folder}: {error!r}") from error


def _audit(run: RunFolder) -> AuditResult:
    formation, ledger = run.formation, FindingLog()
    reader, summary = ScreenedReader(run, ledger), SummaryCheck(run, ledger)
    tables = [CsvTableCheck(run, ledger, name) for name in (STATES, OBJECTS) if name == STATES or formation.objects]
    length, before, pending = block_length(formation.size), None, list[StepRecord]()
    for frame in reader:
        for table in tables:
            table.compare(frame, with_commands=not reader.damage)
        summary.add(frame)
        if len(pending) == length:
            _check(formation, ledger, pending, before=before, after=frame)
            before, pending = pending[-1], []
        pending.append(frame)
    closing = pending.pop() if pending and not pending[-1].packets() else None
    if pending:
        _check(formation, ledger, pending, before=before, after=closing)

    damage = reader.damage or ("" if closing or not summary.finished else f"{BAG} has no closing states")
    cut_off = damage or ("" if summary.finished else f"{SUMMARY} does not say that the run finished")
    for table in tables:
        table.finish(bool(cut_off))
    summary.finish(bool(damage), reader.sealed)
    return ledger.result(summary.tally.steps, cut_off)


def _check(
    formation: Formation,
    ledger: FindingLog,
    frames: Sequence[StepRecord],
    *,
    before: StepRecord | None,
    after: StepRecord | None,
) -> None:
    block = FrameBlock(formation.problem, ledger, frames, goals=formation.goals, before=before, after=after)
    check_plans(block)
    check_pairs(block)
    check_offers(block)
    check_objects(block)
    check_flight(block, ledger, plant_setup_of(formation), formation.mode.fault_policy)
    check_statuses(
        block, formation.scenario.controller.arrival, formation.costs if formation.mode.aims_at_goal else None
    )
    ledger.settle(block.steps, block.followed.tolist())
