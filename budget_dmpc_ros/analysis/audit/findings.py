"""The result of an audit, and the log that collects its findings in constant memory."""

import bisect
from collections import Counter, defaultdict
from dataclasses import dataclass

MAX_FINDINGS_KEPT = 10  # of each check
_MAX_TEXT_LENGTH = 400  # characters, since a text may quote the record

# Causes come before their effects, which is the order in which the findings of one step are listed.
CHECKS = (
    # The record itself.
    *("scenario.yaml", "packet", "sequence", "missing", "maximum", "no_margin"),
    # Each agent's own trajectories.
    *("anchor", "shift", "start", "dynamics", "input", "max_angular_rate", "speed", "box", "keep_out", "corridor"),
    *("reach", "chart", "terminal", "hold"),
    # Budgets, and the edges between agents.
    *("reserve", "cap", "budget", "update", "frozen", "write_off", "unheard"),
    *("offer", "wall", "tightened_edge", "accepted_edge", "object"),
    # What was flown.
    *("command", "plant", "measurement", "sensor", "tracking", "execution_margin", "true_state", "condition"),
    # What was reported.
    *("reference", "phase", "status", "uncertified", "states.csv", "objects.csv", "summary.json", "claim"),
)


@dataclass(frozen=True)
class Finding:
    """One failure of one of the audit's checks, with the step and the agent at which it failed.

    Attributes:
        step: None if the finding is about the whole run.
        agent: The agent's name, or None if the finding is about the whole fleet.
        check: One of `CHECKS`, or the name of a constraint on one agent.
        amount: How far the value lies beyond its limit, or from what it should be, in its own SI unit. None if there
            is no such number.
        text: What is wrong, in words.
    """

    step: int | None
    agent: str | None
    check: str
    amount: float | None
    text: str

    def __str__(self) -> str:
        place = []
        if self.step is not None:
            place.append(f"step {self.step}")
        if self.agent:
            place.append(self.agent)
        place.append(self.check)

        line = f"{', '.join(place)}: {self.text}"
        if self.amount is not None:
            line += f", by {self.amount:.3g}"
        return line if line.isprintable() else repr(line)[1:-1]  # a record's text must not drive the terminal


@dataclass(frozen=True)
class AuditResult:
    """The audit's verdict on a run folder, with the findings that explain it.

    Attributes:
        steps: The number of steps that were audited.
        sound_steps: The number of those that have no finding.
        findings: The earliest ten findings of each check, in the order of the steps.
        counts: The full number of findings, for each check that failed.
        cut_off: Why the record is not that of a finished run. Empty if it is.
    """

    steps: int
    sound_steps: int
    findings: tuple[Finding, ...]
    counts: dict[str, int]
    cut_off: str

    @property
    def passed(self) -> bool:
        """Whether the run is finished and certified, and every check holds."""
        return self.steps > 0 and not self.findings and not self.cut_off


class FindingLog:
    """The collection of findings during an audit. It counts them all, and keeps only the earliest of each check.

    Attributes:
        counts: The number of findings of each check.
        failed_steps: The steps that have a finding, and have not yet been closed.
        sound_steps: The number of closed steps without a finding.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.failed_steps: set[int] = set()
        self.sound_steps = 0
        self._kept: defaultdict[str, list[Finding]] = defaultdict(list)

    def add(self, step: int | None, agent: str | None, check: str, text: str, amount: float | None = None) -> None:
        """Log one finding. The arguments are the fields of `Finding`."""
        self.counts[check] += 1
        if step is not None:
            self.failed_steps.add(step)

        kept = self._kept[check]
        bisect.insort(kept, Finding(step, agent, check, amount, text[:_MAX_TEXT_LENGTH]), key=_sort_key)
        del kept[MAX_FINDINGS_KEPT:]

    def close_steps(self, steps: list[int], has_outcome: list[bool]) -> None:
        """Count the sound ones among some fully checked steps. A step is sound only if its outcome is on record."""
        for step, is_known in zip(steps, has_outcome, strict=True):
            if is_known and step not in self.failed_steps:
                self.sound_steps += 1
        self.failed_steps.difference_update(steps)

    def result(self, steps: int, cut_off: str) -> AuditResult:
        """Return the verdict. The arguments are the fields of `AuditResult`."""
        findings: list[Finding] = []
        for kept in self._kept.values():
            findings += kept
        findings.sort(key=_sort_key)
        counts = {check: self.counts[check] for check in sorted(self.counts, key=_rank)}
        return AuditResult(steps, self.sound_steps, tuple(findings), counts, cut_off)


def _rank(check: str) -> float:
    """Return a check's place in `CHECKS`. An agent's own constraint that is not listed there follows the inputs."""
    return CHECKS.index(check) if check in CHECKS else CHECKS.index("input") + 0.5


def _sort_key(finding: Finding) -> tuple[bool, int, float]:
    """Order findings by step and then by check. Those about the whole run come last."""
    return finding.step is None, finding.step or 0, _rank(finding.check)
