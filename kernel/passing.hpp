// The heading past the others, as `Passing.heading` in planning/proposers/passing.py finds it. That has the explanations.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "matrix.hpp"

using Point = Vector<3>;

inline double length(const Point& a) { return std::sqrt(dot(a, a)); }
inline Point unit(const Point& a) { return 1 / (length(a) + 1e-300) * a; }
inline Point cross(const Point& a, const Point& b) {
  return {{a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]}};
}

struct Sphere {
  Point offset;
  double radius;
  Point drift;

  Point tangent(const Point& side, double clear) const {
    const double range = length(offset), angle = std::asin(radius / range) + clear;
    const Point towards = 1 / range * offset;
    const Point relative = std::cos(angle) * towards + std::sin(angle) * unit(side - dot(side, towards) * towards);
    const double along = dot(drift, relative);
    return unit(drift + std::max(std::sqrt(std::max(along * along + 1 - dot(drift, drift), 0.0)) - along, 0.1) * relative);
  }
};

struct Passing {
  double grazing, nearly_parallel, most_tangents, widest, side_cost, wall_cost, dither_cost, wall_sight, clear, bias, planar;
  Point thinnest, thinner, box_centre, box_half_widths;
  double sight, distance, roll_cosine, roll_sine;
  Point end, ahead, last;  // the last heading is zero if there is none
  std::vector<Sphere> spheres{};

  void add(Sphere sphere) {
    const double range = length(sphere.offset);
    if (!(range > 0 && range < sight * (1 + length(sphere.drift)) + sphere.radius)) return;
    const double from_goal = length(sphere.offset + distance * (sphere.drift - ahead));
    if (from_goal > grazing * sphere.radius) sphere.radius = std::min(sphere.radius, from_goal);
    sphere.radius = std::min(sphere.radius, range) * (1 - 1e-6);
    spheres.push_back(sphere);
  }

  struct Hit {
    double free;
    const Sphere* sphere;
  };

  Hit first(const Point& direction) const {
    Hit hit{std::numeric_limits<double>::infinity(), spheres.data()};
    for (const auto& s : spheres) {
      const double along = dot(direction, s.offset) - dot(s.drift, s.offset);
      const double closing = (1 + 1e-12) + dot(s.drift, s.drift) - 2 * dot(direction, s.drift);
      const double inside = along * along - closing * (dot(s.offset, s.offset) - s.radius * s.radius);
      if (!(along > 0 && inside > 0)) continue;
      if (const double free = (along - std::sqrt(inside)) / closing; free < hit.free) hit = {free, &s};
    }
    return hit;
  }

  std::vector<Point> sides(const Point& right, const Sphere& sphere) const {
    if (planar) return {right, -1.0 * right};
    const Point relative = unit(ahead - sphere.drift), up = cross(right, ahead);
    const Point miss = dot(sphere.offset, relative) * relative - sphere.offset;
    std::vector<Point> all;
    for (int k = 0; k < 12; ++k) all.push_back(std::cos(k * M_PI / 6) * right + std::sin(k * M_PI / 6) * up);
    all.push_back(unit(miss - dot(miss, ahead) * ahead + 1e-6 * right));
    return all;
  }

  double cost(const Point& heading, double free, const Point& side, const Point& right) const {
    const double swerve = std::acos(std::clamp(dot(heading, ahead), -1.0, 1.0)), shortfall = 1 - std::min(free / sight, 1.0);
    const double leftward = std::sqrt(std::max(0.5 - 0.5 * dot(side, right), 0.0));
    bool leaves = false;
    for (int i = 0; i < 3; ++i) {
      const double now = std::abs(end[i] - box_centre[i]) - box_half_widths[i];
      leaves |= std::abs(end[i] + wall_sight * heading[i] - box_centre[i]) - box_half_widths[i] > std::max(now, 0.0) + 1e-9;
    }
    return swerve + std::min(side_cost, bias * (swerve + 1e-9)) * leftward + 1.5 * (shortfall > 0) + 3 * shortfall +
           wall_cost * leaves + dither_cost * (1 - dot(heading, last));
  }

  // False if nothing is in the way.
  bool swerve(Point& best) const {
    const Hit met = first(ahead);
    if (!(met.free < sight)) return false;
    const Point level = unit(cross(ahead, std::abs(dot(ahead, thinnest)) < nearly_parallel ? thinnest : thinner));
    const Point right = roll_cosine * level + roll_sine * cross(level, ahead);
    double least = std::numeric_limits<double>::infinity();
    best = ahead;
    for (const Point& side : sides(right, *met.sphere)) {
      Point heading = ahead;
      Hit hit = met;
      for (int tangent = 0; tangent < most_tangents; ++tangent) {
        heading = hit.sphere->tangent(side - (dot(heading, side) * ahead - (dot(heading, ahead) - 1) * side), clear);
        hit = first(heading);
        if (const double price = cost(heading, hit.free, side, right); price < least) least = price, best = heading;
        if (!(hit.free < sight && dot(heading, ahead) > widest)) break;
      }
    }
    return true;
  }
};
