"""Launches against stepped_table.py."""

import itertools
import json
import time
from pathlib import Path

from nodes.graph_harness import CLI, Probe, wait_for

HERE = Path(__file__).parent
SAMPLE = 0.1
# Nothing tells the table whether an agent has read a frame during the countdown, so an older one must still do.
STALE_AFTER = 1.5


class Table:
    """Drives stepped_table.py."""

    def __init__(self, bench, starts, *options, program="stepped_table.py", env=None):
        agents = [part for name, pose in starts.items() for part in ("--agent", name, *pose)]
        self._process = bench.python(HERE / program, *agents, *options, env=env)
        objects = [name for option, name in itertools.pairwise(options) if option == "--object"]
        self._names = [name for name in starts if name not in objects]
        self.tell = self._process.tell
        self.let_pass(1)

    def _ask(self, line, kind):
        seen = Probe(self._process)
        before = len(seen.heard(kind))
        self.tell(line)
        return wait_for(lambda: seen.heard(kind)[before:], f"the table to {line}")[0]

    def fly(self, samples):
        return self._ask(f"fly {samples}", "done")

    def let_pass(self, samples):
        return self._ask(f"pass {samples}", "done")

    def thrust(self, name):
        """The command that a vehicle is applying."""
        return self._ask(f"thrust {name}", "thrust")

    def commands(self, name):
        """How many a vehicle has been sent."""
        return self._ask(f"commands {name}", "commands")

    def seen(self, name):
        """What bridged_table.py has seen of a vehicle's relay."""
        return self._ask(f"seen {name}", "seen")

    def let_pass_until(self, condition, what):
        def after_a_sample():
            self.let_pass(1)
            time.sleep(0.2)
            return condition()

        return wait_for(after_a_sample, what)

    def report(self):
        """What the table saw. Every vehicle must have been left with a zero wrench."""
        wait_for(lambda: not any(any(self.thrust(name)) for name in self._names), "the thrust to be cut")
        self._process.terminate()
        assert self._process.finish() == 0
        seen = json.loads(self._process.output.splitlines()[-1])
        assert all(seen["agents"][name]["last_wrench"] == [0.0] * 6 for name in self._names)
        assert seen["invalid_wrenches"] == 0
        assert seen["max_out_of_plane"] == 0
        assert seen["max_axis_force"] <= 3.0
        assert seen["max_torque"] <= 0.72
        return seen


def start(bench, *arguments, overrides=(), **options):
    overrides = [f"plant.stale_after={STALE_AFTER}", *overrides]
    return bench.launch("air_bearing", *arguments, overrides=overrides, patient=False, **options)


def preflight(bench, table, *arguments, env=None):
    """Its exit status and its output, less what ROS has logged. The table's time passes meanwhile."""
    patient = "--set", "plant.stale_after=60"  # a stall of the computer is no gap
    flags = "--use-sim-time", "--seconds", "3", *patient
    process = bench.python(*CLI, "preflight", "air_bearing", *flags, *arguments, env=env)
    wait_for(lambda: table.let_pass(5) and process.poll() is not None, "preflight")
    return process.finish(), "".join(line for line in process.output.splitlines(True) if not line.startswith("[INFO]"))


def pair(a, b):
    """The override that leaves two agents on the air-bearing table, with these goals."""
    agents = [{"name": name, "goal": {"position": [*goal, 0]}} for name, goal in (("a", a), ("b", b))]
    return f"agents={json.dumps(agents)}"


def launcher(bench, *settings):
    """Starts some nodes of a flight that arms itself. From odometry, one frame makes an agent ready."""
    overrides = [pair([0.6, 1], [-0.6, -1]), "plant.source=odom", "plant.auto_arm=true", *settings]

    def start_nodes(nodes, sim_time=True):
        flags = ["--use-sim-time"] if sim_time else []
        return start(bench, "--nodes", nodes, "--run-id", "flight", *flags, overrides=overrides)

    return start_nodes


def arm(table, probe, agents):
    """Arm once every agent has had a second of poses. Returns the table's time."""
    for agent in agents:
        table.let_pass_until(lambda agent=agent: probe.heard(agent)[-1:] and not probe.heard(agent)[-1]["level"], agent)
    table.let_pass(10)
    table.let_pass_until(lambda: probe.call("arm")[0], "arming")
    return table.let_pass(0)


def fly_until_recorded(table, launch):
    """Arming does not wait for the recorder, and publishers keep only so many packets for it."""
    table.fly(1)
    wait_for(lambda: "step 0" in launch.output, "the recorder")
