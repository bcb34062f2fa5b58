"""A fleet small enough to search: plans of two stages along x, a largest plan change of 1, and a short memory."""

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

HORIZON = 2
TAU = 1e-6
NAMES = "abcde"
NOTHING = np.empty(0)


def shrink(monkeypatch, **constants):
    """Set the `constants` in every module that has imported them."""
    for module in [module for name, module in sys.modules.items() if name.startswith("budget_dmpc_ros.")]:
        for name in constants.keys() & vars(module).keys():
            monkeypatch.setattr(module, name, constants[name])


def fleet(size):
    """Return the problem and the packet validator. Agents keep a distance of 1, and have no dynamics and no limits."""
    names = tuple(NAMES[:size])
    everyone = np.arange(size)
    neighbours = tuple(np.delete(everyone, agent) for agent in everyone)
    coupling = Coupling(names, neighbours, Separation("separation", 1, 0, 0.0, 1.0, True), (), 1, TAU, True)
    limits = SimpleNamespace(
        terminal=RestTerminal(SimpleNamespace(hold_input=lambda position: np.zeros(INPUT_SIZE)), None),
        tolerance=TAU,
        dynamics=None,
        escapable_checks=frozenset(),
        excess=lambda states, inputs: {"none": np.zeros(states.shape[:-2])},
    )
    problem = SimpleNamespace(
        horizon=HORIZON,
        tolerance=TAU,
        limits=(limits,) * size,
        coupling=coupling,
        scheme=BallBudget(coupling, 1.0),
        objects=SimpleNamespace(names=()),
        can_write_off=True,
    )
    return problem, PacketValidator(0, 0, {name: agent for agent, name in enumerate(names)}, None, HORIZON, 1.0)


def release_of_heartbeats(validator, heartbeats):
    """Return the newest release of a new `BarrierServer`, given heartbeats as (agent, step, sphere, lease)."""
    server = BarrierServer(validator, 1.0)
    for agent, step, sphere, lease in heartbeats:
        arrival = Arrival(*validator.header(NAMES[agent], step), SHIFT_BARRIER, np.array(sphere), NOTHING, lease=lease)
        assert not server.receive(arrival, 0.0)
    return server.advance(1.0)[-1]


def deliver(membership, release, step):
    membership.receive_release(release, decode_neighbour_table(release), step)


def release_of_count(step, rows, heard=NO_STEP):
    """Return a release that has the result of a count of ballots, and no neighbour table."""
    silent = np.array(rows, np.int64).ravel()
    return Release(0, 0, SYNC, step, SHIFT_BARRIER, NOTHING, NOTHING, NOTHING, NOTHING, heard=heard, silent=silent)
