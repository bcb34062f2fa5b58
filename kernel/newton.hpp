// Gauss-Newton steps on a Program: plain ones while no constraint is in the way, else primal-dual interior-point ones.
#pragma once

#include "program.hpp"

// The cost's slope along the present step.
template <class P>
double descent(const P& program) {
  double slope = 0;
  for (int k = 0; k < program.settings.horizon; ++k) slope += dot(program.gradients[k], program.stages[k].step);
  return slope;
}

// Returns the iterations taken, or 0 if the unconstrained minimum is not feasible.
template <class P>
int minimise_freely(P& program) {
  const auto& settings = program.settings;
  for (int iteration = 1; iteration <= std::min(settings.most, 6); ++iteration) {
    program.model();
    factorise(program.stages, settings.slew_weight, settings.rests);
    solve(program.stages);
    const double predicted = program.cost + descent(program) / 2;
    program.advance(1.0);
    if (!program.is_feasible()) return 0;
    if (std::abs(program.cost - predicted) <= 0.1 * settings.accuracy * program.cost + 1e-18) return iteration;
  }
  return 0;
}

// The Newton step towards slack * multiplier = `centre`, with Mehrotra's correction by the step before.
// Returns how far it can be followed before a slack or a multiplier reaches zero.
template <class P>
double newton_step(P& program, double centre, double correction) {
  for (int k = 0; k < program.settings.horizon; ++k) program.stages[k].gradient = program.gradients[k];
  for (auto& c : program.constraints) {
    c.multiplier_step = (centre - correction * c.slack_step * c.multiplier_step + c.multiplier * (c.value + c.slack)) / c.slack;
    program.stages[c.stage].gradient.add(c.slot, 0, c.multiplier_step * c.slope);
  }
  solve(program.stages);
  double overshoot = 1e-9;
  for (auto& c : program.constraints) {
    const double change = dot(c.slope, program.stages[c.stage].step.template block<3>(c.slot));
    c.slack_step = -(c.value + c.slack + change);
    c.multiplier_step += c.multiplier * (change / c.slack - 1);
    overshoot = std::max({overshoot, -c.slack_step / c.slack, -c.multiplier_step / c.multiplier});
  }
  return 1 / overshoot;
}

template <class P>
void add_barrier_curvature(P& program) {
  for (const auto& c : program.constraints) {
    auto& stage = program.stages[c.stage];
    const double stiffness = c.multiplier / c.slack, bend = c.is_convex_ball() ? c.multiplier / c.bound : 0;
    for (int i = 0; i < 3; ++i) {
      if (c.slot == kInputSlot) {
        stage.input_hessian[i] += stiffness * c.slope[i] * c.slope[i];
        continue;
      }
      stage.state_hessian(c.slot + i, c.slot + i) += bend;
      for (int j = 0; j < 3; ++j) stage.state_hessian(c.slot + i, c.slot + j) += stiffness * c.slope[i] * c.slope[j];
    }
  }
}

// Returns the iterations taken, or 0 if it did not converge.
template <class P>
int minimise_inside(P& program) {
  const auto& settings = program.settings;
  auto& constraints = program.constraints;
  const double count = constraints.size();
  double stake = 0;  // what the cost could gain by moving each stage as far as its constraints reach
  for (const auto& c : constraints)
    if (c.slot == kPoseSlot && c.is_convex_ball()) {
      const auto pull = program.gradients[c.stage].template block<3>(kPoseSlot);
      stake = std::max(stake, std::sqrt(dot(pull, pull)) * std::min(c.scale, c.bound));
    }
  for (auto& c : constraints) {
    c.slack = std::max(-c.value, 0.1 * c.scale);
    c.multiplier = (0.1 * (stake > 0 ? stake : program.cost) + 1e-18) / c.slack;
  }
  const auto gap_after = [&](double length) {
    double gap = 0;
    for (const auto& c : constraints) gap += (c.slack + length * c.slack_step) * (c.multiplier + length * c.multiplier_step);
    return gap;
  };
  double unmet = 1;  // the share of the first stationarity error that is left
  for (int iteration = 1; iteration <= settings.most; ++iteration) {
    program.model();
    add_barrier_curvature(program);
    factorise(program.stages, settings.slew_weight, settings.rests);
    const double gap = gap_after(0), wanted = settings.accuracy * program.cost + 1e-18;
    const double reach = std::min(newton_step(program, 0, 0), 1.0), share = gap_after(reach) / gap;
    const double centre = std::max(share * share * share * gap, 0.2 * wanted) / count;
    const double length = std::min(0.99 * newton_step(program, centre, reach), 1.0), before = program.cost;
    for (auto& c : constraints) {
      c.slack += length * c.slack_step;
      c.multiplier += length * c.multiplier_step;
    }
    program.advance(length);
    unmet *= 1 - length;
    if (!std::isfinite(program.cost)) return 0;
    const bool settled = unmet < 1e-2 && std::abs(program.cost - before) <= 20 * wanted;
    if (settled && gap_after(0) <= wanted && program.is_feasible()) return iteration;
  }
  return 0;
}
