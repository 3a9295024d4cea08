// How closely a point of the path must meet its optimality conditions.
//
// A cheap problem is solved to `epsilon`. A costly one gets a wider tolerance, which stays far
// below the statistical error of its coefficients.
#ifndef KEENGLM_CORE_PENALTY_TOLERANCES_H
#define KEENGLM_CORE_PENALTY_TOLERANCES_H

#include <algorithm>

#include "core/penalty/loss.h"

namespace keenglm {

class PathTolerances {
 public:
  // Violations of the optimality conditions, as Penalty measures them.
  struct Targets {
    double stopping;  // at which the iterations stop
    double solution;  // beyond which no step need go
  };

  // `null` has the sums of the model with no terms.
  PathTolerances(const Problem& problem, const Sums& null, double epsilon, const Loss& loss,
                 bool for_folds)
      : rows_(problem.survey.observations), screens_(loss.screens()) {
    const double weight = problem.survey.weight;
    const double typical_score = std::sqrt(null.weight) * std::sqrt(null.pearson) / weight;
    // Some fifty times the machine's precision, of the residuals and of the eta that they come
    // from.
    rounding = 1e-14 * std::sqrt(null.weight) *
               std::sqrt(null.pearson + null.weighted_eta_squares) / weight;
    // The deviance of a family that is computed in R may have only nine digits.
    deviance_noise = 1e-9 * std::abs(null.deviance) / weight;
    exact_ = std::max(epsilon * typical_score, 10 * rounding);
    // By default this is 6e-5 of a typical score, a fifth of what glmnet's default allows. The
    // fractions of it below keep the objective under glmnet's on the paths in bench/penalised.R.
    widest_ = 6e3 * loss.looseness() * epsilon * typical_score;
    if (screens_) {
      most_uncrowded_ = std::max(widest_ / 200, exact_);
    } else if (for_folds) {
      // A fold gives only its score, which with so many rows hardly feels the tolerance.
      most_uncrowded_ = std::max(widest_, exact_);
    } else {
      // One more step follows, and gains at least a digit.
      most_uncrowded_ = std::max(widest_ / 6, 10 * exact_);
    }
    least_uncrowded_ = std::max(most_uncrowded_ / 10, screens_ || for_folds ? exact_ : 10 * exact_);
  }

  Targets at(const Sample& sample, const Iterate& point, Lambda lambda) const {
    const double weight = sample.weight;
    if (lambda.is_zero()) return {exact_ * weight, 0};
    const Penalty& penalty = sample.penalty;
    // The size of the scores that the penalty balances. Under a large ridge penalty they are far
    // smaller than lambda.
    const double balanced = std::min(penalty.largest_score(point.score, sample.working),
                                     (lambda.lasso + lambda.ridge) * penalty.least_factor);
    // With few coefficients in the model, the tolerance is 0.1% of those scores, within limits.
    const double uncrowded =
        std::clamp(1e-3 * balanced, least_uncrowded_ * weight, most_uncrowded_ * weight);
    // As the coefficients approach the rows in number, each digit costs more iterations and means
    // less beside their statistical error. The tolerance is at its widest from 4 for every 10 rows,
    // but the solution is always within 1% of the penalty.
    Index in_model = -length(penalty.eliminated);
    for (const Index j : penalty.columns_of(sample.working))
      in_model += static_cast<Index>(point.beta[j] != 0);
    const double crowding = std::clamp(static_cast<double>(in_model) / (0.4 * rows_), 0.0, 1.0);
    // Only a ridge part lets them outnumber the rows, and their errors then add up.
    const double surplus = std::max(static_cast<double>(in_model) / rows_, 1.0);
    const double crowded = (screens_ ? square(crowding) : crowding) / surplus * widest_ * weight;
    const double solution = std::min(crowded, 1e-2 * balanced);
    // A loss that does not screen may stop sooner, because of its last step.
    return {std::max(uncrowded, screens_ ? solution : 2 * crowded), solution};
  }

  // These and the members below are for each unit of weight.
  double rounding;        // of the score of a column with an sd of 1
  double deviance_noise;  // a rise in the deviance that may be only rounding

 private:
  double rows_;
  bool screens_;
  double exact_;  // what `epsilon` asks for
  double widest_;
  double least_uncrowded_;
  double most_uncrowded_;
};

}  // namespace keenglm

#endif
