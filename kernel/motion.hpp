// The dynamics of translation and of rotation. Each has six local coordinates a stage: the pose (a position, or a turn
// in the body frame) and its rate.
//
// This repeats model/dynamics.py. Plans are rolled out and checked by that, so an error here can only cost progress.
#pragma once

#include "dual.hpp"
#include "matrix.hpp"

// The linear dynamics of position and velocity over one sample: x' = a x + b u.
struct Translation {
  static constexpr int kPoseSize = 3;
  static constexpr int kFirstState = 0;  // where its numbers begin in a whole state
  static constexpr int kFirstInput = 0;  // and in a whole input
  using State = Vector<6>;

  Matrix<6, 6> a;
  Matrix<6, 3> b;

  State step(const State& state, const Vector<3>& input) const { return a * state + b * input; }

  // Sets the Jacobians of `step`.
  void linearise(const State&, const Vector<3>&, Matrix<6, 6>& by_state, Matrix<6, 3>& by_input) const {
    by_state = a;
    by_input = b;
  }

  // Returns the position of a state, relative to `centre`.
  static Vector<3> offset(const State& state, const double* centre) {
    return {{state[0] - centre[0], state[1] - centre[1], state[2] - centre[2]}};
  }

  // Returns the Jacobian of `offset` by the pose.
  static Matrix<3, 3> offset_jacobian(const Vector<3>&) { return identity<3>(); }
};

// The dynamics of a rigid body's attitude over one sample. A state is a quaternion x y z w, and then the body rates.
struct Rotation {
  static constexpr int kPoseSize = 4;
  static constexpr int kFirstState = 6;  // where its numbers begin in a whole state
  static constexpr int kFirstInput = 3;  // and in a whole input
  using State = Vector<7>;

  double sample_time;  // s
  Vector<3> inertia;   // the principal moments, kg m^2
  int substeps;        // of Runge-Kutta; 0 for the paper's semi-implicit step

  State step(const State& state, const Vector<3>& input) const { return {integrate(state.data, input.data)}; }

  // Sets the Jacobians of `step`, in local coordinates.
  void linearise(const State& state, const Vector<3>& input, Matrix<6, 6>& by_state, Matrix<6, 3>& by_input) const {
    std::array<Dual, 7> dual_state;
    std::array<Dual, 3> dual_torque;
    const auto tangents_before = tangents(state[0], state[1], state[2], state[3]);
    for (int i = 0; i < 7; ++i) dual_state[i] = state[i];
    for (int i = 0; i < 3; ++i) {
      for (int row = 0; row < 4; ++row) dual_state[row].gradient[i] = 0.5 * tangents_before(row, i);
      dual_state[4 + i].gradient[3 + i] = 1;
      dual_torque[i] = input[i];
      dual_torque[i].gradient[6 + i] = 1;
    }

    const auto next = integrate(dual_state, dual_torque);
    Matrix<7, 9> jacobian;
    for (int i = 0; i < 7; ++i) jacobian.add(i, 0, Matrix<1, 9>{next[i].gradient.data});

    // The quaternion's four rows become the three of a turn in the body frame.
    const auto tangents_after = tangents(next[0].value, next[1].value, next[2].value, next[3].value);
    Matrix<6, 9> local_jacobian;
    local_jacobian.add(0, 0, 2.0 * transposed_product(tangents_after, jacobian.block<4, 9>(0)));
    local_jacobian.add(3, 0, jacobian.block<3, 9>(4));
    by_state = local_jacobian.block<6, 6>(0);
    by_input = local_jacobian.block<6, 3>(0, 6);
  }

  // Returns Log(C' R), the rotation vector from the quaternion `centre` to the attitude of a state.
  static Vector<3> offset(const State& state, const double* centre) {
    const Vector<4> attitude = state.block<4>(0);
    const Vector<3> vector_part = transposed_product(tangents(centre[0], centre[1], centre[2], centre[3]), attitude);
    const double scalar_part = dot(Vector<4>{{centre[0], centre[1], centre[2], centre[3]}}, attitude);
    const double sine = length(vector_part);
    const double angle = std::copysign(2.0, scalar_part) * std::atan2(sine, std::abs(scalar_part));
    return angle / (sine + kTiny) * vector_part;
  }

  // Returns the Jacobian of `offset` by the pose, which is the inverse right Jacobian of Log.
  static Matrix<3, 3> offset_jacobian(const Vector<3>& turn) {
    const double angle = length(turn);
    double second_order = 1.0 / 12;  // its limit at zero
    if (!(angle < kSmallAngle)) second_order = 1 / (angle * angle) - 1 / (2 * angle * std::tan(angle / 2));
    const Matrix<3, 3> hat{{0, -turn[2], turn[1], turn[2], 0, -turn[0], -turn[1], turn[0], 0}};
    return identity<3>() + 0.5 * hat + second_order * (hat * hat);
  }

 private:
  static constexpr double kSmallAngle = 1e-4;        // rad, below which the formula above cancels badly
  static constexpr double kTinySquaredRate = 1e-40;  // keeps the angular speed differentiable at rest

  // Returns the three quaternions q e_i, along which q moves when the body turns.
  static Matrix<4, 3> tangents(double x, double y, double z, double w) {
    return {{w, -z, y, z, w, -x, -y, x, w, -x, -y, -z}};
  }

  // Returns the time derivative of a state: the quaternion's kinematics, and then Euler's equations.
  template <class T>
  std::array<T, 7> derivative(const std::array<T, 7>& state, const std::array<T, 3>& torque) const {
    const auto& [x, y, z, w, p, q, r] = state;
    const auto [a, b, c] = inertia.data;
    return {
        0.5 * (w * p + y * r - z * q),
        0.5 * (w * q + z * p - x * r),
        0.5 * (w * r + x * q - y * p),
        -0.5 * (x * p + y * q + z * r),
        (1 / a) * (torque[0] - (c - b) * (q * r)),
        (1 / b) * (torque[1] - (a - c) * (r * p)),
        (1 / c) * (torque[2] - (b - a) * (p * q)),
    };
  }

  // Returns state + seconds * slope.
  template <class T>
  static std::array<T, 7> advanced(std::array<T, 7> state, double seconds, const std::array<T, 7>& slope) {
    for (int i = 0; i < 7; ++i) state[i] = state[i] + seconds * slope[i];
    return state;
  }

  // Returns the state one sample later, with a unit quaternion. T is double, or Dual for the derivatives too.
  template <class T>
  std::array<T, 7> integrate(std::array<T, 7> state, const std::array<T, 3>& torque) const {
    using std::cos, std::sin, std::sqrt;
    for (int substep = 0; substep < substeps; ++substep) {
      const double h = sample_time / substeps;
      const auto k1 = derivative(state, torque);
      const auto k2 = derivative(advanced(state, h / 2, k1), torque);
      const auto k3 = derivative(advanced(state, h / 2, k2), torque);
      const auto k4 = derivative(advanced(state, h, k3), torque);
      state = advanced(state, h / 6, k1);
      state = advanced(state, h / 3, k2);
      state = advanced(state, h / 3, k3);
      state = advanced(state, h / 6, k4);
    }

    if (substeps == 0) {  // the rates take an Euler step, and the body then turns at the new rates
      const auto old_slope = derivative(state, torque);
      for (int i = 4; i < 7; ++i) state[i] = state[i] + sample_time * old_slope[i];
      const T speed = sqrt(state[4] * state[4] + state[5] * state[5] + state[6] * state[6] + T(kTinySquaredRate));
      const T sine = 2.0 * (sin(0.5 * sample_time * speed) / speed);
      const T cosine = cos(0.5 * sample_time * speed);
      const auto new_slope = derivative(state, torque);
      for (int i = 0; i < 4; ++i) state[i] = cosine * state[i] + sine * new_slope[i];
    }

    const T squared_norm = state[0] * state[0] + state[1] * state[1] + state[2] * state[2] + state[3] * state[3];
    const T scale = T(1.0) / sqrt(squared_norm);
    for (int i = 0; i < 4; ++i) state[i] = scale * state[i];
    return state;
  }
};
