"""Stands where rviz would: `viewer.py NAMESPACE AGENT` prints what it is shown, as JSON, one message a line.

It reads lines too: ["arrow", frame, x, y, yaw] uses the goal tool, and ["choose", name] sets `goal_agent`.
"""

import json
import math
import os
import select
import sys
import time

import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from visualization_msgs.msg import Marker, MarkerArray


def say(kind, value):
    print(json.dumps([kind, value]), flush=True)


def numbers(point, turn=None):
    return [point.x, point.y, point.z, *([turn.x, turn.y, turn.z, turn.w] if turn else [])]


def on_markers(message):
    shown = [marker for marker in message.markers if marker.action == Marker.ADD]
    lines = {m.ns: [numbers(point) for point in m.points] for m in shown if m.ns in ("triads", "goals")}
    frames = sorted({marker.header.frame_id for marker in shown})
    say("markers", {**lines, "names": [marker.text for marker in shown if marker.text], "frames": frames})


def on_tf(message):
    links = {f"{t.header.frame_id} {t.child_frame_id}": t.transform for t in message.transforms}
    say("tf", {name: numbers(link.translation, link.rotation) for name, link in links.items()})


def on_plan(message):
    say("plan", [numbers(each.pose.position, each.pose.orientation) for each in message.poses])


def main(namespace, agent):
    rclpy.init()
    node = rclpy.create_node("viewer", namespace=namespace)
    node.create_subscription(MarkerArray, "markers", on_markers, 1)
    node.create_subscription(Path, f"{agent}/plan", on_plan, 1)
    try:
        from tf2_msgs.msg import TFMessage

        node.create_subscription(TFMessage, "/tf", on_tf, 10)
    except ImportError:
        pass
    tool = node.create_publisher(PoseStamped, "goal_pose", 5)
    parameters = node.create_client(SetParameters, "visualiser/set_parameters")
    end = time.monotonic() + 900
    while time.monotonic() < end:
        rclpy.spin_once(node, timeout_sec=0.05)
        if not (tool.get_subscription_count() and parameters.service_is_ready() and select.select([0], [], [], 0)[0]):
            continue
        for action, name, *arrow in map(json.loads, os.read(0, 4096).splitlines()):
            if action == "arrow":
                goal = PoseStamped()
                goal.header.frame_id = name
                goal.pose.position.x, goal.pose.position.y = map(float, arrow[:2])
                goal.pose.orientation.z = math.sin(arrow[2] / 2)
                goal.pose.orientation.w = math.cos(arrow[2] / 2)
                tool.publish(goal)
            else:
                request = SetParameters.Request(parameters=[Parameter("goal_agent", value=name).to_parameter_msg()])
                rclpy.spin_until_future_complete(node, answer := parameters.call_async(request), timeout_sec=30)
                say("chosen", [answer.result().results[0].successful, answer.result().results[0].reason])


if __name__ == "__main__":
    main(*sys.argv[1:])
