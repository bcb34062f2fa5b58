"""What an audit returns, and the ledger in which it is collected in constant memory."""

import bisect
from collections import Counter, defaultdict
from dataclasses import dataclass

MAX_FINDINGS_KEPT = 10  # findings of each check

# Causes come before their effects, which is the order in which the findings of one step are listed.
CHECKS = (
    *("scenario.yaml", "packet", "sequence", "missing", "maximum", "no_margin", "anchor", "shift", "start", "dynamics"),
    *("input", "max_angular_rate", "speed", "box", "keep_out", "corridor", "reach", "chart", "terminal", "hold"),
    *("reserve", "cap", "budget", "update", "frozen", "write_off", "unheard"),
    *("offer", "wall", "tightened_edge", "accepted_edge", "object"),
    *("command", "plant", "measurement", "sensor", "tracking", "execution_margin", "true_state", "condition"),
    *("status", "uncertified", "states.csv", "objects.csv", "summary.json", "claim"),
)


@dataclass(frozen=True)
class Finding:
    """One check that does not hold.

    `check` is one of `CHECKS`, or the name of a constraint on one agent.
    `step` and `agent` are None where a finding is about the whole run or the whole fleet.
    `amount` is how far the value lies beyond its limit, or from what it should be, in its own SI unit; None where
    there is no such number.
    """

    step: int | None
    agent: str | None
    check: str
    amount: float | None
    text: str

    def __str__(self) -> str:
        place = ([] if self.step is None else [f"step {self.step}"]) + ([self.agent] if self.agent else [])
        line = f"{', '.join([*place, self.check])}: {self.text}"
        line += "" if self.amount is None else f", by {self.amount:.3g}"
        return line if line.isprintable() else repr(line)[1:-1]  # a record's text must not drive the terminal


@dataclass(frozen=True)
class AuditResult:
    """The verdict on a run folder.

    `steps` were audited, and `sound_steps` of them have no finding. `findings` holds the earliest ten of each check, in
    the order of the steps; `counts` has the full number for each check that failed. `cut_off` says why the record is
    not that of a finished run, and is empty if it is.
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


def _rank(check: str) -> float:
    """Return a check's place in `CHECKS`. An agent's own constraint that is not listed there follows the inputs."""
    return CHECKS.index(check) if check in CHECKS else CHECKS.index("input") + 0.5


def _order(finding: Finding) -> tuple[bool, int, float]:
    return finding.step is None, finding.step or 0, _rank(finding.check)


class FindingLog:
    """Counts every finding and keeps the earliest. `tainted` holds the steps with one that are not yet settled."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.tainted: set[int] = set()
        self.sound_steps = 0
        self._kept: defaultdict[str, list[Finding]] = defaultdict(list)

    def add(self, step: int | None, agent: str | None, check: str, text: str, amount: float | None = None) -> None:
        """Enter one finding."""
        self.counts[check] += 1
        if step is not None:
            self.tainted.add(step)
        kept = self._kept[check]
        bisect.insort(kept, Finding(step, agent, check, amount, text[:400]), key=_order)
        del kept[MAX_FINDINGS_KEPT:]

    def settle(self, steps: list[int], complete: list[bool]) -> None:
        """Count the sound ones among `steps`, of which those are `complete` whose outcome is on record."""
        self.sound_steps += sum(done and step not in self.tainted for step, done in zip(steps, complete, strict=True))
        self.tainted.difference_update(steps)

    def result(self, steps: int, cut_off: str) -> AuditResult:
        """The verdict after `steps` steps."""
        findings = sorted((finding for kept in self._kept.values() for finding in kept), key=_order)
        counts = {check: self.counts[check] for check in sorted(self.counts, key=_rank)}
        return AuditResult(steps, self.sound_steps, tuple(findings), counts, cut_off)
