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
    if (const Vector step = solve(fit, false); step.size() > 0)
      sample.direction = go_to_limit(fit, step) / (receding_move * problem_.eta_scale());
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
  Vector solve(std::vector<PointFit>& fits, bool screens, bool pushes_exact_rows = true) const {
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
      const Vector step = fit.trial - fit.best.beta;
      Evaluation stepped = evaluate_along(step, sample, fit.trial, steps > 1);
      const PathTotals moves = stepped.iterate.totals;
      const bool has_moved = newton_.accept(fit, stepped);
      if (recedes(moves) || !has_moved || problem_.traits.least_squares ||
          moves.largest_move <= settled_move * problem_.eta_scale() || steps == most_steps) {
        fit.state = PointFit::State::converged;
        fit.trial = fit.best.beta;
        fit.trial_deviance = fit.best.totals.deviance;
        Vector pushed = pushes_exact_rows && moves.exact_rows > 0
                            ? step_of_exact_rows(sample, fit.trial)
                            : Vector();
        return pushed.size() == 0 && recedes(moves) ? step : pushed;
      }
    }
  }

 private:
  // A Newton step moves a separated row's eta by about 1, and any other's by next to nothing.
  static constexpr double receding_move = 1e-2;

  bool recedes(const PathTotals& moves) const {
    return moves.largest_move > receding_move * problem_.eta_scale() &&
           moves.largest_adverse_move < receding_move * moves.largest_move;
  }

  // One long step can fit a separated row so exactly that no later step moves it. Returns a step
  // that pushes such rows on, if it shows that they are separated, or else an empty vector.
  Vector step_of_exact_rows(Sample& sample, const Vector& beta) const {
    // One step is enough for the levels of one factor, and a few for those of several.
    constexpr int most_steps = 10;
    sample.weighting.pushes_exact_rows = true;
    Vector total = Vector::Zero(beta.size());
    bool is_separated = false;
    for (int steps = 0; steps <= most_steps; ++steps) {
      Evaluation pushed = evaluate_along(total, sample, beta, true);
      const PathTotals& moves = pushed.iterate.totals;
      is_separated = recedes(moves);
      if (is_separated || !pushed.hessian || (steps > 0 && moves.largest_move < receding_move))
        break;
      total += newton_.step_from(std::move(pushed), sample);
    }
    sample.weighting.pushes_exact_rows = false;
    return is_separated ? total : Vector();
  }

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

  // Also finds how far a step moves the rows.
  Evaluation evaluate_along(Vector step, Sample& sample, const Vector& beta,
                            bool with_hessian) const {
    std::swap(sample.direction, step);
    Evaluation evaluation = evaluate(sample, beta, with_hessian);
    std::swap(sample.direction, step);
    return evaluation;
  }

  // Returns a step that leads to the limit. There, more rows may turn out to be separated.
  Vector go_to_limit(std::vector<PointFit>& fits, const Vector& step) const {
    // The separated rows are some 20 out in eta already. After 20 more, their weights are lost in
    // rounding.
    constexpr double steps_to_limit = 20;
    PointFit& fit = fits[0];
    Vector beta = fit.best.beta + steps_to_limit * step;
    fit.sample->penalty.make_feasible(beta);
    Evaluation far = evaluate(*fit.sample, beta, true);
    const Vector last = newton_.accept(fit, far) ? solve(fits, false) : Vector();
    return last.size() > 0 ? Vector(step + last) : step;
  }

  Loss& loss_;
  const Problem& problem_;
  const ProximalNewton& newton_;
};

}  // namespace keenglm

#endif
