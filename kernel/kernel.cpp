// The compiled fast paths of the solver. solver/kernel.py packs their arguments.
#include <algorithm>
#include <cstddef>

#include "motion.hpp"
#include "newton.hpp"
#include "separation.hpp"

namespace {

class Reader {
 public:
  explicit Reader(const double* data) : next_(data) {}
  const double* array(std::ptrdiff_t size) { return (next_ += size) - size; }
  double number() { return *array(1); }
  int count() { return static_cast<int>(number()); }
  template <int R, int C = 1>
  Matrix<R, C> matrix() {
    Matrix<R, C> result;
    std::copy_n(array(R * C), R * C, result.data.begin());
    return result;
  }

 private:
  const double* next_;
};

constexpr double kAxes[6][3] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}, {-1, 0, 0}, {0, -1, 0}, {0, 0, -1}};
// Inputs stay this far inside their limits, so that rounding cannot carry one beyond.
constexpr double kInputShare = 1 - 1e-6;

template <class Motion>
std::vector<Constraint> read_constraints(Reader& in, const Settings& settings, const double* shift, std::deque<Vector<3>>& normals) {
  const double max_rate = in.number(), leeway = in.number(), reach = in.number(), radius = in.number();
  const int balls = in.count(), planes = in.count();
  std::vector<Constraint> constraints;
  constraints.reserve(balls + planes + 8 * settings.horizon);
  for (int k = 0; k < settings.horizon && std::isfinite(radius); ++k)  // the trust region
    constraints.push_back({Constraint::kBall, k, kPoseSlot, shift + (k + 1) * kStateSize + Motion::kFirstState, radius, reach, leeway});
  for (const auto shape : {Constraint::kBall, Constraint::kPlane}) {
    const int count = shape == Constraint::kBall ? balls : planes, width = shape == Constraint::kBall ? Motion::kPose : 3;
    const double *stages = in.array(count), *data = in.array(count * width), *bounds = in.array(count);
    for (int i = 0; i < count; ++i)
      constraints.push_back({shape, static_cast<int>(stages[i]), kPoseSlot, data + i * width, bounds[i], reach, leeway});
  }
  const int count = in.count(), stages = count * settings.horizon;
  const Neighbours others{count, in.number(), in.number(), in.number(), in.array((stages + count) * kStateSize), in.array(stages), in.array(stages)};
  add_separation(others, shift, settings.horizon, {Constraint::kPlane, 0, kPoseSlot, nullptr, 0, reach, leeway}, normals, constraints);
  for (int k = 0; k < settings.horizon; ++k) {
    if (max_rate > 0) constraints.push_back({Constraint::kBall, k, kRateSlot, nullptr, max_rate, max_rate, leeway});
    for (int side = 0; side < 6; ++side)
      if (const double limit = settings.limits[side % 3]; limit > 0)
        constraints.push_back({Constraint::kPlane, k, kInputSlot, kAxes[side], -kInputShare * limit, limit, (1 - kInputShare) * limit});
  }
  return constraints;
}

template <class Motion, int N>
int solve_part(const Motion& motion, const Settings& settings, Reader& in, double* result) {
  typename Motion::State start;
  const double* states = in.array((settings.horizon + 1) * kStateSize);
  std::copy_n(states + Motion::kFirstState, start.data.size(), start.data.begin());
  std::vector<Vector<3>> shift(settings.horizon);
  for (auto& input : shift) input = in.matrix<kInputSize>().block<3>(Motion::kFirstInput);
  std::deque<Vector<3>> normals;
  auto constraints = read_constraints<Motion>(in, settings, states, normals);
  Program<Motion, N> program{motion, settings, constraints, start, shift};
  program.evaluate();
  int iterations = minimise_freely(program);
  if (!iterations) {
    program.inputs = shift;
    program.evaluate();
    iterations = minimise_inside(program);
  }
  for (int k = 0; k < settings.horizon; ++k)
    for (int i = 0; i < 3; ++i) result[k * kInputSize + Motion::kFirstInput + i] = settings.limits[i] > 0 ? program.inputs[k][i] : 0;
  result[settings.horizon * kInputSize] += program.terminal_value;
  return iterations;
}

template <class Motion>
int solve_part(const Motion& motion, Reader& in, double* result) {
  Settings settings;
  settings.horizon = in.count();
  settings.most = in.count();
  settings.rests = in.count();
  for (double* value : {&settings.rate_weight, &settings.input_weight, &settings.slew_weight, &settings.resting_stages, &settings.accuracy})
    *value = in.number();
  settings.limits = in.matrix<3>();
  settings.terminal = in.matrix<6, 6>();
  settings.feedforward = in.matrix<kInputSize>().block<3>(Motion::kFirstInput);
  settings.previous = in.matrix<kInputSize>().block<3>(Motion::kFirstInput);
  settings.target_count = in.count();
  settings.target_weights = in.array(settings.target_count);
  settings.targets = in.array(settings.target_count * (settings.horizon + 1) * kStateSize);
  return settings.slew_weight > 0 ? solve_part<Motion, 9>(motion, settings, in, result)
                                  : solve_part<Motion, 6>(motion, settings, in, result);
}

}  // namespace

// Writes one part's columns of the (H, 6) inputs into `result`, and adds its terminal cost to the number after them.
// Returns the iterations taken, or 0 if it did not converge. The suffix changes whenever the packing does.
extern "C" __attribute__((visibility("default"))) int budget_dmpc_solve_5(const double* packed, double* result) {
  Reader in(packed);
  if (in.count()) return solve_part(Rotation{in.number(), in.matrix<3>(), in.count()}, in, result);
  return solve_part(Translation{in.matrix<6, 6>(), in.matrix<6, 3>()}, in, result);
}
