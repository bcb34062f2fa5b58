"""A planar air-bearing testbed, played in wall-clock time. It shares no code with the package that it tests.

    planar_testbed.py --namespace /lab --agent a 0 0 0 --agent b 1 0 1.57

It takes `<agent>/cmd_wrench` in the body frame, holds the last one, and publishes `<agent>/pose` or `<agent>/odom`.
Standard input takes one command a line:

    drop NAME SECONDS    publish nothing for that vehicle
    nan NAME SECONDS     publish NaN for it
    mute                 publish no /clock
    leap SECONDS         publish it again, with that added to it and to all stamps
    thrust NAME          print that vehicle's present command
    commands NAME        print how many it has been sent
    scale NAME FACTOR    multiply the positions that are published
    turn NAME RADIANS    add to the yaw that is published
    frame NAME FRAME Y   publish in that frame, whose origin is at y = Y
    y_up NAME            publish as a capture system whose y axis is up, and whose z axis is the table's -y
    freeze NAME          repeat the last measurement
    push NAME VX VY      add to its velocity, in the world frame
    spin NAME RATE       add to its rate of yaw, in rad/s

It says `ready` on standard error. At end of input, on SIGTERM or SIGINT, or at the time limit, it prints one line of
JSON and exits. Except for the limit, all times are the testbed's own seconds since it started.
"""

import argparse
import copy
import itertools
import json
import math
import os
import random
import select
import signal
import sys
import time
from collections import deque

import rclpy
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock

try:
    from rclpy.experimental import EventsExecutor as Executor  # lighter, but not in every distribution
except ImportError:
    from rclpy.executors import SingleThreadedExecutor as Executor

CLOCK_START = 1000.0  # s on /clock at the start, since a stamp of zero means "no time" in ROS
FINAL_WAIT = 0.1  # s spent listening for the last wrenches before the report


def make_parser():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--namespace", default="/")
    add("--agent", nargs=4, action="append", required=True, metavar=("NAME", "X", "Y", "YAW"))
    add("--mass", type=float, default=17.8, help="kg")
    add("--inertia", type=float, default=0.315, help="kg m² about z")
    add("--max-force", type=float, default=3.0, help="N along each body axis")
    add("--max-torque", type=float, default=0.72, help="N m")
    add("--rate", type=float, default=100.0, help="Hz of the measurements")
    add("--latency", type=float, default=0.02, help="s from capture to delivery")
    add("--noise", type=float, default=0.0005, help="m on each axis")
    add("--yaw-noise", type=float, default=0.001, help="rad")
    add("--height", type=float, default=0.3, help="m of the markers above the table")
    add("--odom", choices=["body", "world"], help="publish odom, not pose, with the linear velocity in this frame")
    add("--reliable", action="store_true", help="publish and subscribe reliably, not best-effort")
    add("--clock", type=float, metavar="SPEED", help="publish /clock at this multiple of wall time, and stamp with it")
    add("--frame-id", default="hill")
    add("--seed", type=int, default=0)
    add("--time-limit", type=float, default=300.0, help="s of wall time")
    return parser


def stamp(seconds):
    return Time(sec=int(seconds), nanosec=int(seconds % 1 * 1e9))


class Vehicle:
    def __init__(self, name, pose, options):
        self.name = name
        self.options = options
        self.x, self.y, self.yaw = pose
        self.vx = self.vy = self.rate = 0.0
        self.applied = 0.0, 0.0, 0.0
        self.silent_until = self.nan_until = -math.inf
        self.scale = 1.0
        self.turned = 0.0
        self.frame = options.frame_id
        self.origin = 0.0
        self.frozen = False
        self.last = None
        self.y_up = False
        self.log = {
            "wrenches": 0,
            "invalid_wrenches": 0,
            "first_wrench_time": None,
            "last_wrench_time": None,
            "cut_time": None,  # when the thrust was last cut, and where
            "cut_pose": None,
            "last_wrench": None,
            "longest_gap": 0.0,
            "max_axis_force": 0.0,
            "max_torque": 0.0,
            "max_out_of_plane": 0.0,
        }

    def command(self, now, wrench):
        values = [getattr(part, axis) for part in (wrench.force, wrench.torque) for axis in "xyz"]
        log = self.log
        if not all(map(math.isfinite, values)):
            log["invalid_wrenches"] += 1
            return
        fx, fy, fz, tx, ty, tz = values
        if any(self.applied):
            log["longest_gap"] = max(log["longest_gap"], now - log["last_wrench_time"])
            if not any(values):
                log.update(cut_time=now, cut_pose=self.report()["pose"])
        if not log["wrenches"]:
            log["first_wrench_time"] = now
        log.update(
            wrenches=log["wrenches"] + 1,
            last_wrench_time=now,
            last_wrench=values,
            max_axis_force=max(log["max_axis_force"], abs(fx), abs(fy)),
            max_torque=max(log["max_torque"], abs(tz)),
            max_out_of_plane=max(log["max_out_of_plane"], abs(fz), abs(tx), abs(ty)),
        )
        limits = self.options.max_force, self.options.max_force, self.options.max_torque
        self.applied = [min(max(value, -limit), limit) for value, limit in zip((fx, fy, tz), limits, strict=True)]

    def move(self, span):
        """The force acts along the body's axes as they lie in the middle of the step."""
        fx, fy, torque = self.applied
        spin_up = torque / self.options.inertia
        middle = self.yaw + span * (self.rate / 2 + spin_up * span / 6)
        ax = (fx * math.cos(middle) - fy * math.sin(middle)) / self.options.mass
        ay = (fx * math.sin(middle) + fy * math.cos(middle)) / self.options.mass
        self.x += span * (self.vx + ax * span / 2)
        self.y += span * (self.vy + ay * span / 2)
        self.yaw += span * (self.rate + spin_up * span / 2)
        self.vx = self.vx + ax * span
        self.vy = self.vy + ay * span
        self.rate = self.rate + spin_up * span

    def measure(self, now, rng):
        if not self.frozen:
            self.last = self.capture(now, rng)
        return copy.deepcopy(self.last) if self.frozen else self.last

    def capture(self, now, rng):
        options = self.options
        spoil = math.nan if now < self.nan_until else 1.0
        if options.odom:
            message = Odometry(child_frame_id=self.name)
            pose = message.pose.pose
            twist = message.twist.twist
            turn = self.yaw if options.odom == "body" else 0.0
            twist.linear.x = spoil * (self.vx * math.cos(turn) + self.vy * math.sin(turn))
            twist.linear.y = spoil * (self.vy * math.cos(turn) - self.vx * math.sin(turn))
            twist.angular.z = spoil * self.rate
        else:
            message = PoseStamped()
            pose = message.pose
        position = [
            spoil * self.scale * rng.gauss(value, options.noise)
            for value in (self.x, self.y - self.origin, options.height)
        ]
        pose.position.x, pose.position.y, pose.position.z = position
        half = rng.gauss(self.yaw + self.turned, options.yaw_noise) / 2
        sign = spoil * rng.choice((-1.0, 1.0))
        pose.orientation.z = sign * math.sin(half)
        pose.orientation.w = sign * math.cos(half)
        if self.y_up:
            pose.position.y = position[2]
            pose.position.z = -position[1]
            pose.orientation.y = pose.orientation.z
            pose.orientation.z = 0.0
        message.header.frame_id = self.frame
        return message

    def report(self):
        pose = [self.x, self.y, math.remainder(self.yaw, math.tau)]
        return {"pose": pose, "speed": math.hypot(self.vx, self.vy), "rate": self.rate, **self.log}


class Table:
    def __init__(self, node, options):
        self.options = options
        self.rng = random.Random(options.seed)
        self.vehicles = {name: Vehicle(name, map(float, pose), options) for name, *pose in options.agent}
        reliability = ReliabilityPolicy.RELIABLE if options.reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=10, reliability=reliability)
        kind, topic = (Odometry, "odom") if options.odom else (PoseStamped, "pose")
        self.publishers = {name: node.create_publisher(kind, f"{name}/{topic}", qos) for name in self.vehicles}
        for name, vehicle in self.vehicles.items():
            node.create_subscription(WrenchStamped, f"{name}/cmd_wrench", self.listener(vehicle), qos)
        self.clock = node.create_publisher(Clock, "/clock", 10) if options.clock else None
        self.speed = options.clock or 1.0
        self.epoch = CLOCK_START if options.clock else time.time()
        self.started = time.monotonic()
        self.time = 0.0
        self.captures = 0
        self.in_transit = deque()
        self.min_distance = math.inf
        self.muted = False

    def listener(self, vehicle):
        def on_wrench(message):
            self.catch_up()
            vehicle.command(self.time, message.wrench)

        return on_wrench

    def now(self):
        return (time.monotonic() - self.started) * self.speed

    def catch_up(self):
        """Move to the present, and capture every frame on the way, so that a stall loses no time."""
        now = self.now()
        while (capture := self.captures / self.options.rate) <= now:
            self.move_to(capture)
            self.captures += 1
            for name, vehicle in self.vehicles.items():
                if capture >= vehicle.silent_until:
                    message = vehicle.measure(capture, self.rng)
                    message.header.stamp = stamp(self.epoch + capture)
                    self.in_transit.append((capture + self.options.latency, name, message))
        self.move_to(now)

    def move_to(self, moment):
        while self.time < moment:
            following = min(moment, self.time + 0.01)
            for vehicle in self.vehicles.values():
                vehicle.move(following - self.time)
            self.time = following
            for a, b in itertools.combinations(self.vehicles.values(), 2):
                self.min_distance = min(self.min_distance, math.hypot(a.x - b.x, a.y - b.y))

    def publish(self):
        """Send what is due, and return the wall time until more is."""
        self.catch_up()
        if self.clock and not self.muted:
            self.clock.publish(Clock(clock=stamp(self.epoch + self.time)))
        self.deliver()
        due = min(self.captures / self.options.rate, self.in_transit[0][0] if self.in_transit else math.inf)
        return min(max((due - self.now()) / self.speed, 0.0), 0.01)

    def deliver(self):
        while self.in_transit and self.in_transit[0][0] <= self.time:
            _, name, message = self.in_transit.popleft()
            self.publishers[name].publish(message)

    def run_command(self, line):
        self.catch_up()
        match line.split():
            case ["drop", name, seconds] if name in self.vehicles:
                self.vehicles[name].silent_until = self.time + float(seconds)
            case ["nan", name, seconds] if name in self.vehicles:
                self.vehicles[name].nan_until = self.time + float(seconds)
            case ["scale", name, factor] if name in self.vehicles:
                self.vehicles[name].scale = float(factor)
            case ["turn", name, angle] if name in self.vehicles:
                self.vehicles[name].turned = float(angle)
            case ["frame", name, frame, origin] if name in self.vehicles:
                self.vehicles[name].frame = frame
                self.vehicles[name].origin = float(origin)
            case ["freeze", name] if name in self.vehicles:
                self.vehicles[name].frozen = True
            case ["y_up", name] if name in self.vehicles:
                self.vehicles[name].y_up = True
            case ["mute"]:
                self.muted = True
            case ["leap", seconds]:
                self.muted = False
                self.epoch = self.epoch + float(seconds)
            case ["thrust", name] if name in self.vehicles:
                print(json.dumps(["thrust", self.vehicles[name].applied]), flush=True)
            case ["commands", name] if name in self.vehicles:
                print(json.dumps(["commands", self.vehicles[name].log["wrenches"]]), flush=True)
            case ["push", name, vx, vy] if name in self.vehicles:
                self.vehicles[name].vx += float(vx)
                self.vehicles[name].vy += float(vy)
            case ["spin", name, rate] if name in self.vehicles:
                self.vehicles[name].rate += float(rate)
            case [_, *_]:
                raise SystemExit(f"unknown command or vehicle: {line!r}")

    def report(self):
        agents = {name: vehicle.report() for name, vehicle in self.vehicles.items()}
        worst = ("longest_gap", "max_axis_force", "max_torque", "max_out_of_plane")
        return {
            "time": self.time,
            "epoch": self.epoch,
            "min_distance": self.min_distance if math.isfinite(self.min_distance) else None,
            **{key: sum(agent[key] for agent in agents.values()) for key in ("wrenches", "invalid_wrenches")},
            **{key: max(agent[key] for agent in agents.values()) for key in worst},
            "agents": agents,
        }


def main(options, make_table=Table):
    signals = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signals.append(number))
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(
        "planar_testbed", namespace=options.namespace, enable_rosout=False, start_parameter_services=False
    )
    table = make_table(node, options)
    executor = Executor()
    executor.add_node(node)
    print("ready", file=sys.stderr, flush=True)

    end = time.monotonic() + options.time_limit
    pending = b""
    listening = True
    while time.monotonic() < end:
        executor.spin_once(timeout_sec=table.publish())
        if listening and select.select([sys.stdin], [], [], 0)[0]:
            chunk = os.read(sys.stdin.fileno(), 4096)
            listening = bool(chunk)
            *lines, pending = (pending + (chunk or b"\n")).split(b"\n")
            for line in lines:
                table.run_command(line.decode())
        if signals or not listening:
            end = min(end, time.monotonic() + FINAL_WAIT)
    print(json.dumps(table.report(), allow_nan=False), flush=True)
    os._exit(0)  # Fast DDS can hang in destroying a participant


if __name__ == "__main__":
    main(make_parser().parse_args())
