// Small matrices of fixed size, row by row. Eigen would do, but pip users have only a compiler.
#pragma once

#include <array>
#include <cmath>

constexpr double kTiny = 1e-300;  // added to a divisor that may be zero

// A dense matrix of fixed size, which starts as zero.
template <int Rows, int Columns>
struct Matrix {
  std::array<double, Rows * Columns> data{};

  double& operator()(int row, int column) { return data[row * Columns + column]; }
  double operator()(int row, int column) const { return data[row * Columns + column]; }
  double& operator[](int index) { return data[index]; }
  double operator[](int index) const { return data[index]; }

  Matrix& operator+=(const Matrix& other) {
    for (int i = 0; i < Rows * Columns; ++i) data[i] += other.data[i];
    return *this;
  }
  friend Matrix operator+(Matrix a, const Matrix& b) { return a += b; }
  friend Matrix operator-(Matrix a, const Matrix& b) { return a += -1.0 * b; }
  friend Matrix operator*(double factor, Matrix a) {
    for (double& entry : a.data) entry *= factor;
    return a;
  }

  // Returns a copy of the R x C block whose top left corner is at (row, column).
  template <int R, int C = 1>
  Matrix<R, C> block(int row, int column = 0) const {
    Matrix<R, C> part;
    for (int i = 0; i < R; ++i)
      for (int j = 0; j < C; ++j) part(i, j) = (*this)(row + i, column + j);
    return part;
  }

  // Adds `part` to the block whose top left corner is at (row, column).
  template <int R, int C>
  void add(int row, int column, const Matrix<R, C>& part) {
    for (int i = 0; i < R; ++i)
      for (int j = 0; j < C; ++j) (*this)(row + i, column + j) += part(i, j);
  }
};

template <int Size>
using Vector = Matrix<Size, 1>;

// Returns the matrix whose row i is the sum over k of weight(i, k) times row k of `b`.
// It works on two columns at once, because compilers do not find that vectorisation by themselves.
template <int R, int K, int C, class Weight>
Matrix<R, C> combine_rows(Weight weight, const Matrix<K, C>& b) {
  using Pair = double __attribute__((vector_size(16), aligned(8), may_alias));
  const auto pair = [&](int k, int j) { return *reinterpret_cast<const Pair*>(&b.data[k * C + j]); };
  Matrix<R, C> product;
  for (int i = 0; i < R; ++i) {
    for (int j = 0; j + 1 < C; j += 2) {
      Pair sum = weight(i, 0) * pair(0, j);
      for (int k = 1; k < K; ++k) sum += weight(i, k) * pair(k, j);
      *reinterpret_cast<Pair*>(&product(i, j)) = sum;
    }
    if constexpr (C % 2) {
      double sum = weight(i, 0) * b(0, C - 1);
      for (int k = 1; k < K; ++k) sum += weight(i, k) * b(k, C - 1);
      product(i, C - 1) = sum;
    }
  }
  return product;
}

template <int R, int K, int C>
Matrix<R, C> operator*(const Matrix<R, K>& a, const Matrix<K, C>& b) {
  return combine_rows<R>([&](int i, int k) { return a(i, k); }, b);
}

// Returns a' b.
template <int K, int R, int C>
Matrix<R, C> transposed_product(const Matrix<K, R>& a, const Matrix<K, C>& b) {
  return combine_rows<R>([&](int i, int k) { return a(k, i); }, b);
}

template <int Size>
double dot(const Vector<Size>& a, const Vector<Size>& b) {
  return transposed_product(a, b)[0];
}

template <int Size>
double length(const Vector<Size>& vector) {
  return std::sqrt(dot(vector, vector));
}

// Returns the identity matrix times `diagonal`.
template <int Size>
Matrix<Size, Size> identity(double diagonal = 1.0) {
  Matrix<Size, Size> matrix;
  for (int i = 0; i < Size; ++i) matrix(i, i) = diagonal;
  return matrix;
}

// Returns a larger matrix with `m` in its top left corner, and zeros elsewhere.
template <int R, int C, int SmallR, int SmallC>
Matrix<R, C> padded(const Matrix<SmallR, SmallC>& m) {
  Matrix<R, C> larger;
  larger.add(0, 0, m);
  return larger;
}

// Returns the inverse, as the adjugate over the determinant.
inline Matrix<3, 3> inverse(const Matrix<3, 3>& m) {
  Matrix<3, 3> adjugate;
  for (int i = 0; i < 3; ++i) {
    const int row1 = (i + 1) % 3;
    const int row2 = (i + 2) % 3;
    for (int j = 0; j < 3; ++j) {
      const int column1 = (j + 1) % 3;
      const int column2 = (j + 2) % 3;
      adjugate(j, i) = m(row1, column1) * m(row2, column2) - m(row1, column2) * m(row2, column1);
    }
  }
  const double determinant = m(0, 0) * adjugate(0, 0) + m(0, 1) * adjugate(1, 0) + m(0, 2) * adjugate(2, 0);
  return (1.0 / determinant) * adjugate;
}
