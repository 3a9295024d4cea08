// A whole fit: the null model, a start, the iterations, and what is reported.
#ifndef KEENGLM_CORE_FIT_FIT_H
#define KEENGLM_CORE_FIT_FIT_H

#include <optional>
#include <utility>

#include "core/fit/firth.h"
#include "core/fit/start.h"

namespace keenglm {

struct FitOptions {
  std::optional<Vector> start;  // for the user's columns
  bool has_starting_eta = false;
  bool null_has_intercept = true;
  bool with_null = true;  // without it, the null deviance is not computed
  bool firth = false;
  Index marks = 0;  // how many separated or boundary rows to list
};

struct Fit {
  Vector beta;  // centred; 0 for dependent columns
  InverseRoot inverse;
  Factor factor;
  Aliasing aliasing;
  Survey survey;
  double deviance = 0;
  double pearson = 0;
  double null_deviance = not_a_number;
  int iterations = 0;
  Stop stop = Stop::converged;
  bool rank_changed = false;
  bool separation_decided = true;
  std::optional<Limit> limit;  // present if no finite maximum exists
  Findings boundary;
};

class Fitter {
 public:
  Fitter(const Problem& problem, const Shape& shape, const Control& control,
         const FitOptions& options)
      : problem_(problem),
        control_(control),
        options_(options),
        objective_(problem, shape),
        solver_(objective_, control),
        walls_(objective_) {}

  Objective& objective() { return objective_; }

  Fit run(const std::optional<Baseline>& baseline) {
    std::optional<Vector> given;
    if (options_.start) given = objective_.shape.to_centred(*options_.start);
    StartFinder finder(objective_, solver_, baseline);
    Start start = finder.find(given, options_.has_starting_eta);
    passed_over_response_ = finder.passed_over_response();
    if (options_.firth && !given)
      start.point.request.beta = finder.near_maximum(start.point.beta());
    return run_from(std::move(start));
  }

  Fit run_from_response() {
    return run_from(StartFinder(objective_, solver_, std::nullopt).from_response());
  }

  bool passed_over_response() const { return passed_over_response_; }

 private:
  Fit run_from(Start start) {
    Control remaining = control_;
    remaining.max_iterations -= start.iterations;
    if (control_.trace) {
      remaining.trace = [&](int iteration, auto... rest) {
        control_.trace(iteration + start.iterations, rest...);
      };
      if (start.iterations > 0) {
        remaining.trace(0, start.point.sums.deviance, objective_.shape.to_user(start.point.beta()),
                        !solver_.aliasing().dependent.empty());
      }
    }
    Outcome outcome = options_.firth
                          ? BiasReduction(objective_, solver_, remaining).solve(start.point.beta())
                          : Irls(objective_, solver_, walls_, remaining)
                                .minimize(std::move(start.point), std::move(start.factor));
    outcome.iterations += start.iterations;
    return report(outcome);
  }

  Fit report(Outcome& outcome) {
    Fit fit;
    fit.survey = problem_.survey;
    fit.stop = outcome.stop;
    fit.iterations = std::max(outcome.iterations, 1);
    fit.aliasing = outcome.design_aliasing;
    fit.separation_decided = outcome.finite_maximum_known;
    fit.beta = outcome.point.beta();
    if (problem_.range.has_wall()) {
      fit.boundary = walls_.contacts(fit.beta, outcome.step.along_wall || problem_.traits.normal,
                                     options_.marks);
    }
    // The last step is too small to change any sum, but it squares the coefficients' error.
    const Vector stepped = fit.beta + outcome.step.direction;
    if (outcome.stop == Stop::converged &&
        (fit.boundary.marked_count == 0 || objective_.at(stepped, Curvature::none).is_valid())) {
      fit.beta = stepped;
    }
    if (outcome.point.curvature() != Curvature::expected && !problem_.traits.least_squares) {
      solver_.reevaluate(outcome.point, Curvature::expected);
      outcome.factor = solver_.factorize(outcome.point);
    }
    // A singular system cannot show that the score is zero.
    if (outcome.factor.is_singular(control_.rank_tolerance) && solver_.rank_changed() &&
        fit.boundary.marked_count == 0 && fit.stop == Stop::converged) {
      fit.stop = Stop::no_descent;
    }
    fit.deviance = outcome.point.sums.deviance;
    fit.pearson = outcome.point.sums.pearson;
    fit.rank_changed = solver_.rank_changed();

    fit.inverse = InverseRoot(outcome.factor, problem_.runtime);
    if (problem_.traits.least_squares) refine(outcome.factor, fit);
    if (objective_.base.separating.cols() > 0) take_limit(fit);
    if (problem_.deviance_is_adjusted() && problem_.traits.unitless) check_gamma_zeros(fit);
    fit.factor = std::move(outcome.factor);
    return fit;
  }

  // Rounding in the residuals limits least squares. It is removed where the design is
  // ill-conditioned, and wherever that is cheap.
  void refine(const Factor& factor, Fit& fit) const {
    const bool cheap = problem_.survey.rows * static_cast<double>(factor.columns) <= 1e4;
    if (!cheap && factor.inverse_condition > 1e3 * least_safe_eigenvalue) return;
    const Sums exact = objective_.at(fit.beta, Curvature::none, Task::exact_residual).sums;
    const Vector whitened = factor.whiten(exact.score);
    fit.beta += factor.unwhiten(whitened);
    fit.deviance = fit.pearson = std::max(exact.deviance - whitened.squaredNorm(), 0.0);
  }

  // An infinite coefficient is reported as a large one with a huge variance, so that code which
  // multiplies by it still gets the right limits for the rest.
  void take_limit(Fit& fit) {
    fit.limit =
        describe_limit(objective_, fit.aliasing, solver_.aliasing(), fit.beta, options_.marks);
    fit.beta = fit.limit->beta;
    Matrix spread = fit.limit->divergent;
    Objective set_aside = objective_;
    set_aside.base.rows = Rows::set_aside;
    const double movement = mark_rows(set_aside, Task::pulled_movement,
                                      spread * generic_vector(spread.cols()), -infinity, 0)
                                .squares;
    spread *= 1e3 * problem_.eta_scale() *
              std::sqrt(static_cast<double>(fit.limit->rows.marked_count) / movement);
    append_columns(fit.inverse.root, spread);
    if (!problem_.traits.normal) return;
    const double limit_deviance = set_aside.at(fit.beta, Curvature::none).sums.deviance;
    fit.deviance += limit_deviance;
    fit.pearson += limit_deviance;
  }

  void check_gamma_zeros(Fit& fit) const {
    auto limit = find_outweighing_zeros(objective_, solver_.aliasing(), fit.aliasing.norms,
                                        fit.beta, options_.marks);
    if (!limit) return;
    fit.limit = std::move(limit);
    fit.stop = Stop::no_descent;
  }

  const Problem& problem_;
  const Control& control_;
  const FitOptions& options_;
  Objective objective_;
  Solver solver_;
  Walls walls_;
  bool passed_over_response_ = false;
};

struct NullFit {
  double deviance = not_a_number;
  std::optional<Baseline> baseline;
};

// The model with the offset and perhaps an intercept. Its failure never costs the main fit.
inline NullFit fit_null_model(const Problem& problem, bool has_intercept) {
  const Shape shape{1, true, Vector::Zero(1), Flags(1, false), {}, {0}, 15, 0};
  const Control control;
  const FitOptions options;
  Fitter fitter(problem, shape, control, options);
  Objective& objective = fitter.objective();
  objective.base.intercept_only = true;
  const double guess =
      has_intercept ? problem.typical.eta - problem.survey.weighted_offset / problem.survey.weight
                    : 0;
  const Point point = objective.at(Vector::Constant(1, guess), Curvature::none);
  NullFit null;
  if (point.is_valid())
    null.baseline = {guess, point.sums.deviance, point.sums.pearson / problem.survey.rows};
  const bool is_exact = !has_intercept || problem.traits.least_squares ||
                        (problem.survey.offset_magnitude == 0 && problem.mean_is_interior());
  if (is_exact) return {point.sums.deviance, null.baseline};
  try {
    const Fit fit = fitter.run(null.baseline);
    if (fit.stop == Stop::converged) null.deviance = fit.deviance;
    if (!fit.limit && fit.boundary.marked_count == 0) {
      null.baseline = {fit.beta[0], fit.deviance, fit.pearson / problem.survey.rows};
    }
  } catch (const NumericalError&) {
    null.deviance = not_a_number;
  }
  return null;
}

// A deviance that is not convex may have several minima. So the fit that glm()'s
// start leads to replaces `fit` if it is clearly better.
inline void try_classical_start(const Problem& problem, const Shape& shape, Control control,
                                const FitOptions& options, Fit& fit) {
  control.trace = nullptr;
  try {
    Fit other = Fitter(problem, shape, control, options).run_from_response();
    if (other.stop == Stop::converged &&
        other.deviance < fit.deviance - 1e-6 * std::abs(fit.deviance)) {
      fit = std::move(other);
    }
  } catch (const NumericalError&) {
    return;  // the first fit stands
  }
}

inline Fit fit_glm(const Problem& problem, const Shape& shape, const Control& control,
                   const FitOptions& options) {
  const NullFit null =
      options.with_null ? fit_null_model(problem, options.null_has_intercept) : NullFit{};
  const bool nested = shape.intercept || !options.null_has_intercept;
  Fitter fitter(problem, shape, control, options);
  Fit fit = fitter.run(nested ? null.baseline : std::nullopt);
  if (fitter.passed_over_response() && !problem.traits.convex && !options.firth)
    try_classical_start(problem, shape, control, options, fit);
  fit.null_deviance = null.deviance;
  return fit;
}

}  // namespace keenglm

#endif
