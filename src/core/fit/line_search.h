// Takes a step, or as much of it as is valid and lowers the deviance by a share of what it promised
// (Armijo, 1966). No step crosses a pole.
#ifndef KEENGLM_CORE_FIT_LINE_SEARCH_H
#define KEENGLM_CORE_FIT_LINE_SEARCH_H

#include <algorithm>
#include <optional>
#include <utility>

#include "core/fit/active_set.h"
#include "core/fit/stopping.h"

namespace keenglm {

class LineSearch {
 public:
  LineSearch(const Objective& objective, ActiveSet& active)
      : objective_(objective), active_(active) {}

  // The share of its step that the last search took.
  double share() const { return share_; }

  // The new point carries `curvature`. A boundary in the way changes `step`.
  std::optional<Point> search(const Point& from, const Solver& solver, double noise,
                              Curvature curvature, Step& step) {
    const bool has_boundary = objective_.problem.range.has_boundary();
    const bool looked = has_boundary && (!active_.empty() || is_long(from, solver, step));
    if (looked) active_.replan(from.beta(), from.sums.score, solver, step);
    share_ = room(from, solver, step);
    Point trial = along(from, step, curvature);
    if (has_boundary && !looked && !trial.is_valid() &&
        active_.replan(from.beta(), from.sums.score, solver, step)) {
      trial = along(from, step, curvature);
    }
    constexpr int most_cuts = 60;
    constexpr double sufficient_share = 1e-4;
    for (int cuts = 0; cuts < most_cuts; ++cuts) {
      const double fall = from.sums.deviance - trial.sums.deviance;
      if (trial.is_valid() && fall >= sufficient_share * share_ * step.decrement - noise) {
        return trial.curvature() == curvature ? std::move(trial) : along(from, step, curvature);
      }
      if (share_ * step.decrement <= noise && trial.is_valid() && cuts > 3) break;
      share_ *= cuts < 10 ? 0.5 : 0.1;
      trial = along(from, step, Curvature::none);
    }
    return std::nullopt;
  }

  // Doubles an accepted step while that helps. Newton's method crawls down an exponential tail.
  void extend(const Point& from, const Solver& solver, const Step& step, double noise,
              Point& reached) {
    double best = reached.sums.deviance;
    double most = 64;
    if (objective_.problem.range.has_pole()) most = std::min(most, limit(from, step, infinity));
    const ConstraintsPointer& constraints = objective_.constraints;
    const double allowed =
        constraints ? constraints->room(from.beta(), step.direction, solver.norms) : infinity;
    while (2 * share_ <= most && share_ < allowed) {
      const double accepted = std::exchange(share_, std::min(2 * share_, allowed));
      const Point trial = along(from, step, Curvature::none);
      if (!trial.is_valid() || !(trial.sums.deviance < best - noise)) {
        share_ = accepted;
        break;
      }
      best = trial.sums.deviance;
    }
    if (share_ > 1) reached = along(from, step, reached.curvature());
  }

 private:
  Point along(const Point& from, const Step& step, Curvature curvature) const {
    return objective_.at(from.beta() + share_ * step.direction, curvature);
  }

  bool is_long(const Point& from, const Solver& solver, const Step& step) const {
    if (!objective_.problem.traits.unitless) return false;
    const double weighted =
        largest_magnitude(step.direction.cwiseProduct(solver.norms)) / std::sqrt(from.sums.weight);
    return std::max(largest_magnitude(step.direction), weighted) > radius_ / 2;
  }

  // A step can lower the total deviance yet throw a rare level far into a tail, from where the way
  // back is slow. So eta may stray only `radius_`, which doubles each time that it binds.
  double room(const Point& from, const Solver& solver, const Step& step) {
    if (objective_.problem.range.has_pole()) return std::min(limit(from, step, infinity), 1.0);
    if (!is_long(from, solver, step)) return 1;
    const double share = std::min(limit(from, step, radius_), 1.0);
    if (share < 1) radius_ *= 2;
    return share;
  }

  double limit(const Point& from, const Step& step, double radius) const {
    auto request = objective_.scan_request<StepLimitScan>(from.beta(), step.direction);
    request.radius = radius;
    return objective_.ask(request).lowest;
  }

  const Objective& objective_;
  ActiveSet& active_;
  double share_ = 1;
  double radius_ = 5;  // a factor of 150 in a mean or in odds
};

}  // namespace keenglm

#endif
