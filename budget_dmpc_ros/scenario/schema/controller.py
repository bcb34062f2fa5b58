"""The keys of `controller`."""

import math
from typing import Annotated, Literal

from pydantic import Field

from budget_dmpc_ros.scenario.schema.fields import (
    WHOLE,
    Count,
    NonNegative,
    Positive,
    Section,
    Weight,
    degrees,
    key,
    later_key,
    section,
)

MAX_HORIZON = 128


class BudgetSection(Section):
    """The keys of `controller.budget`: how an agent chooses the furthest that a new plan may lie from its shift."""

    rule: str | None = key(
        None,
        "The rule by which an agent asks for its budget: `directional`, `regrowing`, `adaptive`, `windowed`, "
        "`fixed`, `trajectory_only`, or `module:Class` for your own `BudgetRule`. If omitted, `directional`, but "
        "`regrowing` under `terminal: goal`.",
    )
    initial: NonNegative | None = key(None, "The budget that an agent asks for at step 0, in m. If omitted, `maximum`.")
    maximum: NonNegative | None = key(
        None,
        "The largest budget that an agent ever announces, in m. If omitted, it is derived from the cruise speed "
        "(paper: 0.05).",
    )
    floor: NonNegative | None = key(
        None, "The least budget that the adaptive rules ask for, in m. If omitted, it is derived (paper: 0.002)."
    )
    margin: NonNegative | None = key(
        None,
        "What the adaptive rules add to the measured update, to give their next request, in m. If omitted, it is "
        "derived (paper: 0.001).",
    )
    window: Annotated[int, Field(strict=True, ge=1, le=1000), WHOLE] = key(
        5, "The number of past samples that the `windowed` rule remembers. A rule of your own is shown as many."
    )


class WeightsSection(Section):
    """The keys of `controller.weights`: the weights of the squared errors, in SI units, in the MPC's stage cost."""

    position: Weight | None = key(None, "The weight of the position error. If omitted, it is derived (paper: 3).")
    velocity: Weight | None = key(None, "The weight of the velocity error. If omitted, it is derived (paper: 2.2).")
    attitude: Weight | None = key(None, "The weight of the attitude error. If omitted, it is derived (paper: 6).")
    rate: Weight | None = key(None, "The weight of the angular velocity. If omitted, it is derived (paper: 0.5).")
    acceleration: Weight | None = key(
        None, "The weight of the commanded acceleration. If omitted, it is derived (paper: 0.08)."
    )
    torque: Weight | None = key(None, "The weight of the commanded torque. If omitted, it is derived (paper: 0.05).")
    slew: NonNegative | None = key(
        None, "The weight of the change of input from one stage to the next. If omitted, 0 (paper: 0.12)."
    )
    relative_position: NonNegative | None = key(
        None, "The weight of the error in position relative to each neighbour. If omitted, 0 (paper: 6.5)."
    )
    relative_attitude: NonNegative | None = key(
        None, "The weight of the error in attitude relative to each neighbour. If omitted, 0 (paper: 0.2)."
    )
    shift_position: NonNegative | None = key(
        None, "The weight of the distance between the new plan and the agent's own shift. If omitted, 0 (paper: 0.8)."
    )
    shift_attitude: NonNegative | None = key(
        None, "The weight of the angle between the new plan and the agent's own shift. If omitted, 0 (paper: 0.15)."
    )


class SolverSection(Section):
    """The keys of `controller.solver`: the optimiser of each agent's MPC problem."""

    method: Literal["gauss_newton", "slsqp"] = key(
        "gauss_newton", "The optimiser: this package's Gauss-Newton method, or SciPy's SLSQP, which the paper uses."
    )
    iterations: Annotated[int, Field(strict=True, ge=1, le=1000), WHOLE] = key(
        40, "The most iterations that one solve may take."
    )
    tolerance: Positive = key(1e-6, "The change of cost below which `slsqp` stops.")


class TerminalSetSection(Section):
    """The keys of `controller.terminal_set`.

    They give the ellipsoid about the goal, in which plans end under `terminal: goal`.
    """

    scale: Annotated[float, Field(strict=True, ge=1, le=1e6)] = key(
        3.5, "The factor by which the Riccati equation's solution is multiplied, to give the terminal cost."
    )
    level: Positive = key(
        0.15, "The largest terminal cost that a plan's last state may have. It sets the size of the ellipsoid."
    )
    chart: Annotated[float, Field(strict=True, gt=0, lt=math.pi)] = key(
        3.0, "The largest angle between a plan's attitude and the goal's, in rad."
    )
    chart_deg: Annotated[float, Field(strict=True, gt=0, lt=180)] | None = degrees("`chart`, in degrees.")


class ArrivalSection(Section):
    """The keys of `controller.arrival`: when an agent reports that it has arrived, or that it is stuck."""

    position: Positive = key(
        0.01,
        "How near to its goal a plan must be for the agent to have arrived, in m. The vehicle may be a tracking "
        "bound further.",
    )
    attitude: Positive = key(
        0.01,
        "How near to the goal's attitude a plan must be, in rad. Under `terminal: coast` the default is wider if the "
        "line of sight of a `look_at` turns unevenly.",
    )
    attitude_deg: Positive | None = degrees("`attitude`, in degrees.")
    stuck_after: Count = key(
        200, "The number of samples without progress after which an agent reports that it is stuck."
    )


class ControllerSection(Section):
    """The keys of `controller`: each agent's model predictive controller, and the tracking law beneath it."""

    sample_time: Annotated[float, Field(strict=True, ge=1e-3, le=1e4)] = key(
        0.14, "The period of the controller, in s. Under `terminal: coast` the default is about a 200th of an orbit."
    )
    horizon: Annotated[int, Field(strict=True, ge=2, le=MAX_HORIZON), WHOLE] | None = key(
        None,
        "The number of samples that a plan looks ahead. If omitted, it is derived from the time that braking takes "
        "(paper: 8).",
    )
    integrator: Literal["exact", "semi_implicit"] = key(
        "exact",
        "How the prediction model is discretised: exactly, or by the semi-implicit Euler method, as in the paper.",
    )
    terminal: Literal["rest", "goal", "coast"] = key(
        "rest",
        "Where each plan must end: at `rest` anywhere, in the paper's ellipsoid about the `goal`, or on a relative "
        "orbit that does not drift (`coast`). If any goal is an orbit, the default is `coast`.",
    )
    transfer_time: Positive | None = later_key(
        None,
        "The time in which to reach each goal under `terminal: coast`, in s. If omitted, two orbits, or more if the "
        "thrust needs it.",
    )
    tracking_bound: NonNegative | None = key(
        None,
        "How far a vehicle may be from its plan, in m. Plans keep this as a margin on every limit. If omitted, it is "
        "derived from `plant`.",
    )
    attitude_tracking_bound: NonNegative | None = key(
        None, "How far a vehicle's attitude may be from its plan's, in rad. If omitted, it is derived from `plant`."
    )
    attitude_tracking_bound_deg: NonNegative | None = degrees("`attitude_tracking_bound`, in degrees.")
    drift_bound: NonNegative | None = later_key(
        None,
        "How far a vehicle's true free flight may depart from that of its plan, in m. It needs "
        "`coupling.passive_safety`. If omitted, it is derived from the noise, the burns and the orbit.",
    )
    tracking_bandwidth: Positive | None = key(
        None,
        "The bandwidth of the feedback that holds a vehicle to its plan, in rad/s. Under `terminal: coast` it "
        "applies only to translation. If omitted, it is derived from the sample time, and under `coast` from the "
        "noise too.",
    )
    input_reserve: Annotated[float, Field(strict=True, ge=0, le=0.9)] | None = key(
        None,
        "The share of the thrust and torque that plans leave unused, for that feedback. If omitted, it is derived "
        "from `plant`.",
    )
    tolerance: Positive = key(1e-6, "The numerical slack τ, within which a new plan must meet each hard constraint.")
    budget: BudgetSection = section(BudgetSection, "How far a new plan may lie from the shift of the last one.")
    weights: WeightsSection = section(
        WeightsSection,
        "The weights of the stage cost. Each multiplies a squared error in SI units. Under `terminal: goal`, an "
        "omitted weight has the paper's value.",
    )
    solver: SolverSection = section(
        SolverSection, "The optimiser. Every plan that it returns is checked before it is used."
    )
    terminal_set: TerminalSetSection = section(
        TerminalSetSection, "The ellipsoid about the goal in which plans end under `terminal: goal`."
    )
    arrival: ArrivalSection = section(ArrivalSection, "When an agent reports that it has arrived, or that it is stuck.")
