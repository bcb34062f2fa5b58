"""A test lab on one stepped clock: real-time pilots, and vehicles that owe nothing to the package's plants.

It does what `faults` cannot: late and lost frames, pulsed thrusters, friction, hands that push, and an operator.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros.certificate.packets import READY_STEP, Arrival, Release
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.real_time_scheduler import RealTimeScheduler
from budget_dmpc_ros.protocol.barrier_server import BarrierServer
from budget_dmpc_ros.scenario.building.pilot import make_navigator, make_pilot
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario

TICK = 0.01  # s
EPOCH = 1000.0  # s, the clock's reading at step 0
LATENCY = 0.02  # s from a measurement to its arrival
FIRST_TICK = -350
ARMING_TICK = -150
MAX_EXCHANGES = 20  # of packets in one tick

MASS = 17.8  # kg
INERTIA = 0.315  # kg m²
FORCE = 3.0  # N
TORQUE = 0.72  # N m
LIMITS = np.repeat([FORCE, TORQUE], 3)

SWAP = "agents=[{name: a, goal: {position: [1, 0, 0]}}, {name: b, goal: {position: [-1, 0, 0]}}]"


@dataclass
class LabVehicle:
    """A rigid body on an air table, with a sensor and thrusters that a test can replace.

    Attributes:
        delay: The time until a command acts, in s.
        push: An outside acceleration, (3,), in m/s².
        friction: The deceleration from dry friction, in m/s². Any friction also stops all turning.
        sensor: Gives the stamps and the states that are sent, from the time and the measured state.
        thrusters: Gives the wrench that acts, from the time and the commanded wrench.
    """

    state: np.ndarray
    mass: float = MASS
    delay: float = 0.0
    push: np.ndarray = field(default_factory=lambda: np.zeros(3))
    friction: float = 0.0
    sensor: object = lambda time, state: [(time, state)]
    thrusters: object = lambda time, wrench: wrench

    def __post_init__(self):
        self.commands = deque()
        self.wrench = np.zeros(6)

    def move(self, time):
        while self.commands and self.commands[0][0] + self.delay <= time + 1e-9:
            self.wrench = self.commands.popleft()[1]
        state = self.state
        wrench = self.thrusters(time, np.clip(self.wrench, -LIMITS, LIMITS))
        change = TICK * (so3.rotate(state[6:10], wrench[:3]) / self.mass + self.push)
        spin = TICK * wrench[3:] / (INERTIA * self.mass / MASS)
        if self.friction:
            speed = np.linalg.norm(state[3:6] + change)
            change = change - (state[3:6] + change) * min(1.0, TICK * self.friction / (speed + 1e-30))
            spin = -state[10:]
        state[:3] += TICK * (state[3:6] + change / 2)
        state[6:10] = so3.multiply(state[6:10], so3.exp(TICK * (state[10:] + spin / 2)))
        state[3:6] += change
        state[10:] += spin


def wrong_yaw_sensor(degrees):
    """Return a sensor that reports the attitude and the velocity turned about z."""

    def sensor(time, state):
        turn = so3.exp(np.radians([0, 0, degrees]))
        state[6:10] = so3.multiply(turn, state[6:10])
        state[3:6] = so3.rotate(turn, state[3:6])
        return [(time, state)]

    return sensor


class LabNode:
    """The `AgentIO` of one pilot in the lab, in place of its ROS node."""

    def __init__(self, lab, index):
        formation = lab.formation
        self.lab = lab
        self.body = lab.bodies[index]
        self.pilot = make_pilot(formation, index, 0)
        self.flying = False
        self.origin = None
        self.statuses = []
        self.ready = False
        self.alarms = {}
        self.process = index
        self.newcomer = False

        def navigator():
            return make_navigator(formation, index, self.pilot.agent.nearest_agent, self.pilot.navigator.frames)

        self.scheduler = RealTimeScheduler(self, formation.timetable, 0.0, navigator)

    def now(self):
        return EPOCH + self.lab.time

    def begin(self, step, window):
        self.send(*self.pilot.agent.begin(step, self.now(), window))

    def execute(self, when, seconds):
        unsent = self.pilot.agent.advance(math.inf)
        wrench, status = self.pilot.execute(when, seconds)
        self.command(wrench, seconds)
        self.send(*unsent)
        self.statuses.append(status)

    def command(self, wrench, seconds):
        self.body.commands.append((self.lab.time, wrench))
        self.lab.thrust.append((self.lab.time, self.pilot.agent.index, np.abs(wrench).max()))

    def stop(self):
        self.command(np.zeros(6), self.now())

    def send(self, *packets):
        self.ready |= any(packet.step == READY_STEP for packet in packets)
        self.lab.packets += [packet for packet in packets if packet.step != READY_STEP]

    def listeners(self):
        return 1

    def is_connected(self):
        return True

    def is_down(self, step):
        return False


class Lab:
    """Two air-bearing vehicles that swap across 2 m, seen at 100 Hz. `time` is zero at step 0."""

    def __init__(self, *overrides, noise=0.0005, every=1, yaw=0.0, seed=0):
        settings = SWAP, "controller.sample_time=0.4", *overrides
        self.formation = formation = Formation(load_scenario("air_bearing", settings))
        self.noise = noise
        self.every = every
        self.random = np.random.default_rng(seed)
        attitude = so3.exp(np.array([0.0, 0.0, yaw]))
        self.bodies = [LabVehicle(np.array([x, 0, 0, 0, 0, 0, *attitude, 0, 0, 0], dtype=float)) for x in (-1, 1)]
        self.ticks = FIRST_TICK
        self.packets = []
        self.thrust = []
        self.history = []
        self._sent = deque()
        self.nodes = [LabNode(self, index) for index in range(2)]
        self.barrier = BarrierServer(formation.screen(0), formation.sample_time)

    @property
    def time(self):
        return self.ticks * TICK

    def run(self, until):
        """Run up to the time `until`. The vehicles are armed if they are ready in time."""
        while self.ticks < round(until / TICK):
            if self.ticks == ARMING_TICK and all(node.ready for node in self.nodes):
                for node in self.nodes:
                    node.origin = EPOCH - 1e-6
                    node.flying = True
            self._sense()
            self._negotiate()
            for body in self.bodies:
                body.move(self.time)
            self.history.append([body.state.copy() for body in self.bodies])
            self.ticks += 1
        return self

    def _sense(self):
        if self.ticks % self.every == 0:
            for node, body in zip(self.nodes, self.bodies, strict=True):
                self._sent += [(self.time, node, *sent) for sent in body.sensor(self.time, self.measure(body))]
        while self._sent and self._sent[0][0] + LATENCY <= self.time + 1e-9:
            _, node, stamp, state = self._sent.popleft()
            node.scheduler.observe(Reading(EPOCH + stamp, state), self.time)

    def measure(self, body):
        state = body.state.copy()
        draw = self.noise * self.random.standard_normal(12)
        state[:3] += draw[:3]
        state[3:6] += 4 * draw[3:6]
        state[6:10] = so3.multiply(state[6:10], so3.exp(2 * draw[6:9]))
        state[10:] += 8 * draw[9:]
        return state

    def _negotiate(self):
        now = EPOCH + self.time
        for node in self.nodes:
            node.scheduler.tick(now, self.time)
            for alarm in node.pilot.navigator.alarms.active(now):
                node.alarms.setdefault(alarm, self.time)
        for _ in range(MAX_EXCHANGES):
            packets = self.packets
            self.packets = self.barrier.advance(now)
            for packet in packets:
                if isinstance(packet, Arrival):
                    self.barrier.receive(packet, now)
                    continue
                for node in self.nodes:
                    if isinstance(packet, Release) or packet.sender != node.pilot.agent.name:
                        node.pilot.agent.receive(packet, now)
            for node in self.nodes:
                node.send(*node.pilot.agent.advance(now))
            if not (packets or self.packets):
                return

    @property
    def states(self):
        return np.array(self.history)

    @property
    def certified(self):
        return bool(self.nodes[0].statuses) and all(s.certified for node in self.nodes for s in node.statuses)

    @property
    def goal_errors(self):
        """Each vehicle's true distance from its goal."""
        return np.linalg.norm(self.states[-1, :, :3] - self.formation.goals[:, :3], axis=1)

    def highest_speed(self, index=0):
        return np.linalg.norm(self.states[:, index, 3:6], axis=1).max()

    def last_thrust_time(self, index=0):
        return max((time for time, who, size in self.thrust if who == index and size), default=-math.inf)

    def alarm_time(self, words, index=0):
        """Return the time at which an alarm first had these words, or infinity."""
        return min((time for text, time in self.nodes[index].alarms.items() if words in text), default=math.inf)
