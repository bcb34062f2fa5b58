"""An operator with plain rclpy: `probe.py NAMESPACE` prints /diagnostics as JSON, one entry a line.

It reads lines too: ["call", service], ["get", node, parameter, ...], ["goal", agent, x, y, z, frame],
["orbit", agent, fields], ["transform", topic, parent, child, x, y, z], which needs tf2_msgs, ["retime"], which
orders a later step 0, and ["spoil", agent, victim]. That sends five damaged copies of one of the agent's packets to the
victim's inbox and on the packet's own topic, and then an envelope and a wrench that are cut short.
"""

import copy
import functools
import json
import math
import os
import select
import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TransformStamped, WrenchStamped
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger

from budget_dmpc_ros.msg import Envelope, GoalOrbit, Order, Shift

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
CUT_SHORT = b"\0\1\0\0" + bytes(8)


def say(kind, value):
    print(json.dumps([kind, value]), flush=True)


def on_diagnostics(message):
    for entry in message.status:
        values = {pair.key: pair.value for pair in entry.values}
        say(entry.hardware_id, {"level": ord(entry.level), "message": entry.message, **values})


def spin_until(node, condition):
    end = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < end, "gave up waiting"
        rclpy.spin_once(node, timeout_sec=0.02)


@functools.cache
def client_of(node, kind, service):
    return node.create_client(kind, service)


def ask(node, kind, service, **request):
    """A server that has not yet found the client drops its answer, so the request is repeated."""
    client = client_of(node, kind, service)
    for _ in range(48):
        spin_until(node, client.service_is_ready)
        answer = client.call_async(kind.Request(**request))
        end = time.monotonic() + 5
        spin_until(node, lambda answer=answer, end=end: answer.done() or time.monotonic() > end)
        if answer.done():
            break
    return answer.result()


def call(node, service):
    answer = ask(node, Trigger, service)
    say("answer", [answer.success, answer.message])


def get(node, owner, *names):
    answer = ask(node, GetParameters, f"{owner}/get_parameters", names=names)
    say("parameters", [parameter_value_to_python(value) for value in answer.values])


def goal(node, agent, x, y, z, frame=""):
    publisher = node.create_publisher(PoseStamped, f"{agent}/goal", 5)
    message = PoseStamped()
    message.pose.position.x, message.pose.position.y, message.pose.position.z = map(float, (x, y, z))
    message.header.frame_id = frame
    publish_repeatedly(node, publisher, message)


def orbit(node, agent, fields):
    publish_repeatedly(node, node.create_publisher(GoalOrbit, f"{agent}/goal_orbit", 5), GoalOrbit(**fields))


def publish_repeatedly(node, publisher, message):
    spin_until(node, publisher.get_subscription_count)
    for _ in range(3):  # the agent may learn of the publisher a moment after the publisher has learnt of it
        publisher.publish(message)
        time.sleep(0.1)


def transform(node, topic, parent, child, *position):
    """On /tf it is repeated, with no stamp."""
    from tf2_msgs.msg import TFMessage

    link = TransformStamped(child_frame_id=child)
    link.header.frame_id = parent
    shift = link.transform.translation
    shift.x, shift.y, shift.z = map(float, position)
    send = functools.partial(node.create_publisher(TFMessage, topic, LATCHED).publish, TFMessage(transforms=[link]))
    send()
    if topic == "/tf":
        node.create_timer(0.1, send)


def overhear(node, kind, topic):
    """A message, and a publisher on its topic."""
    heard = []
    subscription = node.create_subscription(kind, topic, heard.append, LATCHED)
    spin_until(node, lambda: heard)
    node.destroy_subscription(subscription)
    return heard[0], node.create_publisher(kind, topic, LATCHED)


def retime(node):
    order, publisher = overhear(node, Order, "order")
    order.issued = order.issued + 0.05
    order.origin = order.origin + 0.05
    publisher.publish(order)


def spoil(node, agent, victim):
    sound, output = overhear(node, Shift, f"{agent}/pre_solve/shift")
    inbox = node.create_publisher(Envelope, f"{victim}/inbox", LATCHED)
    for field, value in (
        ("run_id", sound.run_id ^ 1),
        ("digest", sound.digest ^ 1),
        ("states", [math.nan, *sound.states[1:]]),
        ("states", sound.states[:-1]),
        ("step", -7),
    ):
        setattr(packet := copy.deepcopy(sound), field, value)
        output.publish(packet)
        inbox.publish(Envelope(shifts=[packet]))
    inbox.publish(CUT_SHORT)
    node.create_publisher(WrenchStamped, f"{victim}/cmd_wrench", LATCHED).publish(CUT_SHORT)


def main(namespace):
    rclpy.init()
    node = rclpy.create_node("probe", namespace=namespace)
    node.create_subscription(DiagnosticArray, "/diagnostics", on_diagnostics, 20)
    end = time.monotonic() + 900
    while time.monotonic() < end:
        rclpy.spin_once(node, timeout_sec=0.05)
        if select.select([0], [], [], 0)[0]:
            for action, *arguments in map(json.loads, os.read(0, 4096).splitlines()):
                {f.__name__: f for f in (call, get, goal, orbit, transform, spoil, retime)}[action](node, *arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
