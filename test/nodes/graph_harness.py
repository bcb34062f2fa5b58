"""Real processes on a DDS domain of their own, on loopback, with every wait bounded."""

import contextlib
import fcntl
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from budget_dmpc_ros.nodes.dds import dds_environment

ROOT = Path(__file__).parents[2]


def wait_for(condition, what, timeout=90):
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

    def finish(self, timeout=150):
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


class Bench(contextlib.ExitStack):
    """Claims a free DDS domain, starts processes on it, and kills whatever is left of them."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self._count = Path(folder), 0
        for domain in range(20, 100):
            lock = self.enter_context(Path(tempfile.gettempdir(), f"budget-dmpc-domain-{domain}").open("w"))  # noqa: SIM115
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
        self.env = dds_environment(os.environ) | {
            "ROS_DOMAIN_ID": str(domain),
            "ROS_LOG_DIR": str(self.folder / "ros_log"),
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

    def launch(self, scenario, *arguments, out="run", overrides=(), env=None, prefix=()):
        sets = [part for override in overrides for part in ("--set", override)]
        command = ["-m", "budget_dmpc_ros", "launch", scenario, "--out", self.folder / out, *sets, *arguments]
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
