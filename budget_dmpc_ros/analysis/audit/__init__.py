"""The offline audit, which computes every claim of a run again from its record.

The audit runs no optimiser, and trusts no stored verdict. `stream` reads the record, and passes it, a block of steps
at a time, to the checks in `plans`, `pairs`, `offers`, `objects`, `flight`, `references`, `phases` and
`statuses`.
"""

from budget_dmpc_ros.analysis.audit.findings import CHECKS, AuditResult, Finding
from budget_dmpc_ros.analysis.audit.stream import audit

__all__ = ["CHECKS", "AuditResult", "Finding", "audit"]
