// Forward-mode automatic differentiation, for the Jacobians of one sample of rotation.
#pragma once

#include "matrix.hpp"

// A number with its derivatives by the six local coordinates and the three inputs.
struct Dual {
  double value = 0;
  Vector<9> gradient;

  Dual(double constant = 0) : value(constant) {}
  Dual(double number, const Vector<9>& derivatives) : value(number), gradient(derivatives) {}

  friend Dual operator+(const Dual& a, const Dual& b) { return {a.value + b.value, a.gradient + b.gradient}; }
  friend Dual operator-(const Dual& a, const Dual& b) { return {a.value - b.value, a.gradient - b.gradient}; }
  friend Dual operator*(double a, const Dual& b) { return {a * b.value, a * b.gradient}; }
  friend Dual operator*(const Dual& a, const Dual& b) {
    return {a.value * b.value, a.value * b.gradient + b.value * a.gradient};
  }
  friend Dual operator/(const Dual& a, const Dual& b) {
    const Dual reciprocal{1 / b.value, -1 / (b.value * b.value) * b.gradient};
    return a * reciprocal;
  }
  friend Dual sqrt(const Dual& a) { return {std::sqrt(a.value), 0.5 / std::sqrt(a.value) * a.gradient}; }
  friend Dual sin(const Dual& a) { return {std::sin(a.value), std::cos(a.value) * a.gradient}; }
  friend Dual cos(const Dual& a) { return {std::cos(a.value), -std::sin(a.value) * a.gradient}; }
};
