// Translation and rotation, each with six local coordinates a stage: the pose (position, or a body-frame turn) and its
// rate. This repeats model/dynamics.py. Plans are rolled out and checked by that, so an error here can only cost progress.
#pragma once

#include "matrix.hpp"

struct Translation {
  static constexpr int kPose = 3, kFirstState = 0, kFirstInput = 0;
  static constexpr bool kLinear = true;
  using State = Vector<6>;

  Matrix<6, 6> a;
  Matrix<6, 3> b;

  State step(const State& state, const Vector<3>& input) const { return a * state + b * input; }
  void linearise(const State&, const Vector<3>&, Matrix<6, 6>& by_state, Matrix<6, 3>& by_input) const {
    by_state = a;
    by_input = b;
  }
  static Vector<3> offset(const State& state, const double* centre) {
    return {{state[0] - centre[0], state[1] - centre[1], state[2] - centre[2]}};
  }
  static Matrix<3, 3> offset_slope(const Vector<3>&) { return identity<3>(); }
};

// A number with its derivatives by the six local coordinates and the three inputs.
struct Dual {
  double value = 0;
  Vector<9> slope;

  Dual(double constant = 0) : value(constant) {}
  Dual(double v, const Vector<9>& s) : value(v), slope(s) {}
  friend Dual operator+(const Dual& a, const Dual& b) { return {a.value + b.value, a.slope + b.slope}; }
  friend Dual operator-(const Dual& a, const Dual& b) { return {a.value - b.value, a.slope - b.slope}; }
  friend Dual operator*(double a, const Dual& b) { return {a * b.value, a * b.slope}; }
  friend Dual operator*(const Dual& a, const Dual& b) { return {a.value * b.value, a.value * b.slope + b.value * a.slope}; }
  friend Dual operator/(const Dual& a, const Dual& b) { return a * Dual{1 / b.value, -1 / (b.value * b.value) * b.slope}; }
  friend Dual sqrt(const Dual& a) { return {std::sqrt(a.value), 0.5 / std::sqrt(a.value) * a.slope}; }
  friend Dual sin(const Dual& a) { return {std::sin(a.value), std::cos(a.value) * a.slope}; }
  friend Dual cos(const Dual& a) { return {std::cos(a.value), -std::sin(a.value) * a.slope}; }
};

struct Rotation {
  static constexpr int kPose = 4, kFirstState = 6, kFirstInput = 3;
  static constexpr bool kLinear = false;
  using State = Vector<7>;

  double sample_time;
  Vector<3> inertia;
  int substeps;  // of Runge-Kutta; 0 for the paper's semi-implicit step

  template <class T>
  std::array<T, 7> rates(const std::array<T, 7>& state, const std::array<T, 3>& torque) const {
    const auto& [x, y, z, w, p, q, r] = state;
    const auto [a, b, c] = inertia.data;
    return {0.5 * (w * p + y * r - z * q), 0.5 * (w * q + z * p - x * r), 0.5 * (w * r + x * q - y * p),
            -0.5 * (x * p + y * q + z * r), (1 / a) * (torque[0] - (c - b) * (q * r)),
            (1 / b) * (torque[1] - (a - c) * (r * p)), (1 / c) * (torque[2] - (b - a) * (p * q))};
  }

  template <class T>
  std::array<T, 7> turn(std::array<T, 7> state, const std::array<T, 3>& torque) const {
    using std::cos, std::sin, std::sqrt;
    const auto moved = [](std::array<T, 7> from, double span, const std::array<T, 7>& rate) {
      for (int i = 0; i < 7; ++i) from[i] = from[i] + span * rate[i];
      return from;
    };
    for (int substep = 0; substep < substeps; ++substep) {
      const double h = sample_time / substeps;
      const auto k1 = rates(state, torque), k2 = rates(moved(state, h / 2, k1), torque);
      const auto k3 = rates(moved(state, h / 2, k2), torque), k4 = rates(moved(state, h, k3), torque);
      state = moved(moved(moved(moved(state, h / 6, k1), h / 3, k2), h / 3, k3), h / 6, k4);
    }
    if (!substeps) {
      const auto spin_up = rates(state, torque);
      for (int i = 4; i < 7; ++i) state[i] = state[i] + sample_time * spin_up[i];
      const T speed = sqrt(state[4] * state[4] + state[5] * state[5] + state[6] * state[6] + T(1e-40));
      const T sine = 2.0 * (sin(0.5 * sample_time * speed) / speed), cosine = cos(0.5 * sample_time * speed);
      const auto spin = rates(state, torque);
      for (int i = 0; i < 4; ++i) state[i] = cosine * state[i] + sine * spin[i];
    }
    const T scale = T(1.0) / sqrt(state[0] * state[0] + state[1] * state[1] + state[2] * state[2] + state[3] * state[3]);
    for (int i = 0; i < 4; ++i) state[i] = scale * state[i];
    return state;
  }

  State step(const State& state, const Vector<3>& input) const { return {turn(state.data, input.data)}; }

  // The three quaternions q e_i, along which q moves when the body turns.
  static Matrix<4, 3> tangents(double x, double y, double z, double w) { return {{w, -z, y, z, w, -x, -y, x, w, -x, -y, -z}}; }

  void linearise(const State& state, const Vector<3>& input, Matrix<6, 6>& by_state, Matrix<6, 3>& by_input) const {
    std::array<Dual, 7> seeded;
    std::array<Dual, 3> torque;
    const auto before = tangents(state[0], state[1], state[2], state[3]);
    for (int i = 0; i < 7; ++i) seeded[i] = state[i];
    for (int i = 0; i < 3; ++i) {
      for (int row = 0; row < 4; ++row) seeded[row].slope[i] = 0.5 * before(row, i);
      torque[i] = input[i];
      seeded[4 + i].slope[3 + i] = torque[i].slope[6 + i] = 1;
    }
    const auto next = turn(seeded, torque);
    Matrix<7, 9> slopes;
    for (int i = 0; i < 7; ++i) slopes.add(i, 0, Matrix<1, 9>{next[i].slope.data});
    Matrix<6, 9> local;
    local.add(0, 0, 2.0 * inner(tangents(next[0].value, next[1].value, next[2].value, next[3].value), slopes.block<4, 9>(0)));
    local.add(3, 0, slopes.block<3, 9>(4));
    by_state = local.block<6, 6>(0);
    by_input = local.block<6, 3>(0, 6);
  }

  // Log(C' R)
  static Vector<3> offset(const State& state, const double* c) {
    const Vector<4> attitude = state.block<4>(0);
    const Vector<3> vector = inner(tangents(c[0], c[1], c[2], c[3]), attitude);
    const double scalar = dot(Vector<4>{{c[0], c[1], c[2], c[3]}}, attitude), sine = std::sqrt(dot(vector, vector));
    return std::copysign(2.0, scalar) * std::atan2(sine, std::abs(scalar)) / (sine + 1e-300) * vector;
  }

  // The inverse right Jacobian of Log.
  static Matrix<3, 3> offset_slope(const Vector<3>& e) {
    const double angle = std::sqrt(dot(e, e));
    const double second = angle < 1e-4 ? 1.0 / 12 : 1 / (angle * angle) - 1 / (2 * angle * std::tan(angle / 2));
    const Matrix<3, 3> hat{{0, -e[2], e[1], e[2], 0, -e[0], -e[1], e[0], 0}};
    return identity<3>() + 0.5 * hat + second * (hat * hat);
  }
};
