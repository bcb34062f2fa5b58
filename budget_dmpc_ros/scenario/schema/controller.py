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

MAX_HORIZON = 64


class BudgetSection(Section):
    rule: str | None = key(
        None,
        "`directional`, `regrowing`, `adaptive`, `windowed`, `fixed`, `trajectory_only`, or `module:Class` for your "
        "own. Omitted: `directional`, but `regrowing` under `goal`.",
    )
    initial: NonNegative | None = key(None, "m, the request at step 0. Omitted: `maximum`.")
    maximum: NonNegative | None = key(None, "m, the most that an agent ever announces. Omitted: derived (paper: 0.05).")
    floor: NonNegative | None = key(None, "m, least request of the adaptive rules. Omitted: derived (paper: 0.002).")
    margin: NonNegative | None = key(None, "m, added to the measured update. Omitted: derived (paper: 0.001).")
    window: Annotated[int, Field(strict=True, ge=1, le=1000), WHOLE] = key(
        5, "Samples that the windowed rule and your own remember."
    )


class WeightsSection(Section):
    position: Weight | None = key(None, "Paper: 3.")
    velocity: Weight | None = key(None, "Paper: 2.2.")
    attitude: Weight | None = key(None, "Paper: 6.")
    rate: Weight | None = key(None, "Paper: 0.5.")
    acceleration: Weight | None = key(None, "Paper: 0.08.")
    torque: Weight | None = key(None, "Paper: 0.05.")
    slew: NonNegative | None = key(None, "On the change of input. Paper: 0.12.")
    relative_position: NonNegative | None = key(None, "Paper: 6.5.")
    relative_attitude: NonNegative | None = key(None, "Paper: 0.2.")
    shift_position: NonNegative | None = key(None, "On departure from the own shift. Paper: 0.8.")
    shift_attitude: NonNegative | None = key(None, "Paper: 0.15.")


class SolverSection(Section):
    method: Literal["gauss_newton", "slsqp"] = key("gauss_newton", "`slsqp` is SciPy's, which the paper uses.")
    iterations: Annotated[int, Field(strict=True, ge=1, le=1000), WHOLE] = key(40, "Most iterations of one solve.")
    tolerance: Positive = key(1e-6, "SLSQP's function tolerance.")


class TerminalSetSection(Section):
    scale: Annotated[float, Field(strict=True, ge=1, le=1e6)] = key(3.5, "Multiple of the Riccati solution.")
    level: Positive = key(0.15, "Bound on the terminal cost.")
    chart: Annotated[float, Field(strict=True, gt=0, lt=math.pi)] = key(
        3.0, "rad, most that a plan turns from the goal."
    )
    chart_deg: Annotated[float, Field(strict=True, gt=0, lt=180)] | None = degrees("The same in degrees.")


class ArrivalSection(Section):
    position: Positive = key(0.01, "m from the goal, for the plan. The vehicle may be a tracking bound further.")
    attitude: Positive = key(0.01, "rad, likewise. The default is wider between orbits if a `look_at` turns unevenly.")
    attitude_deg: Positive | None = degrees("The same in degrees.")
    stuck_after: Count = key(200, "Samples without progress after which an agent reports that it is stuck.")


class ControllerSection(Section):
    sample_time: Annotated[float, Field(strict=True, ge=1e-3, le=1e4)] = key(
        0.14, "s. Omitted under `terminal: coast`: about a 200th of an orbit."
    )
    horizon: Annotated[int, Field(strict=True, ge=2, le=MAX_HORIZON), WHOLE] | None = key(
        None, "Samples. Omitted: derived (paper: 8)."
    )
    integrator: Literal["exact", "semi_implicit"] = key(
        "exact", "The prediction model; `semi_implicit` is the paper's."
    )
    terminal: Literal["rest", "goal", "coast"] = key(
        "rest",
        "Plans end at rest anywhere, in the paper's ellipsoid at the goal, or on an orbit that does not drift. "
        "Omitted where any goal is an orbit: `coast`.",
    )
    transfer_time: Positive | None = later_key(
        None, "s in which to reach each goal under `coast`. Omitted: two orbits, or more if the thrust needs it."
    )
    tracking_bound: NonNegative | None = key(None, "m between plan and true position. Omitted: derived from the plant.")
    attitude_tracking_bound: NonNegative | None = key(None, "rad, likewise.")
    attitude_tracking_bound_deg: NonNegative | None = degrees("The same in degrees.")
    drift_bound: NonNegative | None = later_key(
        None, "m between the free flights of a vehicle and of its plan, for `passive_safety`. Omitted: derived."
    )
    tracking_bandwidth: Positive | None = key(
        None, "rad/s of the tracking law; under `coast`, of its translation. Omitted: derived."
    )
    input_reserve: Annotated[float, Field(strict=True, ge=0, le=0.9)] | None = key(
        None, "Share of thrust and torque left to the tracking law. Omitted: derived from the plant."
    )
    tolerance: Positive = key(1e-6, "τ, to which a candidate must meet each hard constraint.")
    budget: BudgetSection = section(BudgetSection, "How far a plan may move in one sample.")
    weights: WeightsSection = section(
        WeightsSection, "The stage cost. Omitted: derived, or the paper's under `terminal: goal`."
    )
    solver: SolverSection = section(SolverSection, "The optimiser. Nothing that it returns is trusted.")
    terminal_set: TerminalSetSection = section(TerminalSetSection, "The ellipsoid of `terminal: goal`.")
    arrival: ArrivalSection = section(ArrivalSection, "When an agent has arrived, or is stuck.")
