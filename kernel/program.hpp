// One part of a local problem, as solver/kernel.py packs it, and its cost and constraints along a roll-out.
#pragma once

#include <algorithm>
#include <vector>

#include "riccati.hpp"

constexpr int kStateSize = 13, kInputSize = 6;
constexpr int kPoseSlot = 0, kRateSlot = 3, kInputSlot = 6;

// value <= 0, on three of one stage's nine coordinates. For a ball, `datum` is its centre; for a plane, its normal.
struct Constraint {
  enum Shape { kBall, kPlane } shape;
  int stage, slot;
  const double* datum;
  double bound;  // the plane's; or the ball's radius, negative to keep outside
  double scale;  // how far the value can change in one solve
  double leeway;
  double value = 0, slack = 0, multiplier = 0, slack_step = 0, multiplier_step = 0;
  Vector<3> slope{};

  bool is_convex_ball() const { return shape == kBall && bound > 0; }
};

struct Settings {
  int horizon, most;
  bool rests;
  double rate_weight, input_weight, slew_weight, resting_stages, accuracy;
  Vector<3> limits, feedforward, previous;
  Matrix<6, 6> terminal;
  int target_count;
  const double *target_weights, *targets;
};

template <class Motion, int N>
struct Program {
  const Motion& motion;
  const Settings& settings;
  std::vector<Constraint>& constraints;
  typename Motion::State start;
  std::vector<Vector<3>> inputs;

  std::vector<typename Motion::State> states{inputs.size()};
  std::vector<Stage<N>> stages{inputs.size()};
  std::vector<Vector<9>> gradients{inputs.size()};
  Matrix<6, 6> terminal_hessian{};
  double cost = 0, terminal_value = 0;

  static Vector<3> rate(const typename Motion::State& state) { return state.template block<3>(Motion::kPose); }

  // Roll the inputs out, and set the cost, its gradient and the constraints' values and slopes.
  void evaluate() {
    const int last = settings.horizon - 1;
    for (int k = 0; k <= last; ++k) {
      const auto& from = k ? states[k - 1] : start;
      if (settings.rests && k == last) motion.linearise(from, inputs[k], stages[k].a, stages[k].b);
      states[k] = motion.step(from, inputs[k]);
      for (int pass = 0; settings.rests && k == last && pass < 8 && dot(rate(states[k]), rate(states[k])) > 1e-26; ++pass) {
        inputs[k] = inputs[k] - inverse(stages[k].b.template block<3, 3>(3)) * rate(states[k]);
        states[k] = motion.step(from, inputs[k]);
      }
    }
    cost = 0;
    std::fill(gradients.begin(), gradients.end(), Vector<9>{});
    const auto square = [&](int k, int slot, double weight, const Vector<3>& error) {
      cost += weight * dot(error, error);
      gradients[k].add(slot, 0, 2 * weight * error);
    };
    for (int k = 0; k <= last; ++k) {
      for (int m = 0; m < settings.target_count; ++m)
        square(k, kPoseSlot, pose_stages(k) * settings.target_weights[m], Motion::offset(states[k], target(m, k)));
      square(k, kRateSlot, k < last ? settings.rate_weight : 0, rate(states[k]));
      square(k, kInputSlot, settings.input_weight, inputs[k] - settings.feedforward);
      const auto change = inputs[k] - (k ? inputs[k - 1] : settings.previous);
      square(k, kInputSlot, settings.slew_weight, change);
      if (k) gradients[k - 1].add(kInputSlot, 0, -2 * settings.slew_weight * change);
    }
    if (!settings.rests) add_terminal_cost();
    for (auto& constraint : constraints) measure(constraint);
  }

  // Put the linearised motion and the cost's own Gauss-Newton model into the stages.
  void model() {
    double pose_weight = 0;
    for (int m = 0; m < settings.target_count; ++m) pose_weight += settings.target_weights[m];
    for (int k = 0; k < settings.horizon; ++k) {
      const bool last = k == settings.horizon - 1;
      // `evaluate` needed a resting stage's already.
      if (!(settings.rests && last)) motion.linearise(k ? states[k - 1] : start, inputs[k], stages[k].a, stages[k].b);
      stages[k].state_hessian = last ? terminal_hessian : Matrix<6, 6>{};
      for (int i = 0; i < 3; ++i) {
        stages[k].state_hessian(i, i) += 2 * pose_stages(k) * pose_weight;
        stages[k].state_hessian(3 + i, 3 + i) += last ? 0 : 2 * settings.rate_weight;
        // An axis that a planar vehicle cannot drive is decoupled from the rest, and is made too dear to use.
        stages[k].input_hessian[i] = 2 * settings.input_weight * (settings.limits[i] > 0 || last ? 1 : 1e24);
      }
      stages[k].gradient = gradients[k];
    }
  }

  void advance(double length) {
    for (int k = 0; k < settings.horizon; ++k) inputs[k] += length * stages[k].step.template block<3>(kInputSlot);
    evaluate();
  }

  bool is_feasible() const {
    return std::all_of(constraints.begin(), constraints.end(), [](const auto& c) { return c.value <= c.leeway; });
  }

  double pose_stages(int k) const { return k < settings.horizon - 1 ? 1.0 : settings.rests * settings.resting_stages; }

  const double* target(int m, int k) const {
    return settings.targets + (m * (settings.horizon + 1) + k + 1) * kStateSize + Motion::kFirstState;
  }

  void add_terminal_cost() {
    const int last = settings.horizon - 1;
    Vector<6> error;
    error.add(0, 0, Motion::offset(states[last], target(0, last)));
    error.add(3, 0, rate(states[last]));
    Matrix<6, 6> slope;
    slope.add(0, 0, Motion::offset_slope(error.block<3>(0)));
    slope.add(3, 3, identity<3>());
    cost += terminal_value = dot(error, settings.terminal * error);
    gradients[last].add(0, 0, 2.0 * inner(slope, settings.terminal * error));
    terminal_hessian = 2.0 * inner(slope, settings.terminal * slope);
  }

  void measure(Constraint& c) const {
    const auto& state = states[c.stage];
    if (c.shape == Constraint::kPlane) {
      c.slope = {{-c.datum[0], -c.datum[1], -c.datum[2]}};
      c.value = c.bound + dot(c.slope, c.slot == kInputSlot ? inputs[c.stage] : state.template block<3>(0));
      return;
    }
    const auto offset = c.slot == kRateSlot ? rate(state) : Motion::offset(state, c.datum);
    if (c.bound > 0) {  // squared, so that it is smooth at the centre; its Hessian is 1 / radius
      c.value = (dot(offset, offset) - c.bound * c.bound) / (2 * c.bound);
      c.slope = 1 / c.bound * offset;
    } else {
      const double length = std::sqrt(dot(offset, offset)) + 1e-300;
      c.value = -c.bound - length;
      c.slope = -1 / length * offset;
    }
  }
};
