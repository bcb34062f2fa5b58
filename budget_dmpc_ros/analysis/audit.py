"""`budget_dmpc_ros.auditing`, under its released name."""

from budget_dmpc_ros.auditing import CHECKS, AuditResult, Finding, audit

__all__ = ["CHECKS", "AuditResult", "Finding", "audit"]
