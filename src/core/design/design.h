// A design is X = ZT. The raw columns Z are the constant, dense columns and sparse blocks; the
// small map T holds the contrasts. X itself is never formed.
#ifndef KEENGLM_CORE_DESIGN_DESIGN_H
#define KEENGLM_CORE_DESIGN_DESIGN_H

#include <memory>
#include <vector>

#include "core/design/columns.h"
#include "core/design/linear_map.h"
#include "core/design/shape.h"
#include "core/design/sparse_blocks.h"

namespace keenglm {

struct Design {
  Index rows = 0;
  std::vector<DenseColumn> dense;  // the first is the constant, even without an intercept
  std::vector<std::unique_ptr<const SparseBlock>> blocks;  // from narrow to wide
  Indices block_starts;                                    // each block's first raw column
  LinearMap map;                                           // raw columns by coefficients
  Shape shape;

  int dense_count() const { return static_cast<int>(dense.size()); }
  Index raw_count() const { return map.rows(); }
};

}  // namespace keenglm

#endif
