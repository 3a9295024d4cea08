// The inverse information written as B = F M F', so that the leverage between two rows x and y is
// (F'x)' M (F'y). The few numbers F'x are called the row's features.
//
// The columns of F are those of a covariance's three parts (see solver/covariance.h). M is the
// covariance's `core` for the first of them, and the identity for the other two.
#ifndef KEENGLM_CORE_INFERENCE_FEATURES_H
#define KEENGLM_CORE_INFERENCE_FEATURES_H

#include <utility>

#include "core/solver/covariance.h"

namespace keenglm {

struct Features {
  SparseRows map;     // F
  Covariance metric;  // M, with the same three parts as B
};

// The same covariance, with all of it in the `core`.
inline Covariance multiplied_out(const Covariance& covariance, const Runtime& runtime) {
  const Index size = covariance.size();
  Covariance dense(size);
  dense.gain = SparseRows::units(sequence(0, size), size);
  dense.core.resize(size, size);
  covariance.write(runtime, dense.core);
  return dense;
}

// The columns of `root` that involve some coefficient that is not `nested`.
inline SparseRows without_nested(const SparseRows& root, const Flags& nested) {
  const SparseRows columns = root.transposed();
  SparseRows kept(root.rows());
  for (Index k = 0; k < columns.rows(); ++k) {
    bool is_nested = true;
    for (const auto entry : columns.row(k)) is_nested = is_nested && nested[entry.column];
    if (!is_nested) kept.append(columns.row(k));
  }
  return kept.transposed();
}

// `nested` marks the coefficients whose rows all lie in one cluster. Their own variances are left
// out, because such a level has a leverage of 1 in its cluster, which CR2 and CR3 discard.
inline Features features_of(Covariance bread, const Flags& nested, const Runtime& runtime) {
  // Up to this many columns a matrix for each cluster is cheap, and the features can be the columns
  // themselves. Those are sparse, which makes the pass over the rows several times quicker.
  constexpr Index most_plain_columns = 200;
  const Index levels = bread.sparse_root.columns();
  bread.sparse_root = without_nested(bread.sparse_root, nested);
  if (bread.size() <= most_plain_columns && bread.root.cols() == 0 &&
      bread.sparse_root.columns() == levels)
    bread = multiplied_out(bread, runtime);

  SparseRows map =
      side_by_side(side_by_side(bread.gain, SparseRows::from_columns(bread.root).transposed()),
                   bread.sparse_root);
  const auto units = [&](Index first, Index count) {
    return SparseRows::units(sequence(first, count), map.columns());
  };
  const Index in_core = bread.core.rows();
  Covariance metric;
  metric.gain = units(0, in_core).transposed();
  metric.core = std::move(bread.core);
  metric.root = units(in_core, bread.root.cols()).as_columns();
  metric.sparse_root = units(in_core + bread.root.cols(), bread.sparse_root.columns()).transposed();
  return {std::move(map), std::move(metric)};
}

}  // namespace keenglm

#endif
