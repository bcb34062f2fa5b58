"""A mission on an air-bearing table that shares no physics with the package. The test drives its /clock."""

import json
import math
import signal

import pytest
from nodes.graph_harness import TIMEOUT, wait_for
from nodes.lab_harness import Table, arm, fly_until_recorded, start

from budget_dmpc_ros import audit
from budget_dmpc_ros.client import FormationClient

SPIN = 0.05  # rad/s


def fly_to_result(table, flight):
    wait_for(lambda: table.fly(5) and flight.wait(0.05) is not None, "a result")
    return flight.wait(0)


def test_slots_on_a_spinning_object_are_taken_by_its_measured_attitude_and_a_leader_is_followed(bench, monkeypatch):
    for name in ("ROS_DOMAIN_ID", "ROS_LOG_DIR"):
        monkeypatch.setenv(name, bench.env[name])
    agents = [{"name": "a", "goal": {"position": [1, 0, 0]}}, {"name": "b", "goal": {"position": [-1, 0, 0]}}]
    launch = start(bench, "--use-sim-time", overrides=[f"agents={json.dumps(agents)}", "objects=[{name: chief}]"])
    table = Table(bench, {"a": [1, 0, 0], "b": [-1, 0, 0], "chief": [0, 0, math.pi]}, "--object", "chief")
    client = bench.enter_context(FormationClient(timeout=TIMEOUT))
    assert str(client.fly_to("a", position=[1, 1, 0])) == "refused: a is disarmed; call `arm`"
    arm(table, bench.probe(), "ab")
    table.tell(f"spin chief {SPIN}")
    fly_until_recorded(table, launch)

    facing = {"relative_to": "chief", "orientation_rpy_deg": [0, 0, 180]}
    result = fly_to_result(table, client.start_fly_formation(slots=[facing | {"position": [x, 0, 0]} for x in (1, -1)]))
    assert result.arrived, result
    assert result.slots == {"a": 1, "b": 0}  # the object lies turned round, which only its topic says

    result = fly_to_result(table, client.start_fly_to("b", relative_to="a", position=[-2.1, 0, 0]))
    assert result.arrived, result
    long_path = [{"time": time, "position": [1, 0, 0]} for time in range(1001)]
    assert "at most 1,000 can be read between two commands" in client.fly_to("a", trajectory=long_path).reason
    launch.send_signal(signal.SIGINT)
    assert launch.finish() == 0, launch.output

    poses = {name: vehicle["pose"] for name, vehicle in table.report()["agents"].items()}
    yaw = poses["chief"][2] + math.pi
    assert yaw % math.tau > 0.2
    for name, radius in (("a", 1.0), ("b", -1.1)):
        assert poses[name][:2] == pytest.approx([radius * math.cos(yaw), radius * math.sin(yaw)], abs=0.02)
        assert math.remainder(poses[name][2] - yaw, math.tau) == pytest.approx(0, abs=0.02)
    assert "stuck" not in launch.output.partition("can be read between")[0]
    assert audit(bench.folder / "run").passed
