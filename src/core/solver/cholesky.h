// The fast solver: Cholesky on the cross-product, trusted only while it is well conditioned.
#ifndef KEENGLM_CORE_SOLVER_CHOLESKY_H
#define KEENGLM_CORE_SOLVER_CHOLESKY_H

#include <algorithm>

#include "core/design/shape.h"
#include "core/solver/factor.h"
#include "core/solver/product.h"

namespace keenglm {

// The cross-product squares the condition number. Above this scaled eigenvalue, half of the
// digits survive.
constexpr double least_safe_eigenvalue = 1e-8;

struct Cholesky {
  Factor factor;
  // Columns that, to the accuracy of a cross-product, depend on earlier ones. They are left out.
  Indices suspects;

  bool is_well_conditioned() const { return factor.inverse_condition >= least_safe_eigenvalue; }
  bool is_safe() const { return suspects.empty() && is_well_conditioned(); }
};

// Factors the lower triangle of `a` in place, in panels. A column whose pivot is no more than its
// `floor` becomes zero. Returns the columns that remain.
inline Indices factor_lower(Matrix& a, const Vector& floor, const Runtime& runtime) {
  constexpr Index panel = 64;
  const Index size = a.rows();
  Indices kept;
  for (Index first = 0; first < size; first += panel) {
    const Index width = std::min(panel, size - first);
    const Index below = size - first;
    if (first > 0) {
      subtract_product(a.block(first, 0, below, first), a.block(first, 0, width, first), Tiles::all,
                       runtime, a.block(first, first, below, width));
      runtime.poll();
    }
    for (Index j = first; j < first + width; ++j) {
      auto column = a.col(j).tail(size - j);
      column.noalias() -=
          a.block(j, first, size - j, j - first) * a.row(j).segment(first, j - first).transpose();
      if (column[0] > floor[j]) {
        column /= std::sqrt(column[0]);
        kept.push_back(j);
      } else {
        column.setZero();
      }
    }
  }
  return kept;
}

inline Matrix upper_triangle(const Matrix& lower, const Indices& kept) {
  Matrix upper = Matrix::Zero(length(kept), length(kept));
  for (Index i = 0; i < length(kept); ++i) {
    for (Index j = i; j < length(kept); ++j) upper(i, j) = lower(kept[j], kept[i]);
  }
  return upper;
}

inline Cholesky cholesky(const Information& information, const Shape& shape, const Flags& dropped,
                         const Runtime& runtime) {
  Cholesky result;
  Factor& factor = result.factor;
  factor.columns = shape.columns;
  factor.norms = information.diagonal(shape).cwiseMax(0).cwiseSqrt();

  Indices levels;
  for (Index k = 0; k < length(shape.eliminated); ++k) {
    if (dropped[shape.eliminated[k]]) continue;
    const bool usable = information.eliminated[k] > 0;
    (usable ? factor.eliminated : result.suspects).push_back(shape.eliminated[k]);
    if (usable) levels.push_back(k);
  }
  factor.root = gather(factor.norms, factor.eliminated);
  Matrix coupling = gather_columns(information.coupling, levels);
  coupling.array().rowwise() /= factor.root.transpose().array();
  Matrix remainder = information.rest;
  if (!levels.empty()) subtract_product(coupling, coupling, Tiles::lower, runtime, remainder);

  Vector floor = least_safe_eigenvalue * information.rest.diagonal().cwiseMax(0);
  for (Index k = 0; k < floor.size(); ++k) {
    if (dropped[shape.rest[k]]) floor[k] = infinity;
  }
  const Indices kept = factor_lower(remainder, floor, runtime);
  factor.triangle = upper_triangle(remainder, kept);
  factor.coupling.resize(length(kept), length(levels));
  for (Index j = 0; j < coupling.cols(); ++j)
    factor.coupling.col(j) = gather(coupling.col(j), kept);
  for (Index k = 0; k < floor.size(); ++k) {
    if (std::binary_search(kept.begin(), kept.end(), k)) {
      factor.rest.push_back(shape.rest[k]);
    } else if (!dropped[shape.rest[k]]) {
      result.suspects.push_back(shape.rest[k]);
    }
  }
  factor.inverse_condition = square(factor.least_singular_value(factor.norms));
  return result;
}

// Among a few rows a column can be far smaller than its centre, and centring then sets the size of
// its rounding errors. So its norm counts as at least this share of the centred one.
constexpr double least_uncentred_share = 0.1;

// The norms of the user's columns, from the centred ones and their products with the constant.
inline Vector uncentred_norms(const Shape& shape, const Vector& norms,
                              const Vector& with_constant) {
  const auto centre = shape.centre.array();
  return (norms.array().square() + centre * (2 * with_constant.array() + centre * with_constant[0]))
      .max(0)
      .sqrt()
      .max(least_uncentred_share * norms.array());
}

inline Vector uncentred_norms(const Shape& shape, const Information& information) {
  Vector norms = information.diagonal(shape).cwiseMax(0).cwiseSqrt();
  return shape.intercept ? uncentred_norms(shape, norms, information.rest_column(shape, 0)) : norms;
}

// Centring can hide a column that is constant to within the rank tolerance. This bounds the
// singular value ratio of the user's scaled columns from below.
inline bool clears_rank_tolerance(const Factor& factor, const Vector& user_norms,
                                  double tolerance) {
  double least_share = 1;
  for (const Index j : factor.rest)
    least_share = std::min(least_share, factor.norms[j] / user_norms[j]);
  return std::sqrt(factor.inverse_condition) * least_share >
         4 * tolerance * std::sqrt(static_cast<double>(factor.rank()));
}

}  // namespace keenglm

#endif
