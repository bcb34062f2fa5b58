"""A fleet small enough to search: plans of two stages along x, a drift of one, and a short memory."""

import sys
from types import SimpleNamespace

import numpy as np

from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.packets import NO_STEP, SHIFT_BARRIER, SYNC, Arrival, Release
from budget_dmpc_ros.certificate.validation import PacketValidator
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.terminals.rest import RestTerminal
from budget_dmpc_ros.protocol.barrier_server import BarrierServer
from budget_dmpc_ros.protocol.neighbour_table_format import decode_neighbour_table

HORIZON, TAU, NAMES, NOTHING = 2, 1e-6, "abcde", np.empty(0)


def shrink(monkeypatch, **constants):
    """Set the `constants` in every module that has imported them."""
    for module in [module for name, module in sys.modules.items() if name.startswith("budget_dmpc_ros.")]:
        for name in constants.keys() & vars(module).keys():
            monkeypatch.setattr(module, name, constants[name])


def fleet(size):
    """The terms and the screen. Agents keep a distance of one, and have no dynamics and no limits of their own."""
    names, everyone = tuple(NAMES[:size]), np.arange(size)
    neighbours = tuple(np.delete(everyone, agent) for agent in everyone)
    coupling = Coupling(names, neighbours, Separation("separation", 1, 0, 0.0, 1.0, True), (), 1, TAU, True)
    terminal = RestTerminal(SimpleNamespace(hold_input=lambda position: np.zeros(INPUT_SIZE)), None)
    limits = SimpleNamespace(terminal=terminal, tolerance=TAU, dynamics=None, escapable=frozenset())
    limits.excess = lambda states, inputs: {"none": np.zeros(states.shape[:-2])}
    terms = SimpleNamespace(horizon=HORIZON, tolerance=TAU, limits=(limits,) * size, coupling=coupling)
    terms.budgets, terms.objects, terms.writes_off = BallBudget(coupling, 1.0), SimpleNamespace(names=()), True
    return terms, PacketValidator(0, 0, {name: agent for agent, name in enumerate(names)}, None, HORIZON, 1.0)


def relayed(screen, words):
    """The newest release of a new `BarrierServer` that is given the `words`: agent, step, outline and lease, in order."""
    barrier = BarrierServer(screen, window=1.0)
    for agent, step, outline, lease in words:
        word = Arrival(*screen.header(NAMES[agent], step), SHIFT_BARRIER, np.array(outline), NOTHING, lease=lease)
        assert not barrier.receive(word, 0.0)
    return barrier.advance(1.0)[-1]


def hear(membership, release, step):
    membership.hear(release, decode_neighbour_table(release), step)


def counted(step, rows, heard=NO_STEP):
    """A release with no outlines, and the result of a count."""
    silent = np.array(rows, np.int64).ravel()
    return Release(0, 0, SYNC, step, SHIFT_BARRIER, NOTHING, NOTHING, NOTHING, NOTHING, heard=heard, silent=silent)
