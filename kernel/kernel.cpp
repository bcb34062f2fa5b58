// The entry points of the compiled solver. Each unpacks one subproblem, translation or rotation, and solves it.
//
// The argument is a flat array of doubles. solver/kernel.py packs it in the order in which it is read here.
#include <algorithm>
#include <cstddef>

#include "motion.hpp"
#include "newton.hpp"
#include "separation.hpp"

namespace {

// A cursor in the packed argument. Each method consumes what it returns.
class Reader {
 public:
  explicit Reader(const double* data) : next_(data) {}

  // Returns the address of the next `size` numbers, without copying them.
  const double* array(std::ptrdiff_t size) {
    const double* first = next_;
    next_ += size;
    return first;
  }

  double number() { return *array(1); }

  int integer() { return static_cast<int>(number()); }

  template <int R, int C = 1>
  Matrix<R, C> matrix() {
    Matrix<R, C> result;
    std::copy_n(array(R * C), R * C, result.data.begin());
    return result;
  }

 private:
  const double* next_;
};

// The normals of the six faces of the input box.
constexpr double kBoxNormals[6][3] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}, {-1, 0, 0}, {0, -1, 0}, {0, 0, -1}};
// Inputs stay within this share of their limits, so that rounding cannot carry one beyond.
constexpr double kInputShare = 1 - 1e-6;
// The constraints that each stage can have by itself: the trust region, the rate limit and the input box.
constexpr int kOwnConstraintsPerStage = 8;

// Appends a ball of the given `radius` about each of the shift's poses, stages 1..H.
template <class Motion>
void add_trust_region(const double* shift_states, int horizon, double radius, double scale, double leeway,
                      std::vector<Constraint>& constraints) {
  for (int k = 0; k < horizon; ++k) {
    const double* centre = shift_states + (k + 1) * kStateSize + Motion::kFirstState;
    constraints.push_back({Constraint::kBall, k, kPoseSlot, centre, radius, scale, leeway});
  }
}

// Reads and appends `count` balls or planes on the pose. Each centre or normal has `width` numbers.
void read_pose_constraints(Reader& reader, Constraint::Shape shape, int count, int width, double scale, double leeway,
                           std::vector<Constraint>& constraints) {
  const double* stages = reader.array(count);
  const double* vectors = reader.array(count * width);
  const double* bounds = reader.array(count);
  for (int i = 0; i < count; ++i) {
    const int stage = static_cast<int>(stages[i]);
    constraints.push_back({shape, stage, kPoseSlot, vectors + i * width, bounds[i], scale, leeway});
  }
}

Neighbours read_neighbours(Reader& reader, int horizon) {
  Neighbours neighbours;
  neighbours.count = reader.integer();
  neighbours.distance = reader.number();
  neighbours.reach = reader.number();
  neighbours.excess_share = reader.number();
  neighbours.shifts = reader.array(neighbours.count * (horizon + 1) * kStateSize);
  neighbours.reserves = reader.array(neighbours.count * horizon);
  neighbours.kept_reserves = reader.array(neighbours.count * horizon);
  return neighbours;
}

// Appends each stage's rate limit and input box. A limit of zero adds no constraint.
void add_rate_and_input_limits(const Settings& settings, double max_rate, double leeway,
                               std::vector<Constraint>& constraints) {
  for (int k = 0; k < settings.horizon; ++k) {
    if (max_rate > 0) {
      constraints.push_back({Constraint::kBall, k, kRateSlot, nullptr, max_rate, max_rate, leeway});
    }
    for (int face = 0; face < 6; ++face) {
      const double limit = settings.input_limits[face % 3];
      if (limit > 0) {
        const double bound = -kInputShare * limit;
        const double input_leeway = (1 - kInputShare) * limit;
        constraints.push_back({Constraint::kPlane, k, kInputSlot, kBoxNormals[face], bound, limit, input_leeway});
      }
    }
  }
}

// Returns all the constraints of one subproblem. `normals` receives the vectors that the separating planes point to.
template <class Motion>
std::vector<Constraint> read_constraints(Reader& reader, const Settings& settings, const double* shift_states,
                                         std::deque<Vector<3>>& normals) {
  const double max_rate = reader.number();
  const double leeway = reader.number();
  const double scale = reader.number();
  const double trust_radius = reader.number();
  const int ball_count = reader.integer();
  const int plane_count = reader.integer();

  std::vector<Constraint> constraints;
  constraints.reserve(ball_count + plane_count + kOwnConstraintsPerStage * settings.horizon);
  if (std::isfinite(trust_radius)) {
    add_trust_region<Motion>(shift_states, settings.horizon, trust_radius, scale, leeway, constraints);
  }
  read_pose_constraints(reader, Constraint::kBall, ball_count, Motion::kPoseSize, scale, leeway, constraints);
  read_pose_constraints(reader, Constraint::kPlane, plane_count, 3, scale, leeway, constraints);

  const Neighbours neighbours = read_neighbours(reader, settings.horizon);
  const Constraint blank_plane{Constraint::kPlane, 0, kPoseSlot, nullptr, 0, scale, leeway};
  add_separating_planes(neighbours, shift_states, settings.horizon, blank_plane, normals, constraints);

  add_rate_and_input_limits(settings, max_rate, leeway, constraints);
  return constraints;
}

// Reads six inputs, and returns the three that belong to this subproblem.
template <class Motion>
Vector<3> read_input(Reader& reader) {
  return reader.matrix<kInputSize>().block<3>(Motion::kFirstInput);
}

template <class Motion>
Settings read_settings(Reader& reader) {
  Settings settings;
  settings.horizon = reader.integer();
  settings.max_iterations = reader.integer();
  settings.ends_at_rest = reader.integer();
  settings.rate_weight = reader.number();
  settings.input_weight = reader.number();
  settings.slew_weight = reader.number();
  settings.resting_stages = reader.number();
  settings.accuracy = reader.number();
  settings.input_limits = reader.matrix<3>();
  settings.terminal_matrix = reader.matrix<6, 6>();
  settings.feedforward = read_input<Motion>(reader);
  settings.previous_input = read_input<Motion>(reader);
  settings.target_count = reader.integer();
  settings.target_weights = reader.array(settings.target_count);
  settings.targets = reader.array(settings.target_count * (settings.horizon + 1) * kStateSize);
  return settings;
}

// Reads the shift and the constraints, solves from the shift, and writes the result. N is as for `Stage`.
template <class Motion, int N>
int solve_from_shift(const Motion& motion, const Settings& settings, Reader& reader, double* result) {
  const double* shift_states = reader.array((settings.horizon + 1) * kStateSize);
  typename Motion::State start;
  std::copy_n(shift_states + Motion::kFirstState, start.data.size(), start.data.begin());
  std::vector<Vector<3>> shift_inputs(settings.horizon);
  for (auto& input : shift_inputs) input = read_input<Motion>(reader);

  std::deque<Vector<3>> normals;
  auto constraints = read_constraints<Motion>(reader, settings, shift_states, normals);

  Program<Motion, N> program{motion, settings, constraints, start, shift_inputs};
  program.evaluate();
  int iterations = minimise_unconstrained(program);
  if (!iterations) {
    program.inputs = shift_inputs;
    program.evaluate();
    iterations = minimise_by_interior_point(program);
  }

  for (int k = 0; k < settings.horizon; ++k) {
    for (int axis = 0; axis < 3; ++axis) {
      const bool is_driven = settings.input_limits[axis] > 0;
      result[k * kInputSize + Motion::kFirstInput + axis] = is_driven ? program.inputs[k][axis] : 0;
    }
  }
  result[settings.horizon * kInputSize] += program.terminal_value;
  return iterations;
}

template <class Motion>
int solve_subproblem(const Motion& motion, const Following& following, Reader& reader, double* result) {
  Settings settings = read_settings<Motion>(reader);
  settings.following = following;
  if (settings.slew_weight > 0) return solve_from_shift<Motion, 9>(motion, settings, reader, result);
  return solve_from_shift<Motion, 6>(motion, settings, reader, result);
}

// Reads which subproblem it is, with its dynamics, and solves it.
int solve_either(const Following& following, Reader& reader, double* result) {
  const bool is_rotation = reader.integer();
  if (is_rotation) {
    Rotation rotation;
    rotation.sample_time = reader.number();
    rotation.inertia = reader.matrix<3>();
    rotation.substeps = reader.integer();
    return solve_subproblem(rotation, following, reader, result);
  }
  Translation translation;
  translation.a = reader.matrix<6, 6>();
  translation.b = reader.matrix<6, 3>();
  return solve_subproblem(translation, following, reader, result);
}

}  // namespace

// Writes one subproblem's columns of the (H, 6) inputs into `result`, and adds its terminal cost to the number after.
// Returns the iterations taken, or 0 if it did not converge. The suffix changes whenever the packing does.
extern "C" __attribute__((visibility("default"))) int budget_dmpc_solve_5(const double* packed, double* result) {
  Reader reader(packed);
  return solve_either(Following{}, reader, result);
}

// The same for a plan that follows a moving reference. H and the arrays of `Following` come before the rest.
extern "C" __attribute__((visibility("default"))) int budget_dmpc_follow_1(const double* packed, double* result) {
  Reader reader(packed);
  const int horizon = reader.integer();
  Following following;
  following.shares = reader.array(horizon);
  following.inputs = reader.array(horizon * kInputSize);
  return solve_either(following, reader, result);
}
