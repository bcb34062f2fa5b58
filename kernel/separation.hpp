// The planes that keep an agent from its neighbours between samples, as model/regions.py makes them for the SQP.
#pragma once

#include <deque>

#include "program.hpp"

// The neighbours' shifts, and the separation that the agent must keep from them. Lengths are in metres.
struct Neighbours {
  int count;
  double distance;              // the least distance, with the edge's margin
  double reach;                 // how much reserve a move within the trust region can use up
  double excess_share;          // the neighbour's share of what the far end of a chord has beyond its reserve
  const double* shifts;         // their states, (count, H + 1, 13)
  const double* reserves;       // what the agent's shift has to spare on each chord, (count, H)
  const double* kept_reserves;  // what its new plan must keep, (count, H)
};

// Returns the position at one stage of the given `states`, (H + 1, 13).
inline Vector<3> position_at(const double* states, int stage) {
  const double* state = states + stage * kStateSize;
  return {{state[0], state[1], state[2]}};
}

// Returns the point nearest to the origin on the segment from `first` to `first + chord`.
inline Vector<3> nearest_on_chord(const Vector<3>& first, const Vector<3>& chord) {
  const double share = std::clamp(-dot(first, chord) / (dot(chord, chord) + kTiny), 0.0, 1.0);
  return first + share * chord;
}

// Appends one plane, taken from the shifts, on both ends of each chord that the trust region brings within reach.
// Each constraint is a copy of `plane` with its own stage, normal and bound. `normals` owns the normals.
inline void add_separating_planes(const Neighbours& neighbours, const double* shift, int horizon, Constraint plane,
                                  std::deque<Vector<3>>& normals, std::vector<Constraint>& constraints) {
  for (int row = 0; row < neighbours.count; ++row) {
    const double* other_shift = neighbours.shifts + row * (horizon + 1) * kStateSize;
    for (int k = 0; k < horizon; ++k) {
      const double kept_reserve = neighbours.kept_reserves[row * horizon + k];
      const bool is_within_reach = neighbours.reserves[row * horizon + k] - kept_reserve < neighbours.reach;
      if (!is_within_reach) continue;

      const auto first = position_at(shift, k) - position_at(other_shift, k);
      const auto chord = position_at(shift, k + 1) - position_at(other_shift, k + 1) - first;
      const auto nearest = nearest_on_chord(first, chord);
      const auto& normal = normals.emplace_back(1 / (length(nearest) + kTiny) * nearest);
      plane.centre_or_normal = normal.data.data();

      // The first chord starts at the present, which no input changes.
      for (plane.stage = std::max(k - 1, 0); plane.stage <= k; ++plane.stage) {
        const auto other = position_at(other_shift, plane.stage + 1);
        const auto excess = position_at(shift, plane.stage + 1) - other - nearest;
        plane.bound = neighbours.distance + kept_reserve + dot(normal, other + neighbours.excess_share * excess);
        constraints.push_back(plane);
      }
    }
  }
}
