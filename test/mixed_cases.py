"""Seeded scenarios that combine features at random.

Agents cross a ring, through whatever stands in its middle, or change from one relative orbit to another. A feature is
a function that adds to a `Draft`. Each has a chance of its own, so that features meet in ways that nobody chose.
"""

import math

import numpy as np

RING = 1.8  # the radius of the starts and goals, in the draft's unit of length
LOW_ORBIT = 0.0011  # rad/s
NETWORK_FAULTS = {"packet_loss", "latency", "delay", "duplication"}


class Draft:
    """A scenario `file` in the making, and the names of its `features`.

    Features are written in a unit of `length` and one of `time`, so that each suits a table as well as a station.
    """

    def __init__(self, seed, length, time):
        self.random = np.random.default_rng(seed)
        self.length = length
        self.time = time
        self.features = []
        sections = ("vehicle", "world", "coupling", "controller", "plant", "faults")
        self.file = {"seed": seed, "record": {"markers": False}, "agents": [], **{name: {} for name in sections}}

    @property
    def sample_time(self):
        return self.file["controller"]["sample_time"]

    @property
    def thrust(self):
        return self.file["vehicle"]["max_acceleration"]

    @property
    def planar(self):
        return self.file["vehicle"].get("planar", False)

    @property
    def is_healthy(self):
        """Whether nothing is wrong but the network, so that the flight must be certified and arrive."""
        return self.file["faults"].keys() <= NETWORK_FAULTS

    def between(self, low, high):
        return float(self.random.uniform(low, high))

    def one_of(self, *options):
        return options[self.random.integers(len(options))]

    def vector(self, size):
        """One whose components are at most `size`, and that lies in the plane of a planar fleet."""
        return (self.random.uniform(-size, size, 3) * [1, 1, not self.planar]).tolist()

    def orientation(self, degrees):
        return (self.random.uniform(-degrees, degrees, 3) * [not self.planar, not self.planar, 1]).tolist()

    def on_ring(self, bearing):
        height = self.vector(0.3)[2]
        return [self.length * part for part in (RING * math.cos(bearing), RING * math.sin(bearing), height)]

    def spell(self):
        """When a fault begins, and how long it lasts."""
        return {"time": self.between(3, 15) * self.sample_time, "duration": self.between(4, 20) * self.sample_time}

    def add(self, feature):
        feature(self)
        self.features.append(feature.__name__)

    def add_some(self, chances):
        for feature, chance in chances.items():
            if self.random.random() < chance:
                self.add(feature)


def planar(draft):
    draft.file["vehicle"]["planar"] = True


def body_axes(draft):
    draft.file["vehicle"]["thrust_frame"] = "body"


def radius(draft):
    draft.file["vehicle"]["radius"] = draft.between(0.1, 0.3) * draft.length


def weak_member(draft):
    draft.file["agents"][-1]["vehicle"] = {"max_acceleration": 0.6 * draft.thrust, "mass": 12}


def turned_goals(draft):
    for agent in draft.file["agents"]:
        agent["goal"]["orientation_rpy_deg"] = draft.orientation(100)


def looking(draft):
    goal = draft.file["agents"][0]["goal"]
    goal.pop("orientation_rpy_deg", None)
    goal["look_at"] = draft.vector(draft.length)


def moving_start(draft):
    start = draft.file["agents"][0]["start"]
    start["velocity"] = draft.vector(0.06 * draft.length / draft.time)
    start["angular_velocity"] = [0, 0, 0.1 / draft.time]


def new_goal(draft):
    home = {"position": draft.file["agents"][1]["start"]["position"]}
    draft.file["goal_changes"] = [{"time": draft.between(1, 4) * draft.time, "agent": "sc2", "goal": home}]


def sphere(draft):
    shape = {"center": draft.vector(0.4 * draft.length), "radius": draft.between(0.2, 0.4) * draft.length}
    draft.file["world"].setdefault("keep_out", []).append(shape)


def slab(draft):
    size = [draft.between(0.05, 0.8) * draft.length for _ in range(3)]
    shape = {"center": draft.vector(0.3 * draft.length), "size": size, "orientation_rpy_deg": draft.orientation(80)}
    draft.file["world"].setdefault("keep_out", []).append(shape)


def boom(draft):
    ends = {end: draft.vector(0.55 * draft.length) for end in ("from", "to")}
    draft.file["world"].setdefault("keep_out", []).append({**ends, "radius": 0.1 * draft.length})


def corridor(draft):
    agent = draft.file["agents"][0]
    goal = np.array(agent["goal"]["position"])
    outwards = goal / np.linalg.norm(goal)
    apex = goal + 0.55 * draft.length * outwards
    cone = {"apex": apex.tolist(), "axis": (-outwards).tolist(), "half_angle_deg": draft.between(30, 45)}
    agent["corridor"] = {**cone, "length": 0.9 * draft.length}


def passing_object(draft):
    """It sets out from the middle of the ring, across the way of the first agent."""
    start = {"position": [0, 0, 0], "velocity": [0, draft.between(-0.04, 0.04) * draft.length / draft.time, 0]}
    draft.file["objects"] = [{"name": "debris", "start": start, "radius": 0.15 * draft.length}]


def box(draft):
    draft.file["world"]["box"] = [(RING + 0.6) * draft.length, (RING + 0.6) * draft.length, 1.2 * draft.length]


def speed_limit(draft):
    draft.file["vehicle"]["max_speed"] = draft.between(0.5, 0.8) * draft.length / draft.time


def rate_limit(draft):
    draft.file["vehicle"]["max_angular_rate"] = draft.between(0.25, 0.6) / draft.time


def tether(draft):
    draft.file["coupling"]["max_distance"] = 2.3 * RING * draft.length


def common_attitude(draft):
    for agent in draft.file["agents"]:
        agent["goal"].pop("look_at", None)
        agent["goal"]["orientation_rpy_deg"] = draft.orientation(12)
    draft.file["coupling"]["max_relative_angle_deg"] = draft.between(55, 80)


def ball_budget(draft):
    draft.file["controller"]["budget"] = {"rule": "regrowing"}


def continuous(draft):
    draft.file["plant"]["model"] = "continuous"


def noise(draft):
    step = draft.sample_time
    largest = {
        "position": 1.5e-3 * draft.length,
        "velocity": 3e-4 * draft.length / step,
        "attitude": 3e-3,
        "angular_velocity": 5e-4 / step,
        "acceleration": 0.01 * draft.thrust,
        "torque": 2e-4 / step**2,
    }
    draft.file["plant"]["noise"] = {name: most * draft.one_of(0, 0.3, 1) for name, most in largest.items()}


def wrong_mass(draft):
    draft.file["plant"]["mass_error"] = draft.between(-0.1, 0.1)


def wrong_inertia(draft):
    draft.file["plant"]["inertia_error"] = draft.between(-0.1, 0.1)


def late_commands(draft):
    draft.file["plant"]["command_delay"] = draft.between(0.1, 1.0) * draft.sample_time


def rehearsed_lab(draft):
    """Only at the scale of a table, which the noise that a lab is assumed to have suits."""
    draft.file["plant"]["sensor_rate"] = 3 / draft.sample_time


def lossy_network(draft):
    draft.file["faults"]["packet_loss"] = draft.between(0.05, 0.2)


def slow_network(draft):
    step = draft.sample_time
    draft.file["faults"].update(latency=draft.between(0.1, 1.2) * step, delay=0.3 * step, duplication=0.1)


def death(draft):
    draft.file["faults"]["crashes"] = [{"node": "sc2", "time": draft.spell()["time"]}]


def restart(draft):
    draft.file["faults"]["crashes"] = [{"node": draft.one_of("sc1", "sync"), **draft.spell()}]


def partition(draft):
    draft.file["faults"]["partitions"] = [{"nodes": draft.one_of(["sc1"], ["sc2", "sync"]), **draft.spell()}]


def shove(draft):
    velocity = draft.vector(0.8 * draft.length / draft.time)
    draft.file["faults"]["pushes"] = [{"agent": "sc1", "time": draft.spell()["time"], "velocity": velocity}]


def lying_sensor(draft):
    lie = draft.one_of({"frozen": True}, {"yaw_deg": 70}, {"offset": draft.vector(0.3 * draft.length)})
    draft.file["faults"]["sensor"] = [{"agent": "sc2", **draft.spell(), **lie}]


def failed_thruster(draft):
    failure = draft.one_of({"force_share": [0, 0, 0]}, {"force_share": [0.4, 1, 1]}, {"torque": [0, 0, 0.3]})
    draft.file["faults"]["vehicle"] = [{"agent": "sc1", **draft.spell(), **failure}]


def gust(draft):
    draft.file["faults"]["vehicle"] = [{"agent": "sc1", **draft.spell(), "acceleration": draft.vector(draft.thrust)}]


def real_orbit(draft):
    draft.file["world"] = {"orbit": {"altitude": 600e3, "eccentricity": 0.001, "inclination_deg": 97}}


def passive_safety(draft):
    draft.file["coupling"]["passive_safety"] = 3000


def chief(draft):
    draft.file["objects"] = [{"name": "chief", "start": {"position": [0, 0, 0]}}]


def navigation_noise(draft):
    draft.file["plant"]["noise"] = {"position": draft.between(0.01, 0.04), "velocity": 1e-4}


VEHICLES = {body_axes: 0.35, radius: 0.35, weak_member: 0.2}
TASKS = {turned_goals: 0.5, looking: 0.2, moving_start: 0.25, new_goal: 0.2}
OBSTACLES = {sphere: 0.3, slab: 0.3, boom: 0.25, corridor: 0.2, passing_object: 0.25}
LIMITS = {box: 0.35, speed_limit: 0.35, rate_limit: 0.3, tether: 0.25, common_attitude: 0.2, ball_budget: 0.15}
PLANTS = {continuous: 0.5, noise: 0.5, wrong_mass: 0.35, wrong_inertia: 0.25, late_commands: 0.25}
NETWORKS = {lossy_network: 0.25, slow_network: 0.2}
ORBITS = {real_orbit: 0.4, passive_safety: 0.6, chief: 0.5, continuous: 0.5, navigation_noise: 0.5, body_axes: 0.3}
FAULTS = (death, restart, partition, shove, lying_sensor, failed_thruster, gust)
FEATURES = {planar, rehearsed_lab, *VEHICLES, *TASKS, *OBSTACLES, *LIMITS, *PLANTS, *NETWORKS, *ORBITS, *FAULTS}


def crossing(seed):
    """A healthy fleet whose agents cross the ring."""
    length, time = ((1, 1), (0.2, 1), (1, 1), (20, 8))[seed % 4]
    draft = Draft(seed, length, time)
    draft.file["vehicle"]["max_acceleration"] = draft.between(0.25, 0.5) * length / time**2
    draft.file["controller"]["sample_time"] = draft.one_of(0.14, 0.25, 0.4) * time
    draft.file["coupling"]["min_distance"] = draft.between(0.4, 0.7) * length
    draft.file["plant"]["on_silence"] = draft.one_of("brake", "coast", "follow")
    draft.add_some({planar: 0.3})
    draft.file["world"]["mean_motion"] = draft.one_of(0, LOW_ORBIT, 0.012 / time)

    count = draft.one_of(2, 3)
    for number in range(count):
        bearing = math.tau * number / count + draft.between(-0.15, 0.15)
        start = {"position": draft.on_ring(bearing)}
        goal = {"position": draft.on_ring(bearing + math.pi + draft.between(-0.15, 0.15))}
        draft.file["agents"].append({"name": f"sc{number + 1}", "start": start, "goal": goal})
    if count == 2:  # or the second could be sent back to the first one's goal
        draft.file["agents"][1]["start"]["position"] = draft.on_ring(0.7 * math.pi)

    for chances in (VEHICLES, TASKS, OBSTACLES, LIMITS, PLANTS, NETWORKS):
        draft.add_some(chances)
    draft.add_some({rehearsed_lab: 0.25 if length == 1 else 0})
    return draft


def troubled_crossing(seed):
    """A crossing with one of the `FAULTS`, which the seeds take in turn, and now and then with another."""
    draft = crossing(seed)
    draft.add_some({draft.one_of(*FAULTS): 0.4})
    draft.add(FAULTS[seed % len(FAULTS)])
    draft.file["steps"] = 55
    return draft


def transfer(seed):
    """Two healthy craft that change the size and phase of their helices, on either side of the origin."""
    draft = Draft(seed, length=20, time=1000)
    draft.file["vehicle"].update(mass=7, max_acceleration=draft.one_of(0.001, 0.005))
    draft.file["controller"].update(sample_time=draft.one_of(90, 150), transfer_time=6000)
    draft.file["coupling"]["min_distance"] = draft.between(5, 12)
    draft.file["world"]["mean_motion"] = LOW_ORBIT

    def helix(along_track, side):
        size = draft.between(50, 80)
        phase = 90 * side + draft.between(-25, 25)
        phases = {"in_plane_phase_deg": phase, "cross_track_phase_deg": phase + 90}
        return {"orbit": {"along_track": along_track, "in_plane": size, "cross_track": size, **phases}}

    for name, side in (("sc1", 1), ("sc2", -1)):
        draft.file["agents"].append({"name": name, "start": helix(150 * side, side), "goal": helix(-40 * side, side)})
    draft.add_some(ORBITS)
    draft.add_some(NETWORKS)
    return draft
