// Chooses the step length: the multiple of a step that is taken. It is 1 if that gives valid means
// and lowers the objective enough (Armijo, 1966), and is otherwise cut until it does.
#ifndef KEENGLM_CORE_FIT_LINE_SEARCH_H
#define KEENGLM_CORE_FIT_LINE_SEARCH_H

#include <algorithm>
#include <optional>
#include <utility>

#include "core/fit/estimator.h"

namespace keenglm {

class LineSearch {
 public:
  LineSearch(const Objective& objective, const Estimator& estimator, ActiveSet& active)
      : objective_(objective), estimator_(estimator), active_(active) {}

  // The length that the last search chose.
  double step_length() const { return step_length_; }

  // The new point, with `curvature`, or nothing if no length will do. A change in the objective
  // below `noise` is rounding. If a boundary is in the way, `step` changes to follow it.
  std::optional<Point> search(const Point& from, const Solver& solver, double noise,
                              Curvature curvature, Step& step) {
    Point trial = first_trial(from, solver, curvature, step);
    for (int cuts = 0; cuts < most_cuts; ++cuts) {
      const double predicted = step_length_ * step.decrement;
      if (trial.is_valid()) {
        const double decrease =
            estimator_.decrease(from, trial) + step_length_ * step.restoring_cost;
        if (decrease >= sufficient_decrease * predicted - noise) {
          const bool complete =
              trial.curvature() != Curvature::none || curvature == Curvature::none;
          return complete ? std::move(trial) : along(from, step, curvature);
        }
        if (predicted <= noise && cuts >= least_cuts) break;
      }
      step_length_ *= cuts < most_halvings ? 0.5 : 0.1;
      trial = along(from, step, Curvature::none);
    }
    return std::nullopt;
  }

  // Doubles the length of an accepted step for as long as that lowers the objective. Where the
  // deviance is close to an exponential, Newton's steps move eta by only 1 each.
  void extend(const Point& from, const Solver& solver, const Step& step, double noise,
              Point& reached) {
    const double longest = objective_.problem.range.has_pole()
                               ? std::min(most_extension, longest_within(from, step, infinity))
                               : most_extension;
    const ConstraintsPointer& constraints = objective_.constraints;
    const double feasible =
        constraints ? constraints->room(from.beta(), step.direction, solver.norms) : infinity;
    double best = estimator_.decrease(from, reached);
    while (2 * step_length_ <= longest && step_length_ < feasible) {
      const double accepted = std::exchange(step_length_, std::min(2 * step_length_, feasible));
      const Point trial = along(from, step, Curvature::none);
      if (!trial.is_valid() || !(estimator_.decrease(from, trial) > best + noise)) {
        step_length_ = accepted;
        break;
      }
      best = estimator_.decrease(from, trial);
    }
    if (step_length_ > 1) reached = along(from, step, reached.curvature());
  }

 private:
  // The share of its predicted decrease that a step must achieve (Nocedal and Wright, 2006).
  static constexpr double sufficient_decrease = 1e-4;
  // A step that fails at a thousandth of its length is wrong by orders of magnitude, so later cuts
  // are by tens. All the cuts together span 53 of those.
  static constexpr int most_halvings = 10;
  static constexpr int most_cuts = 60;
  // A step that predicts only rounding may still have overshot, so it is cut a few times.
  static constexpr int least_cuts = 4;
  // A step that moves eta by 1 then changes a mean by a factor of up to 1e28, which is ample.
  static constexpr double most_extension = 64;

  Point along(const Point& from, const Step& step, Curvature curvature) const {
    return estimator_.at(from.beta() + step_length_ * step.direction, curvature);
  }

  // Finding the rows that block a step costs a pass. So that is done beforehand only if some are
  // likely to, and otherwise once the step has proved invalid.
  Point first_trial(const Point& from, const Solver& solver, Curvature curvature, Step& step) {
    const bool has_boundary = objective_.problem.range.has_boundary();
    const bool likely_blocked = has_boundary && (!active_.empty() || is_long(from, solver, step));
    if (likely_blocked) active_.replan(from.beta(), from.sums.score, solver, step);
    step_length_ = first_length(from, solver, step);
    Point trial = along(from, step, curvature);
    if (has_boundary && !likely_blocked && !trial.is_valid() &&
        active_.replan(from.beta(), from.sums.score, solver, step))
      return along(from, step, curvature);
    return trial;
  }

  // A step can lower the total deviance yet throw a rare level far into a tail, from where the way
  // back is slow. So eta has a trust region, whose radius doubles each time that it limits a step.
  double first_length(const Point& from, const Solver& solver, const Step& step) {
    if (objective_.problem.range.has_pole())
      return std::min(longest_within(from, step, infinity), 1.0);
    if (!is_long(from, solver, step)) return 1;
    const double longest = longest_within(from, step, radius_);
    if (longest < 1) radius_ *= 2;
    return std::min(longest, 1.0);
  }

  // Might the step leave the trust region? This guesses from the coefficients, to spare a pass.
  bool is_long(const Point& from, const Solver& solver, const Step& step) const {
    if (!objective_.problem.traits.unitless) return false;
    const double in_typical_row =
        largest_magnitude(step.direction.cwiseProduct(solver.norms)) / std::sqrt(from.sums.weight);
    return std::max(largest_magnitude(step.direction), in_typical_row) > radius_ / 2;
  }

  // The greatest length that keeps each row within `radius`, and on its side of a pole.
  double longest_within(const Point& from, const Step& step, double radius) const {
    auto request = objective_.scan_request<StepLimitScan>(from.beta(), step.direction);
    request.radius = radius;
    return objective_.ask(request).lowest;
  }

  const Objective& objective_;
  const Estimator& estimator_;
  ActiveSet& active_;
  double step_length_ = 1;
  double radius_ = 5;  // a factor of 150 in a mean or in odds
};

}  // namespace keenglm

#endif
