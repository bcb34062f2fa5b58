// A linear-quadratic problem over the horizon, solved in time proportional to its length.
#pragma once

#include <vector>

#include "matrix.hpp"

// Stage k holds input k and the state that it leads to. With N = 9 the state also carries that input, for a slew cost.
template <int N>
struct Stage {
  Matrix<6, 6> a;
  Matrix<6, 3> b;
  Matrix<6, 6> state_hessian;
  Vector<3> input_hessian;  // its diagonal
  Vector<9> gradient;       // by the state, then by the input
  Vector<9> step;           // the solution, likewise

  Matrix<3, N> gain, coupling;
  Matrix<3, 3> input_inverse;
  Vector<3> feedforward;

  // B' m, where B is `b` above the identity that carries the input.
  template <int C>
  Matrix<3, C> by_input(const Matrix<N, C>& m) const {
    auto product = inner(b, m.template block<6, C>(0));
    if constexpr (N > 6) product += m.template block<3, C>(6);
    return product;
  }
};

// If `rests`, the last input is not free: it keeps the final rate as it is.
template <int N>
void factorise(std::vector<Stage<N>>& stages, double slew, bool rests) {
  Matrix<N, N> value;
  for (auto stage = stages.rbegin(); stage != stages.rend(); ++stage) {
    value.add(0, 0, stage->state_hessian);
    const auto driven = stage->by_input(value);
    const auto mixed = driven.template block<3, 6>(0);
    auto by_inputs = mixed * stage->b;
    if constexpr (N > 6) by_inputs = by_inputs + driven.template block<3, 3>(0, 6) + identity<3>(2 * slew);
    for (int i = 0; i < 3; ++i) by_inputs(i, i) += stage->input_hessian[i];
    stage->coupling = padded<3, N>(mixed * stage->a);
    value = padded<N, N>(inner(stage->a, value.template block<6, 6>(0) * stage->a));
    if constexpr (N > 6) {
      stage->coupling.add(0, 6, identity<3>(-2 * slew));
      value.add(6, 6, identity<3>(2 * slew));
    }
    if (rests && stage == stages.rbegin()) {
      stage->input_inverse = {};
      stage->gain = -1.0 * inverse(stage->b.template block<3, 3>(3)) * padded<3, N>(stage->a.template block<3, 6>(3));
      value += inner(stage->gain, by_inputs * stage->gain + stage->coupling);
    } else {
      stage->input_inverse = -1.0 * inverse(by_inputs);
      stage->gain = stage->input_inverse * stage->coupling;
    }
    value += inner(stage->coupling, stage->gain);
    for (int i = 0; i < N; ++i)
      for (int j = 0; j < i; ++j) value(i, j) = value(j, i) = 0.5 * (value(i, j) + value(j, i));
  }
}

// Sets each stage's `step` from its `gradient`, after `factorise`.
template <int N>
void solve(std::vector<Stage<N>>& stages) {
  Vector<N> value;
  for (auto stage = stages.rbegin(); stage != stages.rend(); ++stage) {
    value.add(0, 0, stage->gradient.template block<6>(0));
    const auto by_input = stage->gradient.template block<3>(6) + stage->by_input(value);
    stage->feedforward = stage->input_inverse * by_input;
    value = padded<N, 1>(inner(stage->a, value.template block<6>(0))) + inner(stage->gain, by_input);
  }
  Vector<N> state;
  for (auto& stage : stages) {
    const auto input = stage.feedforward + stage.gain * state;
    stage.step = padded<9, 1>(stage.a * state.template block<6>(0) + stage.b * input);
    stage.step.add(6, 0, input);
    state = stage.step.template block<N>(0);
  }
}
