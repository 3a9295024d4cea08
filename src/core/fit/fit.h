// A whole fit: the null model, and the model itself from one start or two.
#ifndef KEENGLM_CORE_FIT_FIT_H
#define KEENGLM_CORE_FIT_FIT_H

#include <optional>
#include <string>
#include <utility>

#include "core/fit/fitter.h"

namespace keenglm {

struct NullFit {
  double deviance = not_a_number;
  std::optional<Baseline> baseline;
};

// The model with the offset and perhaps an intercept. Its failure never costs the main fit.
inline NullFit fit_null_model(const Problem& problem, bool has_intercept) {
  const Shape shape = Shape::of_intercept();
  Objective objective(problem, shape);
  objective.rows.intercept_only = true;
  double guess = has_intercept
                     ? problem.typical.eta - problem.survey.weighted_offset / problem.survey.weight
                     : 0;
  Sums sums = objective.at(Vector::Constant(1, guess), Curvature::none).sums;
  const bool no_offset = problem.survey.offset_magnitude == 0;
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

// A deviance that is not convex may have several minima. So another start's fit replaces `fit` if
// it is better by more than the two could differ at one minimum.
inline void try_second_start(Fitter&& fitter, Fit (Fitter::*run)(), Fit& fit) {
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

inline void check_width(const Shape& shape, const Control& control) {
  const Index dense = control.always_qr
                          ? shape.columns
                          : length(shape.narrow) + (shape.matrix_free ? 0 : shape.crossed_count);
  if (dense > control.most_dense_columns) throw TooWide(std::to_string(dense));
}

// What a fit would report, for telling beforehand which constraints are estimable.
inline Aliasing aliasing_without_fit(const Problem& problem, const Shape& shape,
                                     const Control& control) {
  check_width(shape, control);
  const Objective objective(problem, shape);
  Aliasing aliasing = find_aliasing(objective, control, Judged::all_columns, blank_memory());
  if (shape.matrix_free) add_component_vectors(objective, aliasing);
  return aliasing;
}

inline Fit fit_glm(const Problem& problem, const Shape& shape, const Control& control,
                   const FitOptions& options) {
  // Firth's method needs every leverage, so even large absorbed factors must be factorised.
  if (options.firth && shape.matrix_free) {
    Shape factorised = shape;
    factorised.matrix_free = false;
    return fit_glm(problem, factorised, control, options);
  }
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
  // No step crosses a pole, so there each start decides the side that each row ends on.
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
