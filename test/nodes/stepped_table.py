"""planar_testbed.py on a /clock that moves only when it is told to, and then no faster than the agents can follow.

So a flight is the same on any computer. Beside that testbed's commands, standard input takes:

    pass N    let N samples go by, and wait for nobody
    fly N     fly N samples. Before each, wait for the agents' rounds; in it, for their commands

It prints ["done", time] after each. It reads the package's packets for this pacing alone.
"""

import functools
import json
import math
import time

from planar_testbed import Table, main, make_parser, stamp
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock

from budget_dmpc_ros.msg import Order, PostSolve, Shift

REPEAT = 0.05  # s of wall time between two repeats of the clock and the last frames, which are read best-effort
ROUNDS_TIMEOUT = 60  # s of wall time, after which the agents are left to their deadlines
JUST_AFTER = 1e-6  # s past a step's instant, so that no rounding puts the clock before it
TICK = 1e-9  # s that each repeat adds, since nodes report a clock that stands quite still


class SteppedTable(Table):
    def __init__(self, node, options):
        super().__init__(node, options)
        self.present = 0.0
        self.script = None
        self.repeated = -math.inf
        self.ticks = 0
        self.origin = None
        self.last_frames = {}
        self.heard = {
            kind: dict.fromkeys(self.vehicles.keys() - {options.object}, -math.inf)
            for kind in (Shift, PostSolve, "wrench")
        }
        self.flown = -1
        latched = QoSProfile(depth=5, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(Order, "order", self.on_order, latched)
        for name in self.vehicles:
            for kind, topic in ((Shift, "pre_solve/shift"), (PostSolve, "post_solve")):
                node.create_subscription(kind, f"{name}/{topic}", functools.partial(self.on_packet, name), latched)

    def now(self):
        return self.present

    def on_order(self, order):
        if order.mode == "arm":
            self.origin = order.origin - self.epoch

    def on_packet(self, name, packet):
        self.heard[type(packet)][name] = packet.step

    def listener(self, vehicle):
        apply = super().listener(vehicle)

        def on_wrench(message):
            apply(message)
            sent = message.header.stamp
            self.heard["wrench"][vehicle.name] = sent.sec + 1e-9 * sent.nanosec - self.epoch

        return on_wrench

    def run_command(self, line):
        match line.split():
            case ["pass", count]:
                self.script = self.let_pass(int(count))
            case ["fly", count]:
                self.script = self.fly(int(count))
            case _:
                super().run_command(line)

    def let_pass(self, count):
        for _ in range(count):
            self.set_clock(self.present + self.options.sample_time)
            yield from self.pause()
            self.deliver()

    def fly(self, count):
        sample_time = self.options.sample_time
        while self.origin is None:
            yield
        for _ in range(count):
            step = max(math.floor((self.present - self.origin) / sample_time) + 1, 0)
            yield from self.all_reach(Shift, step)
            # An agent that has missed a packet needs a deadline to pass. Those that rejoin a flight often have.
            end = time.monotonic() + (ROUNDS_TIMEOUT if step == self.flown + 1 else 0)
            while min(self.heard[PostSolve].values()) < step and time.monotonic() < end:
                yield
            instant = self.origin + step * sample_time
            yield from self.let_pass(max(math.ceil((instant - self.present) / sample_time - 1.5), 0))  # the countdown
            self.set_clock(instant + JUST_AFTER)
            yield from self.all_reach("wrench", instant)
            self.deliver()  # only now, or an agent could read a frame before the clock that it is stamped by
            self.flown = step

    def all_reach(self, kind, value):
        while min(self.heard[kind].values()) < value:
            yield

    def pause(self):
        end = time.monotonic() + 0.02
        while time.monotonic() < end:
            yield

    def set_clock(self, moment):
        self.present = moment
        self.ticks = 0
        self.catch_up()
        self.send_clock()

    def send_clock(self):
        self.ticks += 1
        if not self.muted:
            self.clock.publish(Clock(clock=stamp(self.epoch + self.time + TICK * self.ticks)))

    def deliver(self):
        self.last_frames = {name: message for due, name, message in self.in_transit if due <= self.time}
        super().deliver()

    def publish(self):
        if self.script and next(self.script, "done") == "done":
            self.script = None
            print(json.dumps(["done", self.time]), flush=True)
        if time.monotonic() > self.repeated + REPEAT:
            self.repeated = time.monotonic()
            self.send_clock()
            for name, message in self.last_frames.items():
                self.publishers[name].publish(message)
        return 0.01


def stepped_parser():
    parser = make_parser()
    parser.add_argument("--sample-time", type=float, default=0.1, help="s, as in the scenario")
    parser.add_argument("--object", help="the vehicle that no agent commands")
    parser.set_defaults(clock=1.0, rate=40.0, time_limit=900.0)  # a sample's frames fit into an agent's queue
    return parser


if __name__ == "__main__":
    main(stepped_parser().parse_args(), SteppedTable)
