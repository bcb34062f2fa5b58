"""Certified distributed model predictive control of spacecraft formations.

The names in `__all__` are the public API, described in docs/python.md. What the manual does not show may change.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

# Lets a checkout use its own sources with the message modules of an installed copy.
__path__ = pkgutil.extend_path(__path__, __name__)

__all__ = [
    "AuditResult",
    "BudgetContext",
    "BudgetDmpcError",
    "BudgetRule",
    "PairConstraint",
    "Run",
    "Scenario",
    "audit",
    "load_run",
    "load_scenario",
    "simulate",
]

if TYPE_CHECKING:
    from budget_dmpc_ros.api import (
        AuditResult,
        BudgetContext,
        BudgetDmpcError,
        BudgetRule,
        PairConstraint,
        Run,
        Scenario,
        audit,
        load_run,
        load_scenario,
        simulate,
    )


def __getattr__(name: str) -> Any:
    """Import on first use, so that a node, or a program that wants only the messages, does not pay for the rest."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("budget_dmpc_ros.api"), name)
