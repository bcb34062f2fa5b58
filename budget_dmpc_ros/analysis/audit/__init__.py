"""The offline audit: a run's claims computed again from its record, with no optimiser and no stored verdict trusted."""

from budget_dmpc_ros.analysis.audit.findings import CHECKS, AuditResult, Finding
from budget_dmpc_ros.analysis.audit.stream import audit

__all__ = ["CHECKS", "AuditResult", "Finding", "audit"]
