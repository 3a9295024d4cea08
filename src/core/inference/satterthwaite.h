// Satterthwaite's degrees of freedom for a linear function under CR2 or CR3.
//
// The function's variance is a sum over clusters of (p_g'e)^2, where e holds the true errors. If
// those are independent and normal, the chi-squared distribution with the same two moments has
// trace(P)^2 / trace(P^2) degrees of freedom, where P has the entries p_g'p_h (Pustejovsky and
// Tipton, 2018).
#ifndef KEENGLM_CORE_INFERENCE_SATTERTHWAITE_H
#define KEENGLM_CORE_INFERENCE_SATTERTHWAITE_H

#include <algorithm>

#include "core/inference/cluster_leverage.h"

namespace keenglm {

// The M of features.h, for `size` features.
inline SparseRows metric_matrix(const Matrix& core, Index size) {
  SparseRows metric = SparseRows::from_columns(core).shifted(0, size);
  for (Index j = core.rows(); j < size; ++j) metric.append_unit(j);
  return metric;
}

// The sum over pairs of different rows b and c of (b'Mc)^2. `own` holds b'Mb for each row.
inline double squares_between(const SparseRows& rows, const SparseRows& metric, const Vector& own) {
  // With few rows the pairs are formed one by one, which needs no subtraction.
  constexpr Index few_rows = 50;
  double squares = 0;
  if (rows.rows() <= std::max(few_rows, metric.rows())) {
    const SparseRows pairs = product(product(rows, metric), rows.transposed());
    for (Index g = 0; g < pairs.rows(); ++g) {
      for (const auto entry : pairs.row(g)) squares += entry.column == g ? 0 : square(entry.value);
    }
    return squares;
  }
  // Over all pairs, the sum is the trace of (SM)^2, where S is the rows' cross-product.
  const SparseRows left = product(product(rows.transposed(), rows), metric);
  const SparseRows right = left.transposed();
  Vector column = Vector::Zero(metric.rows());
  for (Index j = 0; j < left.rows(); ++j) {
    right.row(j).add_to(column.data());
    squares += left.row(j).dot(column.data());
    for (const auto entry : right.row(j)) column[entry.column] = 0;
  }
  return std::max(squares - own.squaredNorm(), 0.0);
}

// For a function g, `solved` is MF'g. The result is NaN if no cluster bears on the function.
inline double satterthwaite_df(const RotatedRows& rows, const SparseRows& metric,
                               const Vector& solved) {
  // The weight of each rotated residual in its cluster's influence on the function. Their scale
  // cancels, so it is removed before a fourth power can overflow.
  Vector weights = rows.adjusted(rows.features.times(solved));
  weights /= largest_magnitude(weights);
  Vector diagonal = Vector::Zero(rows.clusters());
  Vector own = diagonal;
  for (Index g = 0; g < rows.clusters(); ++g) {
    for (Index i = rows.starts[g]; i < rows.starts[g + 1]; ++i) {
      diagonal[g] += square(weights[i]) * (1 - rows.leverages[i]);
      own[g] += square(weights[i]) * rows.leverages[i];
    }
  }
  return square(diagonal.sum()) /
         (diagonal.squaredNorm() + squares_between(rows.sum_by_cluster(weights), metric, own));
}

}  // namespace keenglm

#endif
