// Mean bias reduction: solves Firth's (1993) adjusted score equations, which have a finite root
// even under separation. For most links they are the gradient of nothing, so the merit is the
// step's own size.
// Any constraints must be equalities, and leave the penalty that of the whole design.
#ifndef KEENGLM_CORE_FIT_FIRTH_H
#define KEENGLM_CORE_FIT_FIRTH_H

#include <optional>
#include <utility>

#include "core/fit/irls.h"

namespace keenglm {

class BiasReduction {
 public:
  BiasReduction(Objective& objective, Factorizer& factorizer, const Control& control)
      : objective_(objective),
        problem_(objective.problem),
        factorizer_(factorizer),
        control_(control) {}

  Outcome solve(const Vector& start) {
    std::optional<State> state = examine(start);
    if (!state) throw NumericalError("no coefficients give every row a valid mean");
    Outcome outcome;
    // The iteration is only linear, so its last step understates the distance that is left.
    Control strict = control_;
    strict.epsilon /= 10;
    while (state->step.decrement >
           Precision(problem_, strict, state->point, *state->solver).decrement) {
      if (outcome.iterations == control_.max_iterations) outcome.stop = Stop::iteration_limit;
      if (outcome.stop != Stop::converged) break;
      std::optional<State> next = advance(*state);
      if (next)
        state = std::move(next);
      else
        outcome.stop = Stop::no_descent;
      ++outcome.iterations;
      problem_.runtime.poll();
      if (control_.trace) {
        control_.trace(outcome.iterations, state->point.sums.deviance,
                       objective_.shape.to_user(state->point.beta()),
                       state->solver->rank < objective_.shape.columns);
      }
    }
    outcome.point = std::move(state->point);
    outcome.solver = std::move(state->solver);
    outcome.step = std::move(state->step);
    return outcome;
  }

 private:
  struct State {
    Point point;
    SolverPointer solver;
    Step step;
    double penalized;  // the deviance under Jeffreys' prior, which canonical links minimise
  };

  std::optional<State> examine(const Vector& beta) {
    if (!beta.allFinite()) return std::nullopt;
    Point point = objective_.at(beta, Curvature::expected);
    if (!point.is_valid()) return std::nullopt;
    SolverPointer solver = factorizer_.factorize(point);
    factorizer_.aliasing().zero_dependent(point.request.beta);

    Linearisation with_adjustment = objective_.linearise(Around::coefficients, point.beta());
    with_adjustment.firth = solver->covariance();
    Point adjusted = objective_.evaluate(std::move(with_adjustment));
    if (!adjusted.is_valid()) return std::nullopt;
    const SolverPointer adjusted_solver = factorizer_.factorize(adjusted);
    Step step = ActiveSet(objective_, factorizer_)
                    .step(point.beta(), adjusted.sums.score, *adjusted_solver);
    const double penalized = point.sums.deviance - solver->log_determinant();
    return State{std::move(point), std::move(solver), std::move(step), penalized};
  }

  bool improves(const State& next, const State& now) const {
    if (!problem_.traits.canonical) return next.step.decrement < now.step.decrement;
    return next.penalized <=
           now.penalized + 1e-13 * (std::abs(now.penalized) + problem_.survey.weight);
  }

  std::optional<State> advance(const State& now) {
    remember(now);
    if (betas_.cols() > 1) {
      std::optional<State> mixed = examine(now.point.beta() + bounded(now, accelerated(now)));
      if (mixed && improves(*mixed, now)) return mixed;
      betas_.resize(0, 0);
      steps_.resize(0, 0);
    }
    Vector direction = bounded(now, now.step.direction);
    for (int cuts = 0; cuts < 30; ++cuts, direction /= 2) {
      std::optional<State> next = examine(now.point.beta() + direction);
      // Without an objective, a step is also good if it has not passed the root.
      const bool short_of_root =
          next && !problem_.traits.canonical &&
          whitened(now, next->step.direction).dot(whitened(now, direction)) > 0;
      if (short_of_root || (next && improves(*next, now))) return next;
    }
    return std::nullopt;
  }

  static Vector whitened(const State& now, const Vector& direction) {
    return direction.cwiseProduct(now.solver->norms);
  }

  void remember(const State& now) {
    constexpr Index depth = 5;
    append_columns(betas_, now.point.beta());
    append_columns(steps_, now.step.direction);
    if (betas_.cols() <= depth) return;
    betas_ = betas_.rightCols(depth).eval();
    steps_ = steps_.rightCols(depth).eval();
  }

  // Anderson's (1965) mixing of recent iterates; the plain iteration converges only linearly.
  Vector accelerated(const State& now) const {
    const Index count = betas_.cols() - 1;
    const Matrix moves = betas_.rightCols(count) - betas_.leftCols(count);
    const Matrix changes = steps_.rightCols(count) - steps_.leftCols(count);
    const Matrix scaled = now.solver->norms.asDiagonal() * changes;
    Matrix gram = scaled.transpose() * scaled;
    gram.diagonal() *= 1 + 1e-8;
    const Vector mix = gram.llt().solve(scaled.transpose() * whitened(now, now.step.direction));
    return now.step.direction - (moves + changes) * mix;
  }

  Vector bounded(const State& now, const Vector& direction) const {
    if (!problem_.traits.unitless || !direction.allFinite()) return direction;
    auto request = objective_.scan_request<StepLimitScan>(now.point.beta(), direction);
    request.radius = 3;  // further than this, the leverages are no guide
    return direction * std::min(objective_.ask(request).lowest, 1.0);
  }

  Objective& objective_;
  const Problem& problem_;
  Factorizer& factorizer_;
  const Control& control_;
  Matrix betas_;
  Matrix steps_;
};

}  // namespace keenglm

#endif
