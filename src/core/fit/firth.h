// Mean bias reduction: solves Firth's adjusted score equations, which have a finite root even under
// separation. For most links they are the gradient of nothing, so the merit is the step's own size.
#ifndef KEENGLM_CORE_FIT_FIRTH_H
#define KEENGLM_CORE_FIT_FIRTH_H

#include <optional>
#include <utility>

#include "core/fit/irls.h"
#include "core/solver/inverse.h"

namespace keenglm {

class BiasReduction {
 public:
  BiasReduction(Objective& objective, Solver& solver, const Control& control)
      : objective_(objective), problem_(objective.problem), solver_(solver), control_(control) {}

  Outcome solve(const Vector& start) {
    std::optional<State> state = examine(start);
    if (!state) throw NumericalError("no coefficients give every row a valid mean");
    Outcome outcome;
    // The iteration is only linear, so its last step understates the distance that is left.
    Control strict = control_;
    strict.epsilon /= 10;
    while (state->step.decrement >
           Precision(problem_, strict, state->point, state->factor).decrement) {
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
                       state->factor.rank() < state->factor.columns);
      }
    }
    outcome.point = std::move(state->point);
    outcome.factor = std::move(state->factor);
    outcome.step = std::move(state->step);
    outcome.design_aliasing = solver_.aliasing();
    return outcome;
  }

 private:
  struct State {
    Point point;
    Factor factor;
    Step step;
    double penalized;  // the deviance under Jeffreys' prior, which canonical links minimise
  };

  std::optional<State> examine(const Vector& beta) {
    if (!beta.allFinite()) return std::nullopt;
    Point point = objective_.at(beta, Curvature::expected);
    if (!point.is_valid()) return std::nullopt;
    Factor factor = solver_.factorize(point);
    const Aliasing& aliasing = solver_.aliasing();
    point.request.beta -= aliasing.null_space * gather(beta, aliasing.dependent);

    objective_.base.covariance = covariance_of(factor);
    Point adjusted = objective_.at(point.beta(), Curvature::expected, Task::bias_reduction);
    if (!adjusted.is_valid()) return std::nullopt;
    const Vector direction = solver_.factorize(adjusted).solve(adjusted.sums.score);
    objective_.base.covariance = {};
    const double half_log_determinant =
        factor.root.array().log().sum() + factor.triangle.diagonal().array().abs().log().sum();
    const double penalized = point.sums.deviance - 2 * half_log_determinant;
    return State{std::move(point),
                 std::move(factor),
                 {direction, direction.dot(adjusted.sums.score), false},
                 penalized};
  }

  Covariance covariance_of(const Factor& factor) const {
    const InverseRoot inverse(factor, problem_.runtime);
    if (factor.from_qr) return {inverse.root, true};
    Covariance covariance{Matrix(factor.columns, factor.columns), false};
    inverse.multiply_out(problem_.runtime, covariance.matrix);
    return covariance;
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
    return direction.cwiseProduct(now.factor.norms);
  }

  void remember(const State& now) {
    constexpr Index depth = 5;
    append_columns(betas_, now.point.beta());
    append_columns(steps_, now.step.direction);
    if (betas_.cols() <= depth) return;
    betas_ = betas_.rightCols(depth).eval();
    steps_ = steps_.rightCols(depth).eval();
  }

  // Anderson's mixing of recent iterates; the plain iteration converges only linearly.
  Vector accelerated(const State& now) const {
    const Index count = betas_.cols() - 1;
    const Matrix moves = betas_.rightCols(count) - betas_.leftCols(count);
    const Matrix changes = steps_.rightCols(count) - steps_.leftCols(count);
    const Matrix scaled = now.factor.norms.asDiagonal() * changes;
    Matrix gram = scaled.transpose() * scaled;
    gram.diagonal() *= 1 + 1e-8;
    const Vector mix = gram.llt().solve(scaled.transpose() * whitened(now, now.step.direction));
    return now.step.direction - (moves + changes) * mix;
  }

  Vector bounded(const State& now, const Vector& direction) const {
    if (!problem_.traits.unitless || !direction.allFinite()) return direction;
    Request request = objective_.request(Task::step_room, now.point.beta());
    request.direction = direction;
    request.margin = 3;
    return direction * std::min(objective_.probe(request).lowest, 1.0);
  }

  Objective& objective_;
  const Problem& problem_;
  Solver& solver_;
  const Control& control_;
  Matrix betas_;
  Matrix steps_;
};

}  // namespace keenglm

#endif
