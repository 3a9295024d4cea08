// The coefficients of a monotone factor, which must not fall from one level to the next.
#ifndef KEENGLM_CORE_PENALTY_CHAIN_H
#define KEENGLM_CORE_PENALTY_CHAIN_H

#include <algorithm>
#include <vector>

#include "core/base/types.h"

namespace keenglm {

inline double soft_threshold(double value, double threshold) {
  return std::copysign(std::max(std::abs(value) - threshold, 0.0), value);
}

// The function curvature * b^2 / 2 - slope * b + lasso * |b| of one coefficient b, between bounds.
struct CoordinateProblem {
  double curvature;
  double slope;
  double lasso;
  double lower;
  double upper;

  double minimiser() const {
    return std::max(lower, std::min(upper, soft_threshold(slope, lasso) / curvature));
  }

  // The sum of the two functions, for coefficients that are tied together.
  CoordinateProblem pooled_with(const CoordinateProblem& other) const {
    return {curvature + other.curvature, slope + other.slope, lasso + other.lasso,
            std::max(lower, other.lower), std::min(upper, other.upper)};
  }
};

// Minimises the sum of the functions over coefficients that do not fall, by pooling adjacent
// violators. That is exact for any convex functions (Best, Chakravarti and Ubhaya, 2000).
inline Vector minimise_in_order(const std::vector<CoordinateProblem>& problems) {
  struct Pool {
    CoordinateProblem problem;
    Index first;
  };
  std::vector<Pool> pools;
  for (Index k = 0; k < length(problems); ++k) {
    Pool pool{problems[k], k};
    while (!pools.empty() && pools.back().problem.minimiser() > pool.problem.minimiser()) {
      pool = {pool.problem.pooled_with(pools.back().problem), pools.back().first};
      pools.pop_back();
    }
    pools.push_back(pool);
  }
  Vector values(length(problems));
  for (Index end = values.size(); !pools.empty(); end = pools.back().first, pools.pop_back()) {
    const Pool& pool = pools.back();
    values.segment(pool.first, end - pool.first).setConstant(pool.problem.minimiser());
  }
  return values;
}

// Calls visit(first, last) for each run of a chain's positions that have equal coefficients.
template <class Visit>
void for_each_tie(const Indices& chain, const Vector& beta, Visit&& visit) {
  for (Index first = 0, last = 1; first < length(chain); first = last++) {
    while (last < length(chain) && beta[chain[last]] == beta[chain[first]]) ++last;
    visit(first, last);
  }
}

// Narrows the bounds of a chain's coefficients to what the bounds of their neighbours imply.
inline void share_bounds(const Indices& chain, Vector& lower, Vector& upper) {
  for (Index k = 1; k < length(chain); ++k)
    lower[chain[k]] = std::max(lower[chain[k]], lower[chain[k - 1]]);
  for (Index k = length(chain) - 1; k > 0; --k)
    upper[chain[k - 1]] = std::min(upper[chain[k - 1]], upper[chain[k]]);
}

}  // namespace keenglm

#endif
