// When to stop, and how much of a change in the deviance is only rounding. Nothing here depends on
// the units of the response, the predictors or the weights.
#ifndef KEENGLM_CORE_FIT_STOPPING_H
#define KEENGLM_CORE_FIT_STOPPING_H

#include <algorithm>

#include "core/fit/objective.h"

namespace keenglm {

class Precision {
 public:
  Precision(const Problem& problem, const Control& control, const Point& point,
            const Solver& solver) {
    const Sums& sums = point.sums;
    total = problem.deviance_is_adjusted() ? sums.pearson
                                           : std::min(std::abs(sums.deviance), sums.pearson);
    per_row = total / problem.survey.rows;

    // The weighted sum of squares of the terms that eta and the mean are rounded against.
    const double cancelling = solver.norms.dot(point.beta().cwiseAbs());
    const double magnitudes = square(cancelling) + sums.weighted_eta_squares +
                              (problem.traits.unitless ? sums.weight : 0);
    const double condition = 1 / std::max(solver.least_eigenvalue, square(control.rank_tolerance));
    const double rounding = square(4 * machine_epsilon) * (magnitudes + condition * total);

    // The step must be below epsilon of the residuals' norm, and below 100 epsilon standard errors.
    decrement = std::max(square(control.epsilon) * std::min(total, 1e4 * per_row), rounding);

    const double log_terms =
        problem.traits.normal
            ? 0
            : problem.survey.weight * problem.typical.weight * square(problem.eta_scale());
    deviance_noise = 16 * machine_epsilon *
                         (std::abs(sums.deviance) + log_terms + std::sqrt(total * magnitudes)) +
                     rounding + problem.traits.deviance_error * total;
  }

  // How well an iterative solver must find a step: roughly on the way, and closely for a verdict.
  Accuracy for_step(bool rough) const {
    return rough ? Accuracy{1e-3, 1e-2 * decrement, total} : Accuracy{1e-6, 1e-4 * decrement};
  }

  double total;  // the residual sum of squares, in the deviance's units
  double per_row;
  double decrement;  // a step that promises no more than this is not worth taking
  double deviance_noise;
};

}  // namespace keenglm

#endif
