"""`budget_dmpc_ros.report`, under its released name."""

from budget_dmpc_ros.report import write_report

__all__ = ["write_report"]
