// Fits in which nothing that moves has a penalty: the start of a path, and a lambda of 0. Their
// coefficients may be infinite.
#ifndef KEENGLM_CORE_PENALTY_UNPENALISED_H
#define KEENGLM_CORE_PENALTY_UNPENALISED_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/penalty/proximal_newton.h"

namespace keenglm {

class UnpenalisedFitter {
 public:
  UnpenalisedFitter(Loss& loss, const Problem& problem, const ProximalNewton& newton)
      : loss_(loss), problem_(problem), newton_(newton) {}

  // Sets the sample's current point to the fit of its unpenalised columns, from `start`. If those
  // are separated, the point is their limit, and the sample's direction leads there. Returns false
  // if the start gives some row no valid mean.
  bool start_path(Sample& sample, const Vector& start) const {
    Penalty& penalty = sample.penalty;
    sample.working = blocks_without_penalty(penalty);
    Evaluation first = evaluate(sample, start, !sample.hessian);
    if (!first.iterate.is_valid()) return false;
    sample.current = std::move(first.iterate);
    if (first.hessian) sample.hessian = std::move(first.hessian);

    // A chain may have penalised levels among the others. Bounds hold them still meanwhile.
    const Vector lower = penalty.lower;
    const Vector upper = penalty.upper;
    for (const Index j : penalty.columns_of(sample.working)) {
      if (penalty.is_penalised[j]) penalty.lower[j] = penalty.upper[j] = start[j];
    }
    for (const Indices& chain : penalty.chains) share_bounds(chain, penalty.lower, penalty.upper);
    std::vector<PointFit> fit{{sample, {}, {}}};
    if (const Vector step = solve(fit, false); step.size() > 0) {
      go_to_limit(fit, step);
      sample.direction = step / (receding_move * problem_.eta_scale());
    }
    penalty.lower = lower;
    penalty.upper = upper;
    sample.current = std::move(fit[0].best);
    return true;
  }

  // Solves one fit. Returns its last step if the data are separated, and otherwise an empty vector.
  //
  // A small score does not show that a fit is over, since it is also small wherever the working
  // weights are. Near a maximum, Newton's steps soon move no row. Under separation they keep their
  // length, and move rows only in the way that fits them better.
  Vector solve(std::vector<PointFit>& fits, bool screens) const {
    // A step that moves no eta by this much leaves an error of about its square.
    constexpr double settled_move = 1e-4;
    // A finite eta comes about 1 nearer with each step, and is never further off than this.
    constexpr int most_steps = 50;
    PointFit& fit = fits[0];
    Sample& sample = *fit.sample;
    fit.takes_last_step = true;
    for (int steps = 1;; ++steps) {
      newton_.solve(fits, screens);
      if (!fit.has_converged()) return {};
      Vector step = fit.trial - fit.best.beta;
      std::swap(sample.direction, step);
      Evaluation stepped = evaluate(sample, fit.trial, steps > 1);
      std::swap(sample.direction, step);
      const double move = stepped.iterate.totals.largest_move;
      const double adverse_move = stepped.iterate.totals.largest_adverse_move;
      const bool has_moved = newton_.accept(fit, stepped);
      const bool recedes =
          move > receding_move * problem_.eta_scale() && adverse_move < receding_move * move;
      if (recedes || !has_moved || problem_.traits.least_squares ||
          move <= settled_move * problem_.eta_scale() || steps == most_steps) {
        fit.state = PointFit::State::converged;
        fit.trial = fit.best.beta;
        fit.trial_deviance = fit.best.totals.deviance;
        return recedes ? step : Vector();
      }
    }
  }

 private:
  // A Newton step moves a separated row's eta by about 1, and any other's by next to nothing.
  static constexpr double receding_move = 1e-2;

  static Blocks blocks_without_penalty(const Penalty& penalty) {
    const auto is_free = [&](Index j) { return !penalty.is_penalised[j]; };
    Blocks blocks;
    std::copy_if(penalty.singles.begin(), penalty.singles.end(), std::back_inserter(blocks.singles),
                 is_free);
    for (Index k = 0; k < length(penalty.chains); ++k) {
      if (std::any_of(penalty.chains[k].begin(), penalty.chains[k].end(), is_free))
        blocks.chains.push_back(k);
    }
    return blocks;
  }

  Evaluation evaluate(const Sample& sample, const Vector& beta, bool with_hessian) const {
    return std::move(loss_.evaluate({{&sample, beta, with_hessian}})[0]);
  }

  void go_to_limit(std::vector<PointFit>& fits, const Vector& step) const {
    // The separated rows are some 20 out in eta already. After 20 more, their weights are lost in
    // rounding.
    constexpr double steps_to_limit = 20;
    PointFit& fit = fits[0];
    Vector beta = fit.best.beta + steps_to_limit * step;
    fit.sample->penalty.make_feasible(beta);
    Evaluation far = evaluate(*fit.sample, beta, true);
    if (newton_.accept(fit, far)) solve(fits, false);
  }

  Loss& loss_;
  const Problem& problem_;
  const ProximalNewton& newton_;
};

}  // namespace keenglm

#endif
