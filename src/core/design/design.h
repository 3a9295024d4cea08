// A model matrix, which is never formed. It is X = ZT, where Z holds the *raw* columns and the
// small map T holds the contrasts. The raw columns are the constant, the numeric (dense) columns,
// and sparse blocks, such as an indicator for every level of a factor.
#ifndef KEENGLM_CORE_DESIGN_DESIGN_H
#define KEENGLM_CORE_DESIGN_DESIGN_H

#include <memory>
#include <vector>

#include "core/base/sparse.h"
#include "core/design/columns.h"
#include "core/design/shape.h"
#include "core/design/sparse_blocks.h"

namespace keenglm {

struct Design {
  Index rows = 0;
  std::vector<DenseColumn> dense;  // the first is the constant, even without an intercept
  // The narrow blocks come first, then the crossed ones, and then the eliminated ones. shape.h
  // explains these three groups.
  std::vector<std::unique_ptr<const SparseBlock>> blocks;
  Index first_crossed = 0;
  Index first_eliminated = 0;
  Indices block_starts;  // each block's first raw column, and then the number of raw columns
  SparseRows map;        // T, with a row for each raw column and a column for each coefficient
  Shape shape;

  int dense_count() const { return static_cast<int>(dense.size()); }
  Index raw_count() const { return map.rows(); }
  // Where a block's columns start in Shape::wide.
  Index wide_start(Index block) const { return block_starts[block] - block_starts[first_crossed]; }

  // How far beyond a block's rows to prefetch: to the next block, if that is a whole one.
  Index lead(RowRange range) const {
    return range.first + 2 * Index{block_rows} <= rows ? block_rows : 0;
  }

  // T beta: the coefficients of the raw columns. An empty `beta` is 0.
  Vector to_raw(const Vector& beta) const {
    return beta.size() == 0 ? Vector::Zero(raw_count()) : map.times(beta);
  }

  Matrix columns_to_raw(const Matrix& betas) const {
    Matrix raw(raw_count(), betas.cols());
    for (Index k = 0; k < betas.cols(); ++k) raw.col(k) = map.times(betas.col(k));
    return raw;
  }
};

}  // namespace keenglm

#endif
