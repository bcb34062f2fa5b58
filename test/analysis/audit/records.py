"""Small recorded runs, and copies of them with one packet altered."""

import shutil
from dataclasses import replace

from budget_dmpc_ros.certificate.packets import Truth, state_rows
from budget_dmpc_ros.record.bag import BagWriter
from budget_dmpc_ros.record.folder import BAG, RunFolder, create_folder
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

STEP = 4
# sc1 and sc2 are near enough to cap each other's budgets; sc3 is too far away for anyone to hold its shift.
FLEET = {
    "steps": 8,
    "record": {"markers": False},
    "world": {"box": [9, 9, 2], "keep_out": [{"center": [0, -4, 0], "radius": 0.5}]},
    "coupling": {"min_distance": 0.7},
    "controller": {"budget": {"rule": "regrowing"}},
    "agents": [
        {"name": "sc1", "start": {"position": [0, 0, 0]}, "goal": {"position": [0, 2, 0]}},
        {"name": "sc2", "start": {"position": [0.9, 0, 0]}, "goal": {"position": [0.9, 2, 0]}},
        {"name": "sc3", "start": {"position": [8, 0, 0]}, "goal": {"position": [8, 2, 0]}},
    ],
}


def record(folder, source, *overrides, watcher=None):
    formation = Formation(load_scenario(source, overrides))
    fly(Fleet(formation), create_folder(folder, formation.scenario), watcher)
    return folder


def altered(source, target, kind, sender, change, step=STEP):
    """A copy of a run in which `change` edits one packet in place, or returns a list of those that replace it."""
    shutil.copytree(source, target, ignore=shutil.ignore_patterns(BAG))
    bag = BagWriter(target / BAG)
    for packet in RunFolder(source).frames().packets():
        chosen = type(packet) is kind and (packet.sender, packet.step) == (sender, step)
        written = change(packet) if chosen else None
        for each in [packet] if written is None else written:
            bag.write_packet(each, 0)
        if isinstance(packet, Truth):
            bag.commit()
    bag.finish()
    bag.close()
    return target


def with_fields(**values):
    """A change that replaces some fields of a packet."""
    return lambda packet: [replace(packet, **values)]


def add(name, index, amount):
    """A change that adds an amount to one entry of a packet's array. States are indexed by row and column."""

    def change(packet):
        values = getattr(packet, name)
        if name == "states":
            values = state_rows(values)
        values[index] += amount

    return change


def turn_over(packet):
    """Turn stage 3 of a plan by half a turn."""
    x, y, z, w = state_rows(packet.states)[3, 6:10]
    state_rows(packet.states)[3, 6:10] = w, z, -y, -x


def found(result, step, agent, check):
    return [f for f in result.findings if (f.step, f.agent, f.check) == (step, agent, check)]


def failed_checks(result):
    return set(result.counts)
