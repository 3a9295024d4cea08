// When a step is too small to be worth taking. There are two tests, and neither depends on the
// units of the response, the predictors or the weights.
//
// 1. The step's decrement, the decrease in deviance that it predicts, must be negligible beside the
//    residual sum of squares. This measures the step in standard errors.
// 2. The step must change no row's linear predictor by much, on that row's own scale. Rows with
//    large means can make up the whole sum of squares, and test 1 then says nothing of the others.
#ifndef KEENGLM_CORE_FIT_STOPPING_H
#define KEENGLM_CORE_FIT_STOPPING_H

#include <algorithm>

#include "core/fit/active_set.h"

namespace keenglm {

// The residual sum of squares, in the deviance's units. Far from the estimate either the deviance
// or Pearson's statistic can be huge, so the smaller one is trusted.
inline double residual_squares(const Problem& problem, const Sums& sums) {
  return problem.deviance_is_adjusted() ? sums.pearson
                                        : std::min(std::abs(sums.deviance), sums.pearson);
}

// The tolerances at one point.
class Tolerances {
 public:
  Tolerances() = default;

  Tolerances(const Objective& objective, const Control& control, const Point& point,
             const Solver& solver) {
    const Problem& problem = objective.problem;
    const Sums& sums = point.sums;
    residual_squares = keenglm::residual_squares(problem, sums);
    mean_square = residual_squares / problem.survey.rows;

    // Rounding in eta is relative to the terms that are added to make it, and that in a mean is
    // relative to the mean. This is the weighted sum of squares of all those.
    const double term_squares = square(solver.norms.dot(point.beta().cwiseAbs())) +
                                sums.weighted_eta_squares +
                                (problem.traits.unitless ? sums.weight : 0);
    const double condition = 1 / std::max(solver.least_eigenvalue, square(control.rank_tolerance));
    // The decrement of a step that is all rounding, at a few units in the last place for each term.
    const double rounding =
        square(4 * machine_epsilon) * (term_squares + condition * residual_squares);

    // The step must be below epsilon of the residuals' norm, and below 100 epsilon standard errors.
    decrement = std::max(
        square(control.epsilon) * std::min(residual_squares, square(100) * mean_square), rounding);

    // A deviance is a difference of logarithms, each about as large as this even if it is 0.
    const double log_terms =
        problem.traits.normal
            ? 0
            : problem.survey.weight * problem.typical.weight * square(problem.eta_scale());
    deviance_noise =
        16 * machine_epsilon *
            (std::abs(sums.deviance) + log_terms + std::sqrt(residual_squares * term_squares)) +
        rounding + problem.traits.deviance_error * residual_squares;

    // The last step is still taken, and leaves about the square of this.
    row_change = 1e3 * control.epsilon;
    // Rounding in the score moves rows of little weight by about its size times the condition
    // number, which is a tenth of test 2's usual tolerance at 1e10. Binding constraints keep the
    // score large at the estimate, and the error then grows as the square of that number.
    needs_exact_score = condition > (objective.constraints ? 1e5 : 1e10);
    if (solver.method == Method::iterative && !problem.traits.least_squares)
      level_decrement_ = square(row_change) * least_level_weight(objective, solver);
  }

  // How well an iterative solver must find a step. Shares are of squared lengths, so on the way it
  // needs about two digits. For a verdict it needs three, and an error that cannot fail either
  // test.
  Accuracy for_step(bool rough) const {
    if (rough) return {1e-3, 1e-2 * decrement, residual_squares};
    return {1e-6, std::min(1e-4 * decrement, 0.1 * level_decrement_)};
  }

  double residual_squares = 0;  // in the deviance's units
  double mean_square = 0;       // the same for each row
  double decrement = 0;         // for test 1
  double row_change = 0;        // for test 2
  double deviance_noise = 0;    // a change in the deviance below this may be rounding
  bool needs_exact_score = false;

 private:
  // 0 if eta has units, since a level's weight then does not tell its scale.
  static double least_level_weight(const Objective& objective, const Solver& solver) {
    if (!objective.problem.traits.unitless) return 0;
    double least = infinity;
    for (const LevelBlock& factor : objective.shape.factors) {
      for (const Index j : factor.columns) {
        if (j != none && solver.norms[j] > 0) least = std::min(least, square(solver.norms[j]));
      }
    }
    return least;
  }

  // The decrement of a step that just fails test 2 in the level with the least weight.
  double level_decrement_ = infinity;
};

// Is it plain from the coefficients alone that a step passes test 2? It is if each changes little
// beside its own size or, for a level, beside 1. Most fits are so spared a pass.
inline bool changes_no_coefficient(const Objective& objective, const Vector& beta,
                                   const Vector& step, double tolerance) {
  // An eta with units can be a small difference of large coefficients.
  if (!objective.problem.traits.unitless) return false;
  Vector sizes = beta.cwiseAbs();
  if (objective.shape.intercept) sizes[0] = std::max(sizes[0], 1.0);
  for (const LevelBlock& factor : objective.shape.factors)
    scatter(gather(sizes, factor.columns).cwiseMax(1), factor.columns, sizes);
  return (step.cwiseAbs().array() <= tolerance * sizes.array()).all();
}

// The most that a step changes any row's linear predictor, relative to that row's own scale.
inline double largest_row_change(const Objective& objective, const ActiveSet& active,
                                 const Point& point, const Vector& step) {
  const Sums& sums = point.sums;
  auto request = objective.scan_request<RelativeChangeScan>(point.beta(), step);
  request.wanted.cutoff = -infinity;
  request.unitless = objective.problem.traits.unitless;
  // A row that rests on a boundary stays within twice the margin of it.
  const double typical_size = std::sqrt((sums.weighted_eta_squares + sums.pearson) / sums.weight);
  request.least_size = 4 * std::max(active.margin(point.beta()), least_rounding * typical_size);
  return std::max(objective.ask(request).highest, 0.0);
}

}  // namespace keenglm

#endif
