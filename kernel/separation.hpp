// The planes that keep an agent from its neighbours between samples, as model/solver_rows.py makes them for the SQP.
#pragma once

#include <deque>

#include "program.hpp"

struct Neighbours {
  int count;
  double distance;  // with the edge's margin
  double reach;     // how much reserve the trust region can use up
  double share;     // the neighbour's, of what the far end of a chord has beyond its reserve
  const double *paths, *reserves, *keeps;  // (count, H + 1, 13), and twice (count, H)
};

// Each chord within reach gets one plane, taken from the shifts, on both of its ends. `normals` owns their data.
inline void add_separation(const Neighbours& others, const double* shift, int horizon, Constraint plane,
                           std::deque<Vector<3>>& normals, std::vector<Constraint>& constraints) {
  const auto position = [](const double* path, int k) {
    return Vector<3>{{path[k * kStateSize], path[k * kStateSize + 1], path[k * kStateSize + 2]}};
  };
  for (int row = 0; row < others.count; ++row) {
    const double* path = others.paths + row * (horizon + 1) * kStateSize;
    for (int k = 0; k < horizon; ++k) {
      const double keep = others.keeps[row * horizon + k];
      if (!(others.reserves[row * horizon + k] - keep < others.reach)) continue;
      const auto first = position(shift, k) - position(path, k);
      const auto chord = position(shift, k + 1) - position(path, k + 1) - first;
      const auto nearest = first + std::clamp(-dot(first, chord) / (dot(chord, chord) + 1e-300), 0.0, 1.0) * chord;
      const auto& normal = normals.emplace_back(1 / (std::sqrt(dot(nearest, nearest)) + 1e-300) * nearest);
      plane.datum = normal.data.data();
      // The first chord starts at the present, which no input changes.
      for (plane.stage = std::max(k - 1, 0); plane.stage <= k; ++plane.stage) {
        const auto other = position(path, plane.stage + 1);
        const auto excess = position(shift, plane.stage + 1) - other - nearest;
        plane.bound = others.distance + keep + dot(normal, other + others.share * excess);
        constraints.push_back(plane);
      }
    }
  }
}
