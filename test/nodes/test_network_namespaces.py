"""Three agents on three hosts, which are network namespaces with no route to anywhere else.

The plant and the recorder stand for the physical world. They are in a fourth, whose links stay sound.
"""

import contextlib
import os
import re
import signal
import subprocess

import pytest
from nodes.graph_harness import DOGGED, Bench, descendants, staged, state_of, swap, wait_for

from budget_dmpc_ros import audit
from budget_dmpc_ros.launching.dds import OLD_PROFILE, PROFILE
from budget_dmpc_ros.record.folder import RunFolder

pytestmark = pytest.mark.root
NODES = "plant,recorder", "sc1,sync", "sc2", "sc3"
AGENT_HOSTS = "{ 10.0.0.11, 10.0.0.12, 10.0.0.13 }"


def ip(line, script=None):
    done = subprocess.run(["ip", *line.split()], input=script, capture_output=True, text=True, timeout=30)
    assert done.returncode == 0, f"ip {line}: {done.stderr}"
    return done.stdout


def nft(host, script):
    return ip(f"netns exec {host} nft -f -", script)


def dropped(host, chain):
    return int(re.search(r"packets (\d+)", nft(host, f"list chain ip faults {chain}"))[1])


@contextlib.contextmanager
def paused(launch):
    """Holds from the plant's next stop."""
    (plant,) = wait_for(lambda: [pid for pid in descendants(launch.pid) if state_of(pid) == "T"], "the plant to stop")
    yield
    os.kill(plant, signal.SIGCONT)


@pytest.fixture
def hosts():
    """Host n has the address 10.0.0.1n, and the first holds the bridge."""
    names = [f"budget-dmpc-{os.getpid()}-{number}" for number in range(4)]
    with contextlib.ExitStack() as cleanup:
        for number, name in enumerate(names):
            ip(f"netns add {name}")
            cleanup.callback(ip, f"netns delete {name}")
            if number:
                ip(f"-n {name} link add lan type veth peer name port{number} netns {names[0]}")
                ip(f"-n {names[0]} link set port{number} master lan up")
            else:
                ip(f"-n {name} link add lan type bridge mcast_snooping 0")
            for line in (f"address add 10.0.0.1{number}/24 dev lan", "link set lo up", "link set lan up"):
                ip(f"-n {name} {line}")
            ip(f"-n {name} route add 224.0.0.0/4 dev lan")
            chains = (f"chain {chain} {{ type filter hook input priority 0; }}" for chain in ("loss", "partition"))
            nft(name, "table ip faults {\n" + "\n".join(chains) + "\n}")
        yield names


def test_a_swap_completes_certified_through_loss_and_a_partition(hosts, tmp_path):
    with Bench(tmp_path) as bench:
        scenario = bench.write(swap(radius=1.2, network={"patience": 0}))
        loopback = PROFILE, OLD_PROFILE, "ROS_AUTOMATIC_DISCOVERY_RANGE"
        env = {name: value for name, value in bench.env.items() if name not in loopback}
        pauses = staged(*(("plant", step, signal.SIGSTOP) for step in (1, 15, 51)))  # 5 s lie between the last two
        options = {"overrides": [DOGGED], "env": env, "program": pauses, "patient": False}
        launches = [
            bench.launch(scenario, "--network", "--nodes", nodes, prefix=("ip", "netns", "exec", host), **options)
            for host, nodes in zip(hosts, NODES, strict=True)
        ]
        loss = f"iifname lan ip saddr {AGENT_HOSTS} numgen random mod 5 0"
        with paused(launches[0]):
            for host in hosts[1:]:
                nft(host, f"add rule ip faults loss {loss} counter drop")
        with paused(launches[0]):
            for host, others in zip(hosts[1:], ("10.0.0.13", "10.0.0.13", "{ 10.0.0.11, 10.0.0.12 }"), strict=True):
                nft(host, f"add rule ip faults partition ip saddr {others} counter drop")
        with paused(launches[0]):
            for host in hosts[1:]:
                assert dropped(host, "partition") > 50
                assert dropped(host, "loss") > 20
                nft(host, "flush chain ip faults partition")
        assert [launch.finish() for launch in launches] == [0] * 4, [launch.output for launch in launches]

    run = RunFolder(tmp_path / "run")
    summary = run.summary()
    cut_off = [frame.statuses[2] for frame in run.frames() if frame.statuses]
    assert sum(bool(status.held and status.missed_packets and not status.arrived) for status in cut_off) >= 25
    assert summary["certified"]
    assert summary["arrived"]
    assert summary["min_distance"] >= 0.5
    assert audit(run.path).passed
