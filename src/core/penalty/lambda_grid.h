// The values of lambda that a path solves for.
#ifndef KEENGLM_CORE_PENALTY_LAMBDA_GRID_H
#define KEENGLM_CORE_PENALTY_LAMBDA_GRID_H

#include <algorithm>
#include <vector>

#include "core/penalty/loss.h"

namespace keenglm {

// Values of lambda within this ratio have solutions that are near enough to share a Hessian, or a
// set of working columns.
constexpr double near_lambda_ratio = 0.7;

// The least lambda at which the lasso leaves the penalised coefficients where they start, which is
// at 0 unless a bound forbids that. `start` has the scores of all columns.
inline double first_lasso_lambda(const Penalty& penalty, const Iterate& start, double rounding) {
  const Vector& beta = start.beta;
  const Vector& score = start.score;
  if (penalty.largest_score(score, penalty.all_blocks()) <= rounding) return 0;
  double first = 0;
  for (const Index j : penalty.singles) {
    if (penalty.is_penalised[j] && beta[j] * score[j] >= 0)
      first =
          std::max(first, std::abs(penalty.excess(j, beta[j], score[j], {})) / penalty.lasso[j]);
  }
  // A constrained block needs no more than it would without the constraints, and bisection finds
  // how much less. `violation` is a function of lambda.
  const auto raise_for = [&](double unconstrained, bool is_constrained, auto&& violation) {
    double high = unconstrained;
    const double floor = is_constrained ? violation(2 * high) + rounding : 0;
    for (double low = 0; is_constrained && high > first && high - low > 1e-15 * unconstrained;) {
      const double middle = (low + high) / 2;
      (violation(middle) <= floor ? high : low) = middle;
    }
    if (high > 1e-14 * unconstrained) first = std::max(first, high);
  };
  for (const Indices& chain : penalty.chains) {
    // At worst, one penalised level holds back all the others.
    double least_factor = infinity;
    for (const Index j : chain) {
      if (penalty.is_penalised[j]) least_factor = std::min(least_factor, penalty.lasso[j]);
    }
    raise_for(gather(score, chain).lpNorm<1>() / least_factor, true, [&](double lambda) {
      return penalty.chain_violation(chain, beta, score, {lambda, 0});
    });
  }
  for (const Group& group : penalty.groups) {
    raise_for(group.root.forward(gather(score, group.columns)).norm() / group.lasso,
              group.is_constrained(), [&](double lambda) {
                return penalty.group_violation(group, beta, score, {lambda, 0});
              });
  }
  return first;
}

// The least and the greatest lambda at which a ridge penalty halves some column's coefficient.
// `weight` is the sum of the working weights.
struct RidgeScale {
  double least = infinity;
  double greatest = 0;

  RidgeScale(const Penalty& penalty, const PenaltySpec& spec, double weight, double prior_weight) {
    for (const Index j : positions_of(penalty.is_penalised, true)) {
      const double variance = spec.standardize ? 1 : square(penalty.sd[j]);
      const double halving = weight / prior_weight * variance / spec.factors[j];
      least = std::min(least, halving);
      greatest = std::max(greatest, halving);
    }
  }
};

// A lasso's lambda has the units of the score, but a ridge penalty's has those of the Hessian. So
// with a ridge part the grid is stretched, if it must be, to cover the same range of shrinkage.
inline Vector default_lambda(double first_lasso, const RidgeScale& ridge, double alpha, Index count,
                             bool is_wide) {
  // No finite ridge penalty gives zeros, so its path starts where that of this alpha would.
  constexpr double least_alpha = 1e-3;
  double first = first_lasso / std::max(alpha, least_alpha);
  // It starts no lower than where each coefficient has a tenth of its size.
  if (alpha < least_alpha && first > 0) first = std::max(first, 10 * ridge.greatest);
  if (first == 0 || count == 1) return Vector::Constant(1, first);
  // With more columns than rows, a smaller lambda than this only interpolates the data.
  const double ratio = is_wide ? 1e-2 : 1e-4;
  double last = ratio * first;
  if (alpha < 1) last = std::min(last, ratio * ridge.least / (1 - alpha));
  return first * Vector::LinSpaced(count, 0, std::log(last / first)).array().exp();
}

struct GridPoint {
  double lambda;
  bool is_reported;  // otherwise it only shortens the way to the next
};

// Adds points wherever the next lambda is not near the last, starting from `first`. After a long
// jump, screening would admit nearly every column.
inline std::vector<GridPoint> fill_gaps(const Vector& lambda, double first) {
  // By then nearly every column that can enter has done so.
  const double last_filled = 1e-4 * first;
  std::vector<GridPoint> grid;
  double last = first;
  for (Index k = 0; k < lambda.size(); ++k) {
    while (std::isfinite(last) && near_lambda_ratio * last > std::max(lambda[k], last_filled))
      grid.push_back({last *= near_lambda_ratio, false});
    grid.push_back({lambda[k], true});
    if (std::isfinite(last)) last = std::min(last, lambda[k]);
  }
  return grid;
}

}  // namespace keenglm

#endif
