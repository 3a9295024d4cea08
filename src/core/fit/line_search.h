// Takes a step, or as much of it as is valid and lowers the deviance.
#ifndef KEENGLM_CORE_FIT_LINE_SEARCH_H
#define KEENGLM_CORE_FIT_LINE_SEARCH_H

#include <algorithm>
#include <optional>

#include "core/fit/stopping.h"
#include "core/fit/walls.h"

namespace keenglm {

class LineSearch {
 public:
  LineSearch(const Objective& objective, Walls& walls) : objective_(objective), walls_(walls) {}

  // The share of its step that the last search took.
  double share() const { return share_; }

  // The new point carries `curvature`. A wall in the way changes `step`.
  std::optional<Point> search(const Point& from, const Factor& factor, double noise,
                              Curvature curvature, Step& step) {
    const bool has_wall = objective_.problem.range.has_wall();
    const bool looked = has_wall && (!walls_.empty() || is_long(from, factor, step));
    if (looked) walls_.replan(from.beta(), from.sums.score, factor, step);
    share_ = room(from, factor, step);
    Point trial = along(from, step, curvature);
    if (has_wall && !looked && !trial.is_valid() &&
        walls_.replan(from.beta(), from.sums.score, factor, step)) {
      trial = along(from, step, curvature);
    }
    constexpr int most_cuts = 60;
    for (int cuts = 0; cuts < most_cuts; ++cuts) {
      const double fall = from.sums.deviance - trial.sums.deviance;
      if (trial.is_valid() && fall >= 1e-4 * share_ * step.decrement - noise) {
        return trial.curvature() == curvature ? std::move(trial) : along(from, step, curvature);
      }
      if (share_ * step.decrement <= noise && trial.is_valid() && cuts > 3) break;
      share_ *= cuts < 10 ? 0.5 : 0.1;
      trial = along(from, step, Curvature::none);
    }
    return std::nullopt;
  }

  // Doubles an accepted step while that helps. Newton's method crawls down an exponential tail.
  void extend(const Point& from, const Step& step, double noise, Point& reached) {
    double best = reached.sums.deviance;
    while (share_ < 64) {
      share_ *= 2;
      const Point trial = along(from, step, Curvature::none);
      if (!trial.is_valid() || !(trial.sums.deviance < best - noise)) {
        share_ /= 2;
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

  bool is_long(const Point& from, const Factor& factor, const Step& step) const {
    if (!objective_.problem.traits.unitless) return false;
    const double weighted =
        largest_magnitude(step.direction.cwiseProduct(factor.norms)) / std::sqrt(from.sums.weight);
    return std::max(largest_magnitude(step.direction), weighted) > reach_ / 2;
  }

  // A step can lower the total deviance yet throw a rare level far into a tail, from where the way
  // back is slow. So eta may stray only `reach_`, which doubles each time that it binds.
  double room(const Point& from, const Factor& factor, const Step& step) {
    if (!is_long(from, factor, step)) return 1;
    Request request = objective_.request(Task::step_room, from.beta());
    request.direction = step.direction;
    request.margin = reach_;
    const double share = std::min(objective_.probe(request).lowest, 1.0);
    if (share < 1) reach_ *= 2;
    return share;
  }

  const Objective& objective_;
  Walls& walls_;
  double share_ = 1;
  double reach_ = 5;
};

}  // namespace keenglm

#endif
