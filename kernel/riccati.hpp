// A linear-quadratic problem over the horizon, solved by Riccati recursion in time proportional to its length.
#pragma once

#include <vector>

#include "matrix.hpp"

// One stage of the linear-quadratic problem: input k, and the state that it leads to.
// N is the size of the state: 6, or 9 if the state also carries that input, which a slew cost needs.
template <int N>
struct Stage {
  // The problem. The state is `a` times the state before, plus `b` times the input.
  Matrix<6, 6> a;
  Matrix<6, 3> b;
  Matrix<6, 6> state_hessian;
  Vector<3> input_hessian;  // its diagonal
  Vector<9> gradient;       // by the state, then by the input

  // The solution: the change of the state, then of the input.
  Vector<9> step;

  // The optimal input is `feedforward` plus `gain` times the state before.
  Matrix<3, N> gain;
  Matrix<3, N> cross_hessian;    // of the cost to go, by the input and the state before
  Matrix<3, 3> negated_inverse;  // of the Hessian of the cost to go by the input
  Vector<3> feedforward;

  // Returns B' m, where B is `b` above the identity that carries the input.
  template <int C>
  Matrix<3, C> b_transposed_times(const Matrix<N, C>& m) const {
    auto product = transposed_product(b, m.template block<6, C>(0));
    if constexpr (N > 6) product += m.template block<3, C>(6);
    return product;
  }
};

// Removes the asymmetry that rounding leaves.
template <int N>
void symmetrise(Matrix<N, N>& matrix) {
  for (int i = 0; i < N; ++i) {
    for (int j = 0; j < i; ++j) {
      const double mean = 0.5 * (matrix(i, j) + matrix(j, i));
      matrix(i, j) = mean;
      matrix(j, i) = mean;
    }
  }
}

// Runs the backward recursion on the Hessians, and sets each stage's gain.
// If the plan `ends_at_rest`, the last input is not free: it keeps the final rate as it is.
template <int N>
void factorise(std::vector<Stage<N>>& stages, double slew_weight, bool ends_at_rest) {
  Matrix<N, N> cost_to_go;  // its Hessian, P
  for (auto stage = stages.rbegin(); stage != stages.rend(); ++stage) {
    cost_to_go.add(0, 0, stage->state_hessian);
    const auto driven = stage->b_transposed_times(cost_to_go);  // B' P
    const auto driven_by_state = driven.template block<3, 6>(0);

    auto input_hessian = driven_by_state * stage->b;  // B' P B + R
    if constexpr (N > 6) {
      input_hessian = input_hessian + driven.template block<3, 3>(0, 6) + identity<3>(2 * slew_weight);
    }
    for (int i = 0; i < 3; ++i) input_hessian(i, i) += stage->input_hessian[i];

    stage->cross_hessian = padded<3, N>(driven_by_state * stage->a);
    cost_to_go = padded<N, N>(transposed_product(stage->a, cost_to_go.template block<6, 6>(0) * stage->a));
    if constexpr (N > 6) {
      stage->cross_hessian.add(0, 6, identity<3>(-2 * slew_weight));
      cost_to_go.add(6, 6, identity<3>(2 * slew_weight));
    }

    if (ends_at_rest && stage == stages.rbegin()) {
      const auto rate_by_input = stage->b.template block<3, 3>(3);
      const auto rate_by_state = stage->a.template block<3, 6>(3);
      stage->negated_inverse = {};
      stage->gain = -1.0 * inverse(rate_by_input) * padded<3, N>(rate_by_state);
      cost_to_go += transposed_product(stage->gain, input_hessian * stage->gain + stage->cross_hessian);
    } else {
      stage->negated_inverse = -1.0 * inverse(input_hessian);
      stage->gain = stage->negated_inverse * stage->cross_hessian;
    }
    cost_to_go += transposed_product(stage->cross_hessian, stage->gain);
    symmetrise(cost_to_go);
  }
}

// Sets each stage's `step` from its `gradient`. Call `factorise` first.
template <int N>
void solve(std::vector<Stage<N>>& stages) {
  // Backward: the gradient of the cost to go gives each stage's feedforward.
  Vector<N> cost_to_go;
  for (auto stage = stages.rbegin(); stage != stages.rend(); ++stage) {
    cost_to_go.add(0, 0, stage->gradient.template block<6>(0));
    const auto by_input = stage->gradient.template block<3>(6) + stage->b_transposed_times(cost_to_go);
    const auto by_state = transposed_product(stage->a, cost_to_go.template block<6>(0));
    stage->feedforward = stage->negated_inverse * by_input;
    cost_to_go = padded<N, 1>(by_state) + transposed_product(stage->gain, by_input);
  }

  // Forward: fly the optimal inputs from the present state, which does not change.
  Vector<N> state;
  for (auto& stage : stages) {
    const auto input = stage.feedforward + stage.gain * state;
    stage.step = padded<9, 1>(stage.a * state.template block<6>(0) + stage.b * input);
    stage.step.add(6, 0, input);
    state = stage.step.template block<N>(0);
  }
}
