// One subproblem of a local problem, translation or rotation: its cost and constraints along a roll-out.
#pragma once

#include <algorithm>
#include <vector>

#include "riccati.hpp"

// The numbers in a whole state and a whole input, as Python packs them.
constexpr int kStateSize = 13;
constexpr int kInputSize = 6;

// A stage has nine local coordinates, in three slots of three.
constexpr int kPoseSlot = 0;
constexpr int kRateSlot = 3;
constexpr int kInputSlot = 6;

constexpr int kMaxStoppingPasses = 8;       // Newton steps on the last input, to bring a plan to rest
constexpr double kSquaredRestRate = 1e-26;  // a squared rate up to this counts as rest
constexpr double kUndrivenPenalty = 1e24;   // multiplies the input weight of an axis that cannot be driven

// A constraint `value` <= 0 on one slot of one stage, with its variables of the interior-point method.
struct Constraint {
  enum Shape { kBall, kPlane };

  Shape shape;
  int stage;
  int slot;
  const double* centre_or_normal;  // a ball's centre, or a plane's normal; null for a ball on the rate
  double bound;                    // a plane's offset; or a ball's radius, negative to keep outside
  double scale;                    // how far the value can change in one solve
  double leeway;                   // the largest value that still counts as feasible

  double value = 0;
  double slack = 0;
  double multiplier = 0;
  double slack_step = 0;
  double multiplier_step = 0;
  Vector<3> gradient{};  // of the value, by the slot's coordinates

  bool is_convex_ball() const { return shape == kBall && bound > 0; }
};

// What a plan that follows a moving reference is compared with, beside the poses of its targets.
struct Following {
  const double* shares = nullptr;  // (H,) of the weights, for input k and state k; null if nothing is followed
  const double* inputs = nullptr;  // (H, 6), which cost nothing
};

// The cost and the limits of one subproblem, as solver/kernel.py packs them.
struct Settings {
  int horizon;
  int max_iterations;
  bool ends_at_rest;  // otherwise the plan has a terminal cost
  double rate_weight;
  double input_weight;
  double slew_weight;      // on the change of the input from stage to stage
  double resting_stages;   // how many stages the last pose counts for, in a plan that ends at rest
  double accuracy;         // the share of the cost that may be left to gain
  Vector<3> input_limits;  // zero on an axis that the vehicle cannot drive
  Vector<3> feedforward;   // the input that costs nothing
  Vector<3> previous_input;
  Matrix<6, 6> terminal_matrix;
  int target_count;
  const double* target_weights;  // (target_count,)
  const double* targets;         // (target_count, H + 1, 13)
  Following following;
};

// The nonlinear program of one subproblem, evaluated at its present `inputs`. N is as for `Stage`.
template <class Motion, int N>
struct Program {
  using State = typename Motion::State;

  const Motion& motion;
  const Settings& settings;
  std::vector<Constraint>& constraints;
  State start;
  std::vector<Vector<3>> inputs;

  std::vector<State> states{inputs.size()};  // state k follows input k
  std::vector<Stage<N>> stages{inputs.size()};
  std::vector<Vector<9>> gradients{inputs.size()};  // of the cost, by each stage's local coordinates
  Matrix<6, 6> terminal_hessian{};
  double cost = 0;
  double terminal_value = 0;

  // Rolls the inputs out, and sets the cost, its gradient, and the constraints' values and gradients.
  void evaluate() {
    roll_out();
    cost = 0;
    std::fill(gradients.begin(), gradients.end(), Vector<9>{});
    for (int k = 0; k < settings.horizon; ++k) add_stage_cost(k);
    if (!settings.ends_at_rest) add_terminal_cost();
    for (auto& constraint : constraints) evaluate_constraint(constraint);
  }

  // Puts the linearised motion and the Gauss-Newton model of the cost into the stages.
  void build_quadratic_model() {
    double pose_weight = 0;
    for (int m = 0; m < settings.target_count; ++m) pose_weight += settings.target_weights[m];

    for (int k = 0; k < settings.horizon; ++k) {
      auto& stage = stages[k];
      const bool is_last = k == settings.horizon - 1;
      // `roll_out` has linearised the stage that comes to rest.
      if (!(settings.ends_at_rest && is_last)) motion.linearise(state_before(k), inputs[k], stage.a, stage.b);

      stage.state_hessian = is_last ? terminal_hessian : Matrix<6, 6>{};
      for (int i = 0; i < 3; ++i) {
        stage.state_hessian(kPoseSlot + i, kPoseSlot + i) += 2 * pose_stages(k) * pose_weight;
        stage.state_hessian(kRateSlot + i, kRateSlot + i) += is_last ? 0 : 2 * share(k) * settings.rate_weight;
        // An axis that a planar vehicle cannot drive is decoupled from the rest, and is made too costly to use.
        const double penalty = settings.input_limits[i] > 0 || is_last ? 1 : kUndrivenPenalty;
        stage.input_hessian[i] = 2 * share(k) * settings.input_weight * penalty;
      }
      stage.gradient = gradients[k];
    }
  }

  // Moves the inputs by the given share of the stages' step, and evaluates the program there.
  void advance(double step_size) {
    for (int k = 0; k < settings.horizon; ++k) inputs[k] += step_size * stages[k].step.template block<3>(kInputSlot);
    evaluate();
  }

  bool is_feasible() const {
    const auto is_met = [](const Constraint& constraint) { return constraint.value <= constraint.leeway; };
    return std::all_of(constraints.begin(), constraints.end(), is_met);
  }

 private:
  static Vector<3> rate(const State& state) { return state.template block<3>(Motion::kPoseSize); }

  const State& state_before(int k) const { return k > 0 ? states[k - 1] : start; }

  // Returns the share of the weights that stage k has.
  double share(int k) const { return settings.following.shares ? settings.following.shares[k] : 1.0; }

  // Returns how many stages the pose terms of stage k count for.
  double pose_stages(int k) const {
    if (k < settings.horizon - 1) return share(k);
    return share(k) * settings.ends_at_rest * settings.resting_stages;
  }

  // Returns the pose that target m sets for stage k.
  const double* target(int m, int k) const {
    return settings.targets + (m * (settings.horizon + 1) + k + 1) * kStateSize + Motion::kFirstState;
  }

  // Returns the rate that costs nothing at stage k. That is the first target's if it is followed, and otherwise rest.
  Vector<3> free_rate(int k) const {
    if (!settings.following.shares) return {};
    const double* first = target(0, k) + Motion::kPoseSize;
    return {{first[0], first[1], first[2]}};
  }

  // Returns the input that costs nothing at stage k.
  Vector<3> free_input(int k) const {
    if (!settings.following.shares) return settings.feedforward;
    const double* first = settings.following.inputs + k * kInputSize + Motion::kFirstInput;
    return {{first[0], first[1], first[2]}};
  }

  // Sets the states from the inputs. In a plan that ends at rest, it corrects the last input until the plan does.
  void roll_out() {
    for (int k = 0; k < settings.horizon; ++k) states[k] = motion.step(state_before(k), inputs[k]);
    if (!settings.ends_at_rest) return;

    const int last = settings.horizon - 1;
    motion.linearise(state_before(last), inputs[last], stages[last].a, stages[last].b);
    for (int pass = 0; pass < kMaxStoppingPasses; ++pass) {
      const auto final_rate = rate(states[last]);
      if (!(dot(final_rate, final_rate) > kSquaredRestRate)) break;
      const auto rate_by_input = stages[last].b.template block<3, 3>(kRateSlot);
      inputs[last] = inputs[last] - inverse(rate_by_input) * final_rate;
      states[last] = motion.step(state_before(last), inputs[last]);
    }
  }

  // Adds weight |error|^2 to the cost, and its gradient to one slot of stage k.
  void add_square(int k, int slot, double weight, const Vector<3>& error) {
    cost += weight * dot(error, error);
    gradients[k].add(slot, 0, 2 * weight * error);
  }

  void add_stage_cost(int k) {
    for (int m = 0; m < settings.target_count; ++m) {
      const double weight = pose_stages(k) * settings.target_weights[m];
      add_square(k, kPoseSlot, weight, Motion::offset(states[k], target(m, k)));
    }
    const bool is_last = k == settings.horizon - 1;
    add_square(k, kRateSlot, is_last ? 0 : share(k) * settings.rate_weight, rate(states[k]) - free_rate(k));
    add_square(k, kInputSlot, share(k) * settings.input_weight, inputs[k] - free_input(k));

    const auto input_change = inputs[k] - (k > 0 ? inputs[k - 1] : settings.previous_input);
    add_square(k, kInputSlot, settings.slew_weight, input_change);
    if (k > 0) gradients[k - 1].add(kInputSlot, 0, -2 * settings.slew_weight * input_change);
  }

  // Adds e' P e, where e is the last state's error against the first target.
  void add_terminal_cost() {
    const int last = settings.horizon - 1;
    Vector<6> error;
    error.add(kPoseSlot, 0, Motion::offset(states[last], target(0, last)));
    error.add(kRateSlot, 0, rate(states[last]));
    Matrix<6, 6> jacobian;
    jacobian.add(kPoseSlot, kPoseSlot, Motion::offset_jacobian(error.block<3>(kPoseSlot)));
    jacobian.add(kRateSlot, kRateSlot, identity<3>());

    const auto weighted_error = settings.terminal_matrix * error;
    terminal_value = dot(error, weighted_error);
    cost += terminal_value;
    gradients[last].add(0, 0, 2.0 * transposed_product(jacobian, weighted_error));
    terminal_hessian = 2.0 * transposed_product(jacobian, settings.terminal_matrix * jacobian);
  }

  // Sets the value and the gradient of one constraint.
  void evaluate_constraint(Constraint& constraint) const {
    const auto& state = states[constraint.stage];
    if (constraint.shape == Constraint::kPlane) {
      const double* normal = constraint.centre_or_normal;
      const auto point = constraint.slot == kInputSlot ? inputs[constraint.stage] : state.template block<3>(0);
      constraint.gradient = {{-normal[0], -normal[1], -normal[2]}};
      constraint.value = constraint.bound + dot(constraint.gradient, point);
      return;
    }

    const auto offset = constraint.slot == kRateSlot ? rate(state) : Motion::offset(state, constraint.centre_or_normal);
    const double radius = constraint.bound;
    if (radius > 0) {  // squared, so that it is smooth at the centre; its Hessian is 1 / radius
      constraint.value = (dot(offset, offset) - radius * radius) / (2 * radius);
      constraint.gradient = 1 / radius * offset;
    } else {
      const double distance = length(offset) + kTiny;
      constraint.value = -radius - distance;
      constraint.gradient = -1 / distance * offset;
    }
  }
};
