"""The features that mixed scenarios combine. Each is a function that adds one to a `Draft`."""

import numpy as np

from trials.scenarios.mixed.draft import RING_RADIUS, Draft


def planar(draft: Draft) -> None:
    draft.file["vehicle"]["planar"] = True


def body_axes(draft: Draft) -> None:
    draft.file["vehicle"]["thrust_frame"] = "body"


def radius(draft: Draft) -> None:
    draft.file["vehicle"]["radius"] = draft.between(0.1, 0.3) * draft.length


def weak_member(draft: Draft) -> None:
    draft.file["agents"][-1]["vehicle"] = {"max_acceleration": 0.6 * draft.thrust, "mass": 12}


def turned_goals(draft: Draft) -> None:
    for agent in draft.file["agents"]:
        agent["goal"]["orientation_rpy_deg"] = draft.orientation(100)


def looking(draft: Draft) -> None:
    goal = draft.file["agents"][0]["goal"]
    goal.pop("orientation_rpy_deg", None)
    goal["look_at"] = draft.vector(draft.length)


def moving_start(draft: Draft) -> None:
    start = draft.file["agents"][0]["start"]
    start["velocity"] = draft.vector(0.06 * draft.length / draft.time)
    start["angular_velocity"] = [0, 0, 0.1 / draft.time]


def new_goal(draft: Draft) -> None:
    home = {"position": draft.file["agents"][1]["start"]["position"]}
    draft.file["goal_changes"] = [{"time": draft.between(1, 4) * draft.time, "agent": "sc2", "goal": home}]


def sphere(draft: Draft) -> None:
    shape = {"center": draft.vector(0.4 * draft.length), "radius": draft.between(0.2, 0.4) * draft.length}
    draft.file["world"].setdefault("keep_out", []).append(shape)


def slab(draft: Draft) -> None:
    size = [draft.between(0.05, 0.8) * draft.length for _ in range(3)]
    shape = {"center": draft.vector(0.3 * draft.length), "size": size, "orientation_rpy_deg": draft.orientation(80)}
    draft.file["world"].setdefault("keep_out", []).append(shape)


def boom(draft: Draft) -> None:
    ends = {end: draft.vector(0.55 * draft.length) for end in ("from", "to")}
    draft.file["world"].setdefault("keep_out", []).append({**ends, "radius": 0.1 * draft.length})


def corridor(draft: Draft) -> None:
    agent = draft.file["agents"][0]
    goal = np.array(agent["goal"]["position"])
    outwards = goal / np.linalg.norm(goal)
    apex = goal + 0.55 * draft.length * outwards
    cone = {"apex": apex.tolist(), "axis": (-outwards).tolist(), "half_angle_deg": draft.between(30, 45)}
    agent["corridor"] = {**cone, "length": 0.9 * draft.length}


def passing_object(draft: Draft) -> None:
    """Debris sets out from the middle of the ring, across the path of the first agent."""
    start = {"position": [0, 0, 0], "velocity": [0, draft.between(-0.04, 0.04) * draft.length / draft.time, 0]}
    draft.file["objects"] = [{"name": "debris", "start": start, "radius": 0.15 * draft.length}]


def box(draft: Draft) -> None:
    half_width = (RING_RADIUS + 0.6) * draft.length
    draft.file["world"]["box"] = [half_width, half_width, 1.2 * draft.length]


def speed_limit(draft: Draft) -> None:
    draft.file["vehicle"]["max_speed"] = draft.between(0.5, 0.8) * draft.length / draft.time


def rate_limit(draft: Draft) -> None:
    draft.file["vehicle"]["max_angular_rate"] = draft.between(0.25, 0.6) / draft.time


def tether(draft: Draft) -> None:
    draft.file["coupling"]["max_distance"] = 2.3 * RING_RADIUS * draft.length


def common_attitude(draft: Draft) -> None:
    for agent in draft.file["agents"]:
        agent["goal"].pop("look_at", None)
        agent["goal"]["orientation_rpy_deg"] = draft.orientation(12)
    draft.file["coupling"]["max_relative_angle_deg"] = draft.between(55, 80)


def ball_budget(draft: Draft) -> None:
    draft.file["controller"]["budget"] = {"rule": "regrowing"}


def continuous(draft: Draft) -> None:
    draft.file["plant"]["model"] = "continuous"


def noise(draft: Draft) -> None:
    sample_time = draft.sample_time
    largest = {
        "position": 1.5e-3 * draft.length,
        "velocity": 3e-4 * draft.length / sample_time,
        "attitude": 3e-3,
        "angular_velocity": 5e-4 / sample_time,
        "acceleration": 0.01 * draft.thrust,
        "torque": 2e-4 / sample_time**2,
    }
    draft.file["plant"]["noise"] = {name: most * draft.one_of(0, 0.3, 1) for name, most in largest.items()}


def wrong_mass(draft: Draft) -> None:
    draft.file["plant"]["mass_error"] = draft.between(-0.1, 0.1)


def wrong_inertia(draft: Draft) -> None:
    draft.file["plant"]["inertia_error"] = draft.between(-0.1, 0.1)


def late_commands(draft: Draft) -> None:
    draft.file["plant"]["command_delay"] = draft.between(0.1, 1.0) * draft.sample_time


def streaming_sensor(draft: Draft) -> None:
    """A sensor that streams. Its default noise suits only the scale of a table."""
    draft.file["plant"]["sensor_rate"] = 3 / draft.sample_time


def lossy_network(draft: Draft) -> None:
    draft.file["faults"]["packet_loss"] = draft.between(0.05, 0.2)


def slow_network(draft: Draft) -> None:
    sample_time = draft.sample_time
    latency = draft.between(0.1, 1.2) * sample_time
    draft.file["faults"].update(latency=latency, delay=0.3 * sample_time, duplication=0.1)


def death(draft: Draft) -> None:
    draft.file["faults"]["crashes"] = [{"node": "sc2", "time": draft.fault_interval()["time"]}]


def restart(draft: Draft) -> None:
    draft.file["faults"]["crashes"] = [{"node": draft.one_of("sc1", "sync"), **draft.fault_interval()}]


def partition(draft: Draft) -> None:
    draft.file["faults"]["partitions"] = [{"nodes": draft.one_of(["sc1"], ["sc2", "sync"]), **draft.fault_interval()}]


def push(draft: Draft) -> None:
    velocity = draft.vector(0.8 * draft.length / draft.time)
    draft.file["faults"]["pushes"] = [{"agent": "sc1", "time": draft.fault_interval()["time"], "velocity": velocity}]


def lying_sensor(draft: Draft) -> None:
    lie = draft.one_of({"frozen": True}, {"yaw_deg": 70}, {"offset": draft.vector(0.3 * draft.length)})
    draft.file["faults"]["sensor"] = [{"agent": "sc2", **draft.fault_interval(), **lie}]


def failed_thruster(draft: Draft) -> None:
    failure = draft.one_of({"force_share": [0, 0, 0]}, {"force_share": [0.4, 1, 1]}, {"torque": [0, 0, 0.3]})
    draft.file["faults"]["vehicle"] = [{"agent": "sc1", **draft.fault_interval(), **failure}]


def gust(draft: Draft) -> None:
    draft.file["faults"]["vehicle"] = [
        {"agent": "sc1", **draft.fault_interval(), "acceleration": draft.vector(draft.thrust)}
    ]


def real_orbit(draft: Draft) -> None:
    draft.file["world"] = {"orbit": {"altitude": 600e3, "eccentricity": 0.001, "inclination_deg": 97}}


def passive_safety(draft: Draft) -> None:
    draft.file["coupling"]["passive_safety"] = 3000


def chief(draft: Draft) -> None:
    draft.file["objects"] = [{"name": "chief", "start": {"position": [0, 0, 0]}}]


def navigation_noise(draft: Draft) -> None:
    draft.file["plant"]["noise"] = {"position": draft.between(0.01, 0.04), "velocity": 1e-4}
