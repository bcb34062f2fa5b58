"""The keys of `faults`: what is made to go wrong in a run."""

from typing import Annotated

from pydantic import Field

from budget_dmpc_ros.scenario.schema.fields import (
    Count,
    NonNegative,
    Number,
    Positive,
    Probability,
    Section,
    Vector,
    Whole,
    degrees,
    key,
)


class PartitionSection(Section):
    time: NonNegative = key(..., "s from the start.")
    duration: Positive | None = key(None, "s. Omitted: for good.")
    nodes: list[str] = key(..., "Agents, or `sync`, that are cut off from the rest.")


class CrashSection(Section):
    time: NonNegative = key(..., "s from the start.")
    duration: Positive | None = key(None, "s until it starts again, with no memory. Omitted: never.")
    node: str = key(..., "An agent, or `sync`.")


class WriteOffSection(Section):
    time: NonNegative = key(..., "s from the start.")
    agent: str = key(..., "The agent that is said to be dead. It must have crashed by then.")


class PushSection(Section):
    time: NonNegative = key(..., "s from the start.")
    agent: str = key(..., "The agent's name.")
    velocity: Vector = key([0.0, 0.0, 0.0], "m/s added at once.")
    displacement: Vector = key([0.0, 0.0, 0.0], "m added at once.")


class FaultIntervalSection(Section):
    agent: str | None = key(None, "The agent's name. Omitted: all.")
    time: NonNegative = key(0.0, "s from the start; 0 is from before it.")
    duration: Positive | None = key(None, "s. Omitted: for good.")


class SensorFaultSection(FaultIntervalSection):
    every: Count = key(1, "Only one measurement in this many is affected.")
    offset: Vector = key([0.0, 0.0, 0.0], "m added to the position.")
    scale: Positive = key(1.0, "Multiplies lengths: 1000 is millimetres.")
    yaw: Number = key(0.0, "rad by which the body is taken to be turned about its z axis.")
    yaw_deg: Number | None = degrees("The same in degrees.")
    y_up: bool = key(False, "The sensor's y axis is the world's z.")
    frame: str | None = key(None, "The name of another frame, in the header. Omitted: the world's.")
    frozen: bool = key(False, "The last measurement is repeated, with fresh stamps.")
    lost: bool = key(False, "The pose is the origin.")
    exchanged_with: str | None = key(None, "An agent with whose measurements these are exchanged. Omitted: none.")
    world_twist: bool = key(False, "The linear velocity is in the world frame, and is read as the body's.")
    bunch: NonNegative = key(0.0, "s between bunches, which are stamped on sending. It needs `plant.sensor_rate`.")
    delay: Annotated[float, Field(strict=True, ge=0, le=1e4)] = key(
        0.0, "s from measuring to acting, beyond what is declared."
    )


class VehicleFaultSection(FaultIntervalSection):
    force_share: Vector = key([1.0, 1.0, 1.0], "Of the commanded force, along each body axis: 0 is dead.")
    torque_share: Vector = key([1.0, 1.0, 1.0], "Likewise of the torque.")
    force: Vector = key([0.0, 0.0, 0.0], "N added in the body frame, as by a thruster that is stuck open.")
    torque: Vector = key([0.0, 0.0, 0.0], "N m added in the body frame.")
    acceleration: Vector = key([0.0, 0.0, 0.0], "m/s² added in the Hill frame, as by a tilted table.")


class FaultsSection(Section):
    packet_loss: Probability = key(0.0, "Chance that one receiver misses one packet.")
    delay: NonNegative = key(0.0, "s. Each packet is delayed by up to this, uniformly, which also reorders them.")
    latency: NonNegative = key(0.0, "s, added to every packet.")
    duplication: Probability = key(0.0, "Chance that a packet arrives twice.")
    after: NonNegative = key(0.0, "s from the start at which loss, delay, latency and duplication begin.")
    partitions: list[PartitionSection] = key([], "Splits of the network.")
    crashes: list[CrashSection] = key([], "Nodes that die.")
    write_offs: list[WriteOffSection] = key([], "The operator's word, as the `write_off` service gives it.")
    pushes: list[PushSection] = key([], "Shoves of a simulated vehicle.")
    sensor: list[SensorFaultSection] = key([], "Lies of a simulated sensor.")
    vehicle: list[VehicleFaultSection] = key([], "Faults of a simulated vehicle, and steady forces on it.")
    reject_solver_at: list[Whole] = key([], "Zero-based steps at which every new candidate is rejected.")
