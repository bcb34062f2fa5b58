"""stepped_table.py, whose vehicles speak only as PX4 or as DISCOWER's Basilisk bridge does.

It is written from their message definitions, and shares no code with the relays. Under `--bridge px4` the table's x is
north, its y east and its yaw the heading, so that its bodies are forward-right-down and nothing here is converted.
`<agent>/cmd_wrench` is read only to know when the relay has passed it on. Standard input also takes:

    wrench NAME FX FY TZ publish that wrench once, as an agent would
    mode NAME MODE       PX4's: offboard or manual
    lose NAME            PX4's estimate of the position becomes invalid
    withhold NAME TOPIC  PX4 publishes all but that one of mode and position; `none` for all
    seen NAME            print what has come from that vehicle's relay
"""

import json
import math
import time

from geometry_msgs.msg import Vector3, Wrench, WrenchStamped
from nav_msgs.msg import Odometry
from planar_testbed import main, stamp
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from stepped_table import SteppedTable, stepped_parser

READER = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
PX4_WRITER = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RELAY_TIMEOUT = 5.0  # s of wall time after which a command is taken to be lost


class VehicleEndpoint:
    """Stands in for a vehicle's publisher, and keeps its last force and torque for ever."""

    def __init__(self, table, vehicle):
        self.table = table
        self.vehicle = vehicle
        self.parts = {"force": [0.0] * 3, "torque": [0.0] * 3}
        self.seen = {"setpoints": 0, "heartbeats": 0, "states": 0, "stamp": None, "strongest": 0.0}

    def apply(self, part, values, scale=1.0):
        self.seen["setpoints"] += 1
        self.parts[part] = [scale * float(value) for value in values]
        self.seen["strongest"] = max(self.seen["strongest"], *map(abs, self.parts[part]))
        vectors = {name: Vector3(x=x, y=y, z=z) for name, (x, y, z) in self.parts.items()}
        self.vehicle.command(self.table.time, Wrench(**vectors))

    def on_state(self, message):
        self.seen["states"] += 1
        self.seen["stamp"] = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec - self.table.epoch


class Px4Endpoint(VehicleEndpoint):
    def __init__(self, node, table, vehicle):
        from px4_msgs import msg

        super().__init__(table, vehicle)
        self.msg = msg
        self.offboard = True
        self.valid = True
        self.withheld = table.options.withhold
        out = f"{vehicle.name}/fmu/out"
        to = f"{vehicle.name}/fmu/in"
        options = table.options
        self.odometry = node.create_publisher(msg.VehicleOdometry, f"{out}/{options.odometry}", PX4_WRITER)
        self.position = node.create_publisher(msg.VehicleLocalPosition, f"{out}/{options.position}", PX4_WRITER)
        self.mode = node.create_publisher(msg.VehicleControlMode, f"{out}/vehicle_control_mode", PX4_WRITER)
        for kind, topic, callback in (
            (msg.OffboardControlMode, "offboard_control_mode", self.on_heartbeat),
            (msg.VehicleThrustSetpoint, "vehicle_thrust_setpoint", lambda m: self.on("force", m, options.max_force)),
            (msg.VehicleTorqueSetpoint, "vehicle_torque_setpoint", lambda m: self.on("torque", m, options.max_torque)),
        ):
            node.create_subscription(kind, f"{to}/{topic}", callback, READER)

    def on_heartbeat(self, message):
        others = message.position, message.velocity, message.acceleration, message.attitude, message.body_rate
        self.seen["heartbeats"] += message.thrust_and_torque and not any(others)  # any of those would prevail

    def on(self, part, message, full):
        if self.seen["heartbeats"]:
            self.apply(part, message.xyz, full)

    def publish(self, frame):
        msg = self.msg
        pose = frame.pose.pose
        twist = frame.twist.twist
        micros = frame.header.stamp.sec * 10**6 + frame.header.stamp.nanosec // 1000
        if self.withheld != "mode":
            self.mode.publish(
                msg.VehicleControlMode(timestamp=micros, flag_armed=True, flag_control_offboard_enabled=self.offboard)
            )
        if self.withheld != "position":
            self.position.publish(msg.VehicleLocalPosition(timestamp=micros, xy_valid=self.valid))
        odometry = msg.VehicleOdometry(
            timestamp=micros + 2000,
            timestamp_sample=micros,
            pose_frame=msg.VehicleOdometry.POSE_FRAME_NED,
            position=[pose.position.x, pose.position.y, -pose.position.z],
            q=[pose.orientation.w, 0.0, 0.0, pose.orientation.z],
            velocity_frame=msg.VehicleOdometry.VELOCITY_FRAME_NED,
            velocity=[twist.linear.x, twist.linear.y, 0.0],
            angular_velocity=[0.0, 0.0, twist.angular.z],
        )
        self.odometry.publish(odometry)


class BasiliskEndpoint(VehicleEndpoint):
    def __init__(self, node, table, vehicle):
        from bsk_msgs import msg

        super().__init__(table, vehicle)
        self.msg = msg
        out = f"{vehicle.name}/bsk/out"
        to = f"{vehicle.name}/bsk/in"
        self.place = node.create_publisher(msg.HillRelStateMsgPayload, f"{out}/hill_trans_state", READER)
        self.attitude = node.create_publisher(msg.AttGuidMsgPayload, f"{out}/hill_rot_state", READER)
        for kind, topic, callback in (
            (msg.CmdForceBodyMsgPayload, "cmd_force", lambda m: self.apply("force", m.forcerequestbody)),
            (msg.CmdTorqueBodyMsgPayload, "cmd_torque", lambda m: self.apply("torque", m.torquerequestbody)),
        ):
            node.create_subscription(kind, f"{to}/{topic}", callback, READER)

    def publish(self, frame):
        place = frame.pose.pose.position
        turn = frame.pose.pose.orientation
        twist = frame.twist.twist
        when = frame.header
        velocity = [twist.linear.x, twist.linear.y, 0.0]
        yaw = math.remainder(2 * math.atan2(turn.z, turn.w), math.tau)
        sigma = [0.0, 0.0, math.tan(yaw / 4)]
        rate = [0.0, 0.0, twist.angular.z]
        position = [place.x, place.y, place.z]
        self.place.publish(self.msg.HillRelStateMsgPayload(stamp=when.stamp, r_dc_h=position, v_dc_h=velocity))
        self.attitude.publish(self.msg.AttGuidMsgPayload(stamp=when.stamp, sigma_br=sigma, omega_br_b=rate))


class BridgedTable(SteppedTable):
    def __init__(self, node, options):
        super().__init__(node, options)
        self.node = node
        self.asked = {}
        self.wrench_publishers = {}
        for name, vehicle in self.vehicles.items():
            node.destroy_publisher(self.publishers[name])
            self.publishers[name] = port = {"px4": Px4Endpoint, "basilisk": BasiliskEndpoint}[options.bridge](
                node, self, vehicle
            )
            node.create_subscription(Odometry, f"{name}/odom", port.on_state, READER)

    def listener(self, vehicle):
        def on_wrench(message):
            force = message.wrench.force
            sent = message.header.stamp
            self.asked[vehicle.name] = math.hypot(force.x, force.y), abs(message.wrench.torque.z)
            self.heard["wrench"][vehicle.name] = sent.sec + 1e-9 * sent.nanosec - self.epoch

        return on_wrench

    def all_reach(self, kind, value):
        yield from super().all_reach(kind, value)
        end = time.monotonic() + RELAY_TIMEOUT
        while kind == "wrench" and time.monotonic() < end and not all(map(self.is_relayed, self.asked)):
            yield

    def is_relayed(self, name):
        """By the sizes alone, which no wrong axis or sign changes."""
        fx, fy, torque = self.vehicles[name].applied
        return math.dist((math.hypot(fx, fy), abs(torque)), self.asked[name]) < 1e-3

    def run_command(self, line):
        match line.split():
            case ["wrench", name, fx, fy, torque]:
                if name not in self.wrench_publishers:
                    self.wrench_publishers[name] = self.node.create_publisher(WrenchStamped, f"{name}/cmd_wrench", 1)
                wrench = Wrench(force=Vector3(x=float(fx), y=float(fy)), torque=Vector3(z=float(torque)))
                message = WrenchStamped(wrench=wrench)
                message.header.stamp = stamp(self.epoch + self.time)
                self.wrench_publishers[name].publish(message)
            case ["mode", name, mode]:
                self.publishers[name].offboard = mode == "offboard"
            case ["lose", name]:
                self.publishers[name].valid = False
            case ["withhold", name, topic]:
                self.publishers[name].withheld = topic
            case ["seen", name]:
                topics = [topic for topic, _ in self.node.get_topic_names_and_types() if f"/{name}/" in topic]
                inputs = [t.rpartition("/")[2] for t in topics if "/in/" in t and self.node.count_publishers(t)]
                print(json.dumps(["seen", {**self.publishers[name].seen, "inputs": sorted(inputs)}]), flush=True)
            case _:
                super().run_command(line)


if __name__ == "__main__":
    parser = stepped_parser()
    parser.add_argument("--bridge", choices=["px4", "basilisk"], required=True)
    parser.add_argument("--odometry", default="vehicle_odometry", help="PX4's name for that topic")
    parser.add_argument("--position", default="vehicle_local_position_v1", help="likewise")
    parser.add_argument("--withhold", choices=["mode", "position"], help="a topic that PX4 does not publish at first")
    parser.set_defaults(odom="world")
    main(parser.parse_args(), BridgedTable)
