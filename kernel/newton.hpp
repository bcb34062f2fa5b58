// Gauss-Newton steps on a Program. They are plain while no constraint is in the way. Otherwise they are those of a
// primal-dual interior-point method, with Mehrotra's predictor and corrector.
#pragma once

#include "program.hpp"

constexpr double kNegligibleCost = 1e-18;  // keeps tolerances and multipliers above zero where the cost is zero

constexpr int kMaxUnconstrainedIterations = 6;
constexpr double kModelErrorShare = 0.1;  // of the accuracy, within which a plain step must predict the cost

constexpr double kInitialShare = 0.1;         // of their scales, at which slacks and multipliers start
constexpr double kFractionToBoundary = 0.99;  // of the longest step that keeps slacks and multipliers positive
constexpr double kMinInverseStep = 1e-9;      // keeps that longest step finite
constexpr double kMinGapShare = 0.2;          // of the tolerance: the least duality gap that a step aims at
constexpr double kStationarityShare = 1e-2;   // of the first stationarity error, which may be left
constexpr double kSettledCostChange = 20;     // tolerances by which the last step may still change the cost

// Returns the derivative of the cost along the present step.
template <class P>
double directional_derivative(const P& program) {
  double derivative = 0;
  for (int k = 0; k < program.settings.horizon; ++k) derivative += dot(program.gradients[k], program.stages[k].step);
  return derivative;
}

// Minimises the cost without the constraints.
// Returns the iterations taken, or 0 if an iterate is not feasible or it did not converge.
template <class P>
int minimise_unconstrained(P& program) {
  const auto& settings = program.settings;
  const int max_iterations = std::min(settings.max_iterations, kMaxUnconstrainedIterations);
  for (int iteration = 1; iteration <= max_iterations; ++iteration) {
    program.build_quadratic_model();
    factorise(program.stages, settings.slew_weight, settings.ends_at_rest);
    solve(program.stages);

    const double predicted_cost = program.cost + directional_derivative(program) / 2;
    program.advance(1.0);
    if (!program.is_feasible()) return 0;

    const double tolerance = kModelErrorShare * settings.accuracy * program.cost + kNegligibleCost;
    if (std::abs(program.cost - predicted_cost) <= tolerance) return iteration;
  }
  return 0;
}

// Computes the Newton step towards slack * multiplier = `barrier`. `correction` weighs Mehrotra's second-order term,
// which comes from the step before. Returns how far the step can be followed before a slack or a multiplier is zero.
template <class P>
double newton_step(P& program, double barrier, double correction) {
  for (int k = 0; k < program.settings.horizon; ++k) program.stages[k].gradient = program.gradients[k];
  for (auto& constraint : program.constraints) {
    const double second_order = correction * constraint.slack_step * constraint.multiplier_step;
    const double residual = constraint.value + constraint.slack;
    constraint.multiplier_step = (barrier - second_order + constraint.multiplier * residual) / constraint.slack;
    program.stages[constraint.stage].gradient.add(constraint.slot, 0, constraint.multiplier_step * constraint.gradient);
  }

  solve(program.stages);

  double inverse_step = kMinInverseStep;
  for (auto& constraint : program.constraints) {
    const auto slot_step = program.stages[constraint.stage].step.template block<3>(constraint.slot);
    const double value_change = dot(constraint.gradient, slot_step);
    constraint.slack_step = -(constraint.value + constraint.slack + value_change);
    constraint.multiplier_step += constraint.multiplier * (value_change / constraint.slack - 1);

    const double slack_decline = -constraint.slack_step / constraint.slack;
    const double multiplier_decline = -constraint.multiplier_step / constraint.multiplier;
    inverse_step = std::max({inverse_step, slack_decline, multiplier_decline});
  }
  return 1 / inverse_step;
}

// Adds the Hessian of the barrier, and the curvature of the convex balls, to the stages.
template <class P>
void add_barrier_curvature(P& program) {
  for (const auto& constraint : program.constraints) {
    auto& stage = program.stages[constraint.stage];
    const auto& gradient = constraint.gradient;
    const int slot = constraint.slot;
    const double stiffness = constraint.multiplier / constraint.slack;
    if (slot == kInputSlot) {  // a face of the input box, so only the diagonal changes
      for (int i = 0; i < 3; ++i) stage.input_hessian[i] += stiffness * gradient[i] * gradient[i];
      continue;
    }

    const double curvature = constraint.is_convex_ball() ? constraint.multiplier / constraint.bound : 0;
    for (int i = 0; i < 3; ++i) {
      stage.state_hessian(slot + i, slot + i) += curvature;
      for (int j = 0; j < 3; ++j) stage.state_hessian(slot + i, slot + j) += stiffness * gradient[i] * gradient[j];
    }
  }
}

// Sets the first slacks and multipliers, on the scale of what the solve can gain.
template <class P>
void initialise_barrier(P& program) {
  double possible_gain = 0;  // the most that the cost can fall by moving one stage as far as its balls let it
  for (const auto& constraint : program.constraints) {
    if (constraint.slot == kPoseSlot && constraint.is_convex_ball()) {
      const auto pose_gradient = program.gradients[constraint.stage].template block<3>(kPoseSlot);
      possible_gain = std::max(possible_gain, length(pose_gradient) * std::min(constraint.scale, constraint.bound));
    }
  }

  const double cost_scale = possible_gain > 0 ? possible_gain : program.cost;
  for (auto& constraint : program.constraints) {
    constraint.slack = std::max(-constraint.value, kInitialShare * constraint.scale);
    constraint.multiplier = (kInitialShare * cost_scale + kNegligibleCost) / constraint.slack;
  }
}

// Returns the sum of slack * multiplier after the given share of the present step.
inline double duality_gap(const std::vector<Constraint>& constraints, double step_size) {
  double gap = 0;
  for (const auto& constraint : constraints) {
    const double slack = constraint.slack + step_size * constraint.slack_step;
    const double multiplier = constraint.multiplier + step_size * constraint.multiplier_step;
    gap += slack * multiplier;
  }
  return gap;
}

// Minimises the cost within the constraints. Returns the iterations taken, or 0 if it did not converge.
template <class P>
int minimise_by_interior_point(P& program) {
  const auto& settings = program.settings;
  auto& constraints = program.constraints;
  const double constraint_count = constraints.size();
  initialise_barrier(program);

  double stationarity_error = 1;  // as a share of the first
  for (int iteration = 1; iteration <= settings.max_iterations; ++iteration) {
    program.build_quadratic_model();
    add_barrier_curvature(program);
    factorise(program.stages, settings.slew_weight, settings.ends_at_rest);
    const double gap = duality_gap(constraints, 0);
    const double tolerance = settings.accuracy * program.cost + kNegligibleCost;

    // The predictor aims at a gap of zero. The nearer it gets, the lower is the barrier for the corrector.
    const double predictor_size = std::min(newton_step(program, 0, 0), 1.0);
    const double gap_share = duality_gap(constraints, predictor_size) / gap;
    const double target_gap = std::max(gap_share * gap_share * gap_share * gap, kMinGapShare * tolerance);
    const double barrier = target_gap / constraint_count;
    const double step_size = std::min(kFractionToBoundary * newton_step(program, barrier, predictor_size), 1.0);

    const double previous_cost = program.cost;
    for (auto& constraint : constraints) {
      constraint.slack += step_size * constraint.slack_step;
      constraint.multiplier += step_size * constraint.multiplier_step;
    }
    program.advance(step_size);
    stationarity_error *= 1 - step_size;
    if (!std::isfinite(program.cost)) return 0;

    const bool is_stationary = stationarity_error < kStationarityShare;
    const bool has_settled = std::abs(program.cost - previous_cost) <= kSettledCostChange * tolerance;
    if (is_stationary && has_settled && duality_gap(constraints, 0) <= tolerance && program.is_feasible()) {
      return iteration;
    }
  }
  return 0;
}
