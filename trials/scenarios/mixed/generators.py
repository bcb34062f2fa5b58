"""The three kinds of mixed scenario, and the chance that each feature has of being in one."""

import math

from trials.references.hill import RelativeOrbit
from trials.scenarios.mixed import features
from trials.scenarios.mixed.draft import Chances, Draft, Feature

LOW_ORBIT = 0.0011  # rad/s
UNITS = ((1, 1), (0.2, 1), (1, 1), (20, 8))  # of length in metres and of time in seconds; seeds take them in turn

VEHICLES: Chances = {features.body_axes: 0.35, features.radius: 0.35, features.weak_member: 0.2}
TASKS: Chances = {
    features.turned_goals: 0.5,
    features.looking: 0.2,
    features.moving_start: 0.25,
    features.new_goal: 0.2,
}
OBSTACLES: Chances = {
    features.sphere: 0.3,
    features.slab: 0.3,
    features.boom: 0.25,
    features.corridor: 0.2,
    features.passing_object: 0.25,
}
LIMITS: Chances = {
    features.box: 0.35,
    features.speed_limit: 0.35,
    features.rate_limit: 0.3,
    features.tether: 0.25,
    features.common_attitude: 0.2,
    features.ball_budget: 0.15,
}
PLANTS: Chances = {
    features.continuous: 0.5,
    features.noise: 0.5,
    features.wrong_mass: 0.35,
    features.wrong_inertia: 0.25,
    features.late_commands: 0.25,
}
NETWORKS: Chances = {features.lossy_network: 0.25, features.slow_network: 0.2}
ORBITS: Chances = {
    features.real_orbit: 0.4,
    features.passive_safety: 0.6,
    features.chief: 0.5,
    features.continuous: 0.5,
    features.navigation_noise: 0.5,
    features.body_axes: 0.3,
}
FAULTS = (
    features.death,
    features.restart,
    features.partition,
    features.push,
    features.lying_sensor,
    features.failed_thruster,
    features.gust,
)
FEATURES: set[Feature] = {
    features.planar,
    features.streaming_sensor,
    *VEHICLES,
    *TASKS,
    *OBSTACLES,
    *LIMITS,
    *PLANTS,
    *NETWORKS,
    *ORBITS,
    *FAULTS,
}


def crossing(seed: int) -> Draft:
    """Return a healthy fleet whose agents cross the ring."""
    length, time = UNITS[seed % len(UNITS)]
    draft = Draft(seed, length, time)
    draft.file["vehicle"]["max_acceleration"] = draft.between(0.25, 0.5) * length / time**2
    draft.file["controller"]["sample_time"] = draft.one_of(0.14, 0.25, 0.4) * time
    draft.file["coupling"]["min_distance"] = draft.between(0.4, 0.7) * length
    draft.file["plant"]["on_silence"] = draft.one_of("brake", "coast", "follow")
    draft.add_some({features.planar: 0.3})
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
    draft.add_some({features.streaming_sensor: 0.25 if length == 1 else 0})
    return draft


def troubled_crossing(seed: int) -> Draft:
    """Return a crossing with one of the `FAULTS`, which the seeds take in turn, and now and then with another."""
    draft = crossing(seed)
    draft.add_some({draft.one_of(*FAULTS): 0.4})
    draft.add(FAULTS[seed % len(FAULTS)])
    draft.file["steps"] = 55
    return draft


def transfer(seed: int) -> Draft:
    """Return two healthy craft that change the size and phase of their helices, on either side of the origin."""
    draft = Draft(seed, length=20, time=1000)
    draft.file["vehicle"].update(mass=7, max_acceleration=draft.one_of(0.001, 0.005))
    draft.file["controller"].update(sample_time=draft.one_of(90, 150), transfer_time=6000)
    draft.file["coupling"]["min_distance"] = draft.between(5, 12)
    draft.file["world"]["mean_motion"] = LOW_ORBIT

    def helix(along_track: float, side: int) -> dict[str, RelativeOrbit]:
        size = draft.between(50, 80)
        phase = 90 * side + draft.between(-25, 25)
        phases = {"in_plane_phase_deg": phase, "cross_track_phase_deg": phase + 90}
        return {"orbit": {"along_track": along_track, "in_plane": size, "cross_track": size, **phases}}

    for name, side in (("sc1", 1), ("sc2", -1)):
        draft.file["agents"].append({"name": name, "start": helix(150 * side, side), "goal": helix(-40 * side, side)})
    draft.add_some(ORBITS)
    draft.add_some(NETWORKS)
    return draft
