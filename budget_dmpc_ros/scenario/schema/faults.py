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
    """The keys of one entry of `faults.partitions`: a split of the network, across which no packet passes."""

    time: NonNegative = key(..., "When the network splits, in s from the start of the run.")
    duration: Positive | None = key(None, "How long the split lasts, in s. If omitted, it never ends.")
    nodes: list[str] = key(
        ..., "The nodes that are cut off from the rest: the names of agents, or `sync` for the sync node."
    )


class CrashSection(Section):
    """The keys of one entry of `faults.crashes`: the death of a node, and perhaps its restart."""

    time: NonNegative = key(..., "When the node dies, in s from the start of the run.")
    duration: Positive | None = key(
        None, "The time until the node starts again, with no memory, in s. If omitted, it stays dead."
    )
    node: str = key(..., "The node that dies: the name of an agent, or `sync` for the sync node.")


class WriteOffSection(Section):
    """The keys of one entry of `faults.write_offs`: an operator's order to go on without a dead agent."""

    time: NonNegative = key(..., "When the order is given, in s from the start of the run.")
    agent: str = key(..., "The name of the agent that is declared dead. It must have crashed by then.")


class PushSection(Section):
    """The keys of one entry of `faults.pushes`: a sudden change of a simulated vehicle's velocity or position."""

    time: NonNegative = key(..., "When the vehicle is pushed, in s from the start of the run.")
    agent: str = key(..., "The name of the agent whose vehicle is pushed.")
    velocity: Vector = key([0.0, 0.0, 0.0], "The sudden change of velocity, in m/s.")
    displacement: Vector = key([0.0, 0.0, 0.0], "The sudden change of position, in m.")


class FaultIntervalSection(Section):
    """The keys that a sensor fault and a vehicle fault share: which agent has the fault, and when."""

    agent: str | None = key(None, "The name of the agent that has the fault. If omitted, all have it.")
    time: NonNegative = key(
        0.0, "When the fault begins, in s from the start of the run. At 0 it is already there before the run starts."
    )
    duration: Positive | None = key(None, "How long the fault lasts, in s. If omitted, it never ends.")


class SensorFaultSection(FaultIntervalSection):
    """The keys of one entry of `faults.sensor`: a way in which a simulated sensor reports false states."""

    every: Count = key(1, "The fault affects only one measurement in this many.")
    offset: Vector = key([0.0, 0.0, 0.0], "An error that is added to the measured position, in m.")
    scale: Positive = key(
        1.0, "The factor by which measured lengths are multiplied. A sensor that reports millimetres has 1000."
    )
    yaw: Number = key(0.0, "An error of the measured attitude about the body's z axis, in rad.")
    yaw_deg: Number | None = degrees("`yaw`, in degrees.")
    y_up: bool = key(False, "Whether the sensor has its y axis where the world has z.")
    frame: str | None = key(
        None,
        "The name of another frame, which the measurements' headers give. It needs `agent`. If omitted, they name "
        "the world frame.",
    )
    frozen: bool = key(False, "Whether the sensor repeats its last measurement, with new time stamps.")
    lost: bool = key(False, "Whether the sensor has lost the vehicle, and reports the origin as its pose.")
    exchanged_with: str | None = key(
        None,
        "The name of another agent, whose measurements are swapped with those of `agent`. If omitted, none are "
        "swapped.",
    )
    world_twist: bool = key(
        False,
        "Whether the sensor gives the linear velocity in the world frame, while the agent reads it in the body frame.",
    )
    bunch: NonNegative = key(
        0.0,
        "The time between bunches of measurements, in s. A bunch is stamped when it is sent. It needs "
        "`plant.sensor_rate`. At 0 there are no bunches.",
    )
    delay: Annotated[float, Field(strict=True, ge=0, le=1e4)] = key(
        0.0, "A delay from measuring to acting, beyond those that `plant` declares, in s."
    )


class VehicleFaultSection(FaultIntervalSection):
    """The keys of one entry of `faults.vehicle`: weak or stuck thrusters, or a steady outside force."""

    force_share: Vector = key(
        [1.0, 1.0, 1.0],
        "The share of the commanded force that the thrusters give along each body axis. A dead axis has 0.",
    )
    torque_share: Vector = key([1.0, 1.0, 1.0], "The share of the commanded torque that is given about each body axis.")
    force: Vector = key(
        [0.0, 0.0, 0.0], "A force that is added in the body frame, in N, as by a thruster that is stuck open."
    )
    torque: Vector = key([0.0, 0.0, 0.0], "A torque that is added in the body frame, in N m.")
    acceleration: Vector = key(
        [0.0, 0.0, 0.0], "An acceleration that is added in the Hill frame, in m/s², as by a tilted table."
    )


class FaultsSection(Section):
    """The keys of `faults`: what is made to go wrong in a run, in order to test the fleet."""

    packet_loss: Probability = key(0.0, "The probability that one receiver misses one packet.")
    delay: NonNegative = key(
        0.0,
        "The largest random delay of a packet, in s. Delays are uniform from 0 to this, so they also reorder packets.",
    )
    latency: NonNegative = key(0.0, "A fixed delay that is added to every packet, in s.")
    duplication: Probability = key(0.0, "The probability that a packet arrives twice.")
    after: NonNegative = key(0.0, "When loss, delay, latency and duplication begin, in s from the start of the run.")
    partitions: list[PartitionSection] = key([], "Splits of the network, across which no packet passes.")
    crashes: list[CrashSection] = key([], "Nodes that die, and perhaps start again.")
    write_offs: list[WriteOffSection] = key(
        [], "Orders to go on without a dead agent, as an operator gives them through the `write_off` service."
    )
    pushes: list[PushSection] = key([], "Sudden changes of a simulated vehicle's velocity or position.")
    sensor: list[SensorFaultSection] = key([], "Faults of a simulated sensor.")
    vehicle: list[VehicleFaultSection] = key(
        [], "Faults of a simulated vehicle's thrusters, and steady outside forces on it."
    )
    reject_solver_at: list[Whole] = key(
        [], "The steps, counted from 0, at which every new plan is rejected, so that all agents keep their shifts."
    )
