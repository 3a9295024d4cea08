// A whole fit: first the null model, and then the model itself. If the deviance may have several
// minima, the model is fitted from two starts.
#ifndef KEENGLM_CORE_FIT_FIT_H
#define KEENGLM_CORE_FIT_FIT_H

#include <optional>
#include <string>
#include <utility>

#include "core/fit/fitter.h"

namespace keenglm {

struct NullFit {
  double deviance = not_a_number;
  std::optional<Baseline> baseline;  // a start for the model itself, and a standard for others
};

// The model with only the offset, and perhaps an intercept. It usually has a closed form. If it has
// no valid fit its deviance is NaN, which does not stop the main fit.
inline NullFit fit_null_model(const Problem& problem, bool has_intercept) {
  const Shape shape = Shape::of_intercept();
  Objective objective(problem, shape);
  objective.rows.intercept_only = true;
  double guess = has_intercept
                     ? problem.typical.eta - problem.survey.weighted_offset / problem.survey.weight
                     : 0;
  Sums sums = objective.at(Vector::Constant(1, guess), Curvature::none).sums;
  const bool no_offset = problem.survey.offset_magnitude == 0;
  // In a log-linear model the intercept makes the means add up to the responses.
  const bool can_rescale =
      problem.traits.log_linear && problem.mean_is_interior() && std::isnormal(sums.weight);
  if (has_intercept && !no_offset && can_rescale) {
    guess += std::log(problem.survey.weighted_response / sums.weight);
    sums = objective.at(Vector::Constant(1, guess), Curvature::none).sums;
  }
  NullFit null;
  if (std::isfinite(sums.deviance) && sums.score.allFinite())
    null.baseline = {guess, sums.deviance, sums.pearson / problem.survey.rows};
  if (!has_intercept || problem.traits.least_squares || can_rescale ||
      (no_offset && problem.mean_is_interior()))
    return {sums.deviance + sums.clipping, null.baseline};
  try {
    const Control control;
    FitOptions options;
    options.with_covariance = false;
    const Fit fit = Fitter(objective, control, options, null.baseline).run();
    if (fit.stop == Stop::converged) null.deviance = fit.deviance;
    if (!fit.limit && fit.boundary.count == 0)
      null.baseline = {fit.beta[0], fit.deviance, fit.pearson / problem.survey.rows};
  } catch (const NumericalError&) {
    null.deviance = not_a_number;
  }
  return null;
}

// Fits from another start, and replaces `fit` if the result is clearly better.
inline void try_second_start(Fitter&& fitter, Fit (Fitter::*run)(), Fit& fit) {
  // Two fits that end at the same minimum differ by far less than this share of the deviance.
  constexpr double clear_share = 1e-6;
  try {
    Fit other = (fitter.*run)();
    if (other.stop == Stop::converged &&
        other.deviance < fit.deviance - clear_share * std::abs(fit.deviance))
      fit = std::move(other);
  } catch (const NumericalError&) {
    return;  // the first fit stands
  }
}

// Throws if the solver would need too large a dense matrix.
inline void check_width(const Shape& shape, const Control& control) {
  const Index dense = control.always_qr
                          ? shape.columns
                          : length(shape.narrow) + (shape.matrix_free ? 0 : shape.crossed_count);
  if (dense > control.most_dense_columns) throw TooWide(std::to_string(dense));
}

// The aliasing that a fit would report. It tells beforehand which constraints are estimable.
inline Aliasing aliasing_without_fit(const Problem& problem, const Shape& shape,
                                     const Control& control) {
  check_width(shape, control);
  const Objective objective(problem, shape);
  Aliasing aliasing = find_aliasing(objective, control, Judged::all_columns, blank_memory());
  if (shape.matrix_free) add_component_vectors(objective, aliasing);
  return aliasing;
}

inline Fit fit_glm(const Problem& problem, const Shape& given, const Control& control,
                   const FitOptions& options) {
  // Leverages need a factorisation, even of large absorbed factors, and Firth's method needs them.
  std::optional<Shape> factorised;
  if ((options.factorise || options.firth) && given.matrix_free)
    factorised.emplace(given).matrix_free = false;
  const Shape& shape = factorised ? *factorised : given;
  check_width(shape, control);
  const NullFit null =
      options.with_null ? fit_null_model(problem, options.null_has_intercept) : NullFit{};
  const std::optional<Baseline> baseline =
      shape.intercept || !options.null_has_intercept ? null.baseline : std::nullopt;
  Objective objective(problem, shape);
  objective.constraints = options.constraints;
  Fitter fitter(objective, control, options, baseline);
  Fit fit = fitter.run();
  const bool may_differ = !problem.traits.convex && !options.firth;
  Control untraced = control;
  untraced.trace = nullptr;
  // The second start is whichever of the response and the null model was not used. With a pole it
  // is always worth trying: no step crosses a pole, so the start decides each row's side of it.
  if (may_differ && fitter.passed_over_response()) {
    try_second_start({objective, untraced, options, std::nullopt}, &Fitter::run_from_response, fit);
  } else if (may_differ && problem.range.has_pole() && !options.start) {
    try_second_start({objective, untraced, options, baseline}, &Fitter::run_from_baseline, fit);
  }
  fit.null_deviance = null.deviance;
  return fit;
}

}  // namespace keenglm

#endif
