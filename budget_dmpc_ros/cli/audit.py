"""`budget-dmpc audit`: checks a recorded run again, and prints the findings."""

import argparse
import dataclasses
import json
from collections import Counter

from budget_dmpc_ros.analysis.audit.findings import AuditResult
from budget_dmpc_ros.analysis.audit.stream import audit

MAX_SHOWN = 3  # findings of each check


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a run folder")
    parser.add_argument(
        "--allow-plugins", action="store_true", help="import the constraints that the run names, which runs their code"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> int:
    result = audit(arguments.folder, allow_plugins=arguments.allow_plugins)
    if arguments.json:
        print(json.dumps({"passed": result.passed, **dataclasses.asdict(result)}, indent=1, allow_nan=False))
    else:
        print("\n".join(_report_lines(result)))
    return 0 if result.passed else 1


def _report_lines(result: AuditResult) -> list[str]:
    """Return the first few findings of each check, and then the verdict."""
    lines = []
    seen: Counter[str] = Counter()
    for finding in result.findings:
        seen[finding.check] += 1
        if seen[finding.check] <= MAX_SHOWN:
            lines.append(str(finding))

    lines.append(f"AUDIT {_verdict(result)}: {result.sound_steps} of {result.steps} steps passed every check")
    if result.counts:
        lines.append("  findings: " + ", ".join(f"{check} {count}" for check, count in result.counts.items()))
    if result.cut_off:
        lines.append(f"  the record is cut off, and was audited as far as it goes: {result.cut_off}")
    return lines


def _verdict(result: AuditResult) -> str:
    if result.passed:
        return "PASSED"
    return "FAILED" if result.findings else "INCOMPLETE"
