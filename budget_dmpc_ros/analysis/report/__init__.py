"""The report: one self-contained HTML page about one or more recorded runs."""

from budget_dmpc_ros.analysis.report.page import write_report

__all__ = ["write_report"]
