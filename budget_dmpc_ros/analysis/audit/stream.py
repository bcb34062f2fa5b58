"""The audit's one pass over a run folder. It checks a block of step records at a time, so its memory is bounded."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock, block_length
from budget_dmpc_ros.analysis.audit.csv_tables import CsvTableCheck
from budget_dmpc_ros.analysis.audit.findings import AuditResult, FindingLog
from budget_dmpc_ros.analysis.audit.flight import check_flight
from budget_dmpc_ros.analysis.audit.objects import check_objects
from budget_dmpc_ros.analysis.audit.offers import check_offers
from budget_dmpc_ros.analysis.audit.pairs import check_pairs
from budget_dmpc_ros.analysis.audit.phases import PhaseCheck
from budget_dmpc_ros.analysis.audit.plans import check_plans
from budget_dmpc_ros.analysis.audit.references import ReferenceCheck
from budget_dmpc_ros.analysis.audit.screening import ScreenedReader
from budget_dmpc_ros.analysis.audit.statuses import check_statuses
from budget_dmpc_ros.analysis.audit.summary import SummaryCheck
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.errors import BudgetDmpcError, RecordError
from budget_dmpc_ros.record.folder import BAG, OBJECTS, STATES, SUMMARY, RunFolder
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.plants.factory import plant_setup_of


def audit(folder: str | Path, *, allow_plugins: bool = False) -> AuditResult:
    """Compute every claim of a recorded run again. A record that is cut off is audited as far as it goes.

    Args:
        folder: The run folder.
        allow_plugins: Whether to import, and so run, the modules that the scenario names. A run with constraints of
            the user's own cannot be audited without.

    Returns:
        The verdict, with whatever is wrong with the run.

    Raises:
        BudgetDmpcError: If the folder holds no run to audit, or `allow_plugins` was needed.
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
            return _audit_run(run)
    except BudgetDmpcError:
        raise
    except (Exception, SystemExit) as error:
        # A user's constraint may fail in any way on an altered record.
        custom_constraints = run.formation.scenario.coupling.custom
        if not custom_constraints:
            raise
        names = ", ".join(constraint.type for constraint in custom_constraints)
        raise RecordError(f"cannot evaluate {names} on the states in {folder}: {error!r}") from error


def _audit_run(run: RunFolder) -> AuditResult:
    formation = run.formation
    log = FindingLog()
    reader = ScreenedReader(run, log)
    summary = SummaryCheck(run, log)
    references = ReferenceCheck(formation)
    phases = PhaseCheck(formation, log)
    tables = [CsvTableCheck(run, log, STATES)]
    if formation.objects:
        tables.append(CsvTableCheck(run, log, OBJECTS))

    length = block_length(formation.size)
    before = None
    pending: list[StepRecord] = []
    for frame in reader:
        for table in tables:
            table.compare(frame, with_commands=not reader.damage)
        summary.add(frame)
        phases.add(frame)
        if len(pending) == length:
            _check_block(formation, log, references, pending, before=before, after=frame)
            before = pending[-1]
            pending = []
        pending.append(frame)

    # A finished run ends with a step record that has states and no packets.
    closing_frame = None
    if pending and not pending[-1].packets():
        closing_frame = pending.pop()
    if pending:
        _check_block(formation, log, references, pending, before=before, after=closing_frame)

    damage = reader.damage
    if not damage and summary.finished and not closing_frame:
        damage = f"{BAG} has no closing states"
    cut_off = damage
    if not cut_off and not summary.finished:
        cut_off = f"{SUMMARY} does not say that the run finished"

    for table in tables:
        table.finish(is_cut_off=bool(cut_off))
    summary.finish(is_damaged=bool(damage), is_sealed=reader.is_sealed)
    return log.result(summary.statistics.steps, cut_off)


def _check_block(
    formation: Formation,
    log: FindingLog,
    references: ReferenceCheck,
    frames: Sequence[StepRecord],
    *,
    before: StepRecord | None,
    after: StepRecord | None,
) -> None:
    """Run every check on some consecutive step records, given the step records on either side."""
    block = FrameBlock(formation.problem, log, frames, goals=formation.goals, before=before, after=after)
    check_plans(block)
    check_pairs(block)
    check_offers(block)
    check_objects(block)
    check_flight(block, log, plant_setup_of(formation), formation.mode.fault_policy)
    costs = formation.costs if formation.mode.aims_at_goal else None
    may_move = references.check(block, before)
    scenario = formation.scenario
    check_statuses(block, scenario.controller.arrival, costs, may_move=may_move, planar=scenario.vehicle.planar)
    log.close_steps(block.steps, block.has_next.tolist())
