// What the loop in irls.h minimises. Maximum likelihood minimises the deviance, and Firth's method
// (firth.h) adds a penalty to it. Everything else, such as the line search and the stopping rule,
// is the same for both.
#ifndef KEENGLM_CORE_FIT_ESTIMATOR_H
#define KEENGLM_CORE_FIT_ESTIMATOR_H

#include "core/fit/active_set.h"
#include "core/fit/level_totals.h"

namespace keenglm {

class Estimator {
 public:
  Estimator() = default;
  Estimator(const Estimator&) = delete;
  Estimator& operator=(const Estimator&) = delete;
  virtual ~Estimator() = default;

  // The objective and its score, with the curvature that is asked for or a safer one.
  virtual Point at(const Vector& beta, Curvature curvature) const = 0;
  // How much lower the objective is at `to` than at `from`.
  virtual double decrease(const Point& from, const Point& to) const = 0;
  // May replace Newton's step by one that is likely to end nearer to the estimate.
  // `last_step_length` is the multiple of the step before it that the line search took.
  virtual void improve(const Point& from, const Solver& solver, double last_step_length,
                       Step& step) = 0;
  // False if the estimate is finite for any data, so that separation need not be looked for.
  virtual bool may_be_infinite() const = 0;
};

class MaximumLikelihood final : public Estimator {
 public:
  MaximumLikelihood(const Objective& objective, const ActiveSet& active)
      : objective_(objective), active_(active) {}

  Point at(const Vector& beta, Curvature curvature) const override {
    return objective_.at(beta, curvature);
  }

  double decrease(const Point& from, const Point& to) const override {
    return from.sums.deviance - to.sums.deviance;
  }

  // Matching the totals of each level takes no account of constraints, boundaries or a ridge.
  void improve(const Point& from, const Solver& /*solver*/, double /*last_step_length*/,
               Step& step) override {
    if (objective_.problem.traits.log_linear && active_.empty() && !objective_.constraints &&
        !objective_.has_ridge())
      match_level_totals(objective_.shape, from, step.direction);
  }

  bool may_be_infinite() const override { return !objective_.has_ridge(); }

 private:
  const Objective& objective_;
  const ActiveSet& active_;
};

}  // namespace keenglm

#endif
