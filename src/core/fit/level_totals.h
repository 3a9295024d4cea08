// A correction to Newton's step for log-linear models with large factors. If a level's responses
// add up to 1 + m times its means, Newton's step moves its eta by m. A move of log(1 + m) would
// match the totals exactly, as in iterative proportional fitting (Deming and Stephan, 1940). The
// two agree near the maximum, but among thousands of levels some start far from it.
#ifndef KEENGLM_CORE_FIT_LEVEL_TOTALS_H
#define KEENGLM_CORE_FIT_LEVEL_TOTALS_H

#include <algorithm>

#include "core/fit/objective.h"

namespace keenglm {

// log(1 + m) - m for some rows, whose score is their excess and whose weight is their total mean.
inline double total_correction(double score, double weight) {
  // Responses that are all 0 would give minus infinity. This divides their means by 100 instead.
  constexpr double least_excess = -0.99;
  const double excess = weight > 0 ? std::max(score / weight, least_excess) : 0;
  return std::log1p(excess) - excess;
}

inline void match_level_totals(const Shape& shape, const Point& point, Vector& direction) {
  const Sums& sums = point.sums;
  if (sums.information.wide_diagonal.size() == 0 || !shape.intercept) return;
  // The excess that is common to all the rows is corrected once, and not again for each factor.
  const double overall = total_correction(sums.score[0], sums.weight);
  direction[0] += overall;
  for (const LevelBlock& factor : shape.factors) {
    if (factor.wide == none) continue;
    const Vector scores = gather(sums.score, factor.columns);
    const auto weights = sums.information.wide_diagonal.segment(factor.wide, scores.size());
    // The reference level is corrected through the intercept, and the other levels undo that.
    double reference_weight = 0;
    for (Index k = 0; k < scores.size(); ++k)
      reference_weight += factor.columns[k] == none ? weights[k] : 0;
    const double reference = total_correction(sums.score[0] - scores.sum(), reference_weight);
    direction[0] += reference - overall;
    for (Index k = 0; k < scores.size(); ++k) {
      if (weights[k] > 0 && factor.columns[k] != none)
        direction[factor.columns[k]] += total_correction(scores[k], weights[k]) - reference;
    }
  }
}

}  // namespace keenglm

#endif
