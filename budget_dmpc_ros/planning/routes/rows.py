"""The one form in which routes travel: a table with rows of agent, kind, step, and a vector x y z."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.planning.route_format import ROUTE_SIZE, RowKind

# The columns.
AGENT = 0
KIND = 1
STEP = 2
VECTOR = slice(3, ROUTE_SIZE)

Rows = Array  # (K, ROUTE_SIZE)
NO_ROWS: Rows = np.empty((0, ROUTE_SIZE))


def command_rows(agents: Sequence[int], kind: RowKind) -> Rows:
    """Return for each of the `agents` a row of one `kind`, such as an order to wait. It has no step or vector."""
    return np.array([[agent, kind, 0, 0, 0, 0] for agent in agents], float).reshape(-1, ROUTE_SIZE)


def of_kind(rows: Rows, kind: RowKind) -> Rows:
    """Return the rows of one `kind`, in their order."""
    return rows[rows[:, KIND] == kind]


def waiting_agents(rows: Rows) -> Indices:
    """Return the agents that the `rows` tell to stop and wait for routes."""
    return np.unique(of_kind(rows, RowKind.WAIT)[:, AGENT]).astype(np.intp)
