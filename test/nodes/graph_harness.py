"""Real processes on a DDS domain of their own, on loopback, with every wait bounded."""

import contextlib
import fcntl
import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from budget_dmpc_ros.launching.dds import dds_environment

ROOT = Path(__file__).parents[2]
CLI = "-m", "budget_dmpc_ros"
STAGED = Path(__file__).with_name("staged.py")
TIMEOUT = 240  # s; only a test that has failed waits this long
PATIENT = "network.patience=120"  # no stall of the computer looks like a lost packet
DOGGED = "controller.arrival.stuck_after=100000"  # for runs that do lose packets: a stall costs only time


def swap(count=3, radius=1.0, **settings):
    """A short swap across a circle, as a scenario."""
    angles = [math.tau * number / count for number in range(count)]
    agents = [
        {"name": f"sc{number}", "start": {"position": [x, y, 0]}, "goal": {"position": [-x, -y, 0]}}
        for number, (x, y) in enumerate(((radius * math.cos(a), radius * math.sin(a)) for a in angles), 1)
    ]
    return {"coupling": {"min_distance": 0.5}, "controller": {"horizon": 12}, "agents": agents, **settings}


def state_of(pid):
    """The kernel's letter for a process: T if it is stopped, Z if it is dead."""
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    return "Z"


def is_running(pid):
    return state_of(pid) != "Z"


def staged(*events):
    """The program `budget-dmpc`, in which each (node, step, signal) has that node signal itself in that step."""
    return STAGED, json.dumps(events)


def wait_for(condition, what, timeout=TIMEOUT):
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        if result := condition():
            return result
        time.sleep(0.05)
    raise AssertionError(f"gave up waiting for {what}")


def descendants(pid):
    """The processes below `pid`, as {pid: name}."""
    found = {}
    for task in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            for child in map(int, task.read_text().split()):
                found[child] = Path(f"/proc/{child}/comm").read_text().strip()
                found |= descendants(child)
    return found


class Process(subprocess.Popen):
    def __init__(self, command, log, env):
        self.log = log
        with log.open("w") as output:
            pipes = {"stdin": subprocess.PIPE, "stdout": output, "stderr": subprocess.STDOUT}
            super().__init__([str(part) for part in command], env=env, text=True, start_new_session=True, **pipes)

    @property
    def output(self):
        return self.log.read_text()

    def tell(self, line):
        self.stdin.write(f"{line}\n")
        self.stdin.flush()

    def finish(self, timeout=TIMEOUT):
        """The exit status. No exit may involve a traceback."""
        try:
            status = self.wait(timeout)
        except subprocess.TimeoutExpired:
            raise AssertionError(f"still running after {timeout} s:\n{self.output}") from None
        assert "Traceback" not in self.output, self.output
        return status

    def node(self, name):
        """The process id of one of a launch's nodes."""
        return next(pid for pid, found in descendants(self.pid).items() if found == name)


class Probe:
    """Drives probe.py."""

    def __init__(self, process):
        self._process = process

    def tell(self, *command):
        self._process.tell(json.dumps(command))

    def heard(self, kind):
        lines = [json.loads(line) for line in self._process.output.split("\n")[:-1] if line.startswith('["')]
        return [value for name, value in lines if name == kind]

    def call(self, service):
        """The success and the message of a Trigger service."""
        before = len(self.heard("answer"))
        self.tell("call", service)
        return wait_for(lambda: self.heard("answer")[before:], f"an answer from {service}")[0]

    def diagnosis(self, agent, condition=lambda _: True, since=None):
        """The next entry of `agent` on /diagnostics that meets `condition`, or the first after `since` entries."""
        before = len(self.heard(agent)) if since is None else since
        return wait_for(lambda: [*filter(condition, self.heard(agent)[before:])], f"a diagnosis of {agent}")[0]


class Bench(contextlib.ExitStack):
    """Claims a free DDS domain, starts processes on it, and kills whatever is left of them."""

    def __init__(self, folder):
        super().__init__()
        self.folder = Path(folder)
        self._count = 0
        for domain in range(20, 100):
            lock = self.enter_context(Path(tempfile.gettempdir(), f"budget-dmpc-domain-{domain}").open("w"))  # noqa: SIM115
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
        self.env = dds_environment(os.environ) | {
            "ROS_DOMAIN_ID": str(domain),
            "ROS_LOG_DIR": str(self.folder / "ros_log"),
            "TMPDIR": str(self.folder),  # for what a killed launcher leaves
            "OPENBLAS_NUM_THREADS": "1",
            "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
        }

    def start(self, *command, env=None):
        self._count += 1
        process = Process(command, self.folder / f"process{self._count}.log", env or self.env)
        self.callback(self._end, process)
        return process

    def python(self, *arguments, env=None):
        return self.start(sys.executable, *arguments, env=env)

    def probe(self, namespace="/", env=None):
        return Probe(self.python(Path(__file__).with_name("probe.py"), namespace, env=env))

    def write(self, scenario, name="scenario.yaml"):
        (self.folder / name).write_text(json.dumps(scenario))
        return self.folder / name

    def launch(self, scenario, *arguments, out="run", overrides=(), env=None, prefix=(), program=CLI, patient=True):
        """Only a run that is `patient` is sure to give the states of `simulate`."""
        overrides = [*overrides, PATIENT] if patient else overrides
        sets = [part for override in overrides for part in ("--set", override)]
        command = [*program, "launch", scenario, "--out", self.folder / out, *sets, *arguments]
        return self.start(*prefix, sys.executable, *command, env=env)

    def summary(self, out="run"):
        path = self.folder / out / "summary.json"
        return json.loads(path.read_text()) if path.exists() else {"steps": 0}

    def wait_for_step(self, step, out="run"):
        wait_for(lambda: self.summary(out)["steps"] >= step, f"step {step}")

    @staticmethod
    def _end(process):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait(10)
        with contextlib.suppress(BrokenPipeError):
            process.stdin.close()
