"""One self-contained HTML page about one or more runs."""

from budget_dmpc_ros.analysis.report.page import write_report

__all__ = ["write_report"]
