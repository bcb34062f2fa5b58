"""The figures that the paper prints, by the key of the row in which they are shown. Nothing is computed from them."""

PAPER = (
    '"Certificate-Carrying Distributed Model Predictive Control on Product Manifolds with SO(3)" '
    "by S. Zhang, T. Liu, L. Xu and T. Yang"
)

# The columns of the paper's tables.
_MAIN = ("mean_budget", "mean_iterations", "final_position_error", "final_attitude_error", "min_shift_reserve")
_BOUNDARY = ("mean_budget", "min_shift_reserve", "mean_cost", "final_position_error")
_SIZE = ("fleet_step_time", "mean_iterations", "min_shift_reserve", "final_position_error")


def _run(name: str, columns: tuple[str, ...], *values: float | None, **more: float) -> dict[str, float | None]:
    """Return one run's row of a table in the paper, by key. `more` has the figures that the text adds."""
    figures = dict(zip(columns, values, strict=True)) | more
    return {f"{name}.{column}": value for column, value in figures.items()}


PUBLISHED: dict[str, float | None] = {
    **_run("main_adaptive", _MAIN, 0.0090, 8.78, 0.0035, 0.0019, 0.0709, certified=True),
    **_run("main_windowed", _MAIN, 0.0189, 8.58, 0.0035, 0.0019, 0.0709, certified=True),
    **_run("main_fixed", _MAIN, 0.0500, 8.50, 0.0035, 0.0019, 0.0427, certified=True),
    **_run("main_trajectory_only", _MAIN, None, 8.50, 0.0035, 0.0019, None, certified=False),
    "main.saving_on_windowed": 52.3,
    "main.saving_on_fixed": 82.0,
    "main.terminal_residual": -0.1221,
    "main.displacement": 0.1049,
    "main.execution_error": 0.0,
    "main.slsqp_iterations": 8.78,
    **_run("boundary_adaptive", _BOUNDARY, 0.0049, 0.1219, 0.4122, 3.18e-5),
    **_run("boundary_fixed", _BOUNDARY, 0.0800, -0.0020, 0.4237, 2.43e-3),
    "boundary.cost_saving": 2.7,
    "boundary.steps_above_cap": 14,
    "rejected_adaptive.fallback_certified": True,
    "rejected_adaptive.certified_steps": 16,
    "rejected_adaptive.final_position_error": 2.93e-5,
    "rejected_fixed.fallback_certified": False,
    "seeds.certified": True,
    "seeds.range_margin": 0.2928,
    "seeds.min_shift_reserve": 0.2032,
    "seeds.successor_residual": 2.40e-8,
    "seeds.decrease_residual": -5.93e-5,
    "seeds.final_position_error": 0.0206,
    **_run("three_agents", _SIZE, 5.94, 8.78, 0.0709, 0.00351, certified=True),
    **_run("six_agents", _SIZE, 8.11, 9.23, 0.2576, 0.00674, certified=True),
    "terminal.samples": 20_000,
    "terminal.violations": 0,
    "terminal.successor_residual": -5.37e-2,
    "terminal.decrease_residual": -7.41e-3,
    "terminal.range_reserve": 0.2465,
    "terminal.attitude_reserve": 0.3227,
    "terminal.saturated": 51,
    "dissipation.transitions": 11,
    "dissipation.packet_term": 0.04280,
    "dissipation.zeta": 0.00717,
    "dissipation.disturbance": 0.04945,
    "dissipation.identity_error": 3.4e-16,
    "dissipation.residual": -1.79e-3,
    "bounds.decay": 0.5,
    "bounds.threshold": 0.3145,
}
