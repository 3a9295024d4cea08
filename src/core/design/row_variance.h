// The variance of each row's linear predictor, x'Vx, without forming an n by n matrix.
#ifndef KEENGLM_CORE_DESIGN_ROW_VARIANCE_H
#define KEENGLM_CORE_DESIGN_ROW_VARIANCE_H

#include "core/design/row_block.h"

namespace keenglm {

// A covariance of the centred coefficients: V itself, or a root with V = root root'. The root
// costs more, but keeps its accuracy when the design is ill-conditioned.
struct Covariance {
  Matrix matrix;
  bool is_root = false;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.matrix, self.is_root);
  }
};

// The same covariance, of the raw columns' coefficients unless it is a root.
inline Covariance for_raw_columns(const Design& design, const Covariance& covariance) {
  if (covariance.is_root) return covariance;
  Matrix half = Matrix::Zero(design.shape.columns, design.raw_count());
  for (Index k = 0; k < design.raw_count(); ++k) {
    for (const auto& entry : design.map.row(k)) {
      half.col(k) += entry.value * covariance.matrix.col(entry.column);
    }
  }
  Matrix raw(design.raw_count(), design.raw_count());
  for (Index k = 0; k < design.raw_count(); ++k) raw.col(k) = design.map.times(Vector(half.col(k)));
  return {std::move(raw), false};
}

class RowVariance {
 public:
  // `raw` comes from for_raw_columns().
  RowVariance(const Design& design, const Covariance& raw)
      : covariance_(raw.matrix),
        is_root_(raw.is_root),
        expanded_(is_root_ ? design.shape.columns : 0) {}

  void compute(const RowBlock& block, RowValues& out) {
    out = RowValues();
    if (is_root_) {
      add_root_squares(block, out);
      return;
    }
    // Each pair of columns is met once, so half of each square is added, and the sum doubled.
    add_dense_pairs(block, out);
    for (Index b = 0; b < length(block.design().blocks); ++b) add_sparse_pairs(block, b, out);
    for (double& value : out) value = std::max(2 * value, 0.0);
  }

 private:
  void add_root_squares(const RowBlock& block, RowValues& out) {
    const int rows = block.range().padded();
    block.expand(expanded_);
    for (Index k = 0; k < covariance_.cols(); ++k) {
      RowValues along;
      block.kernels().add_product(expanded_.column(0), static_cast<int>(covariance_.rows()),
                                  covariance_.col(k).data(), rows, along.data());
      block.kernels().multiply_add(along.data(), along.data(), rows, out.data());
    }
  }

  void add_dense_pairs(const RowBlock& block, RowValues& out) const {
    const Kernels& kernels = block.kernels();
    const int rows = block.range().padded();
    for (int k = 0; k < block.design().dense_count(); ++k) {
      RowValues along;
      const double half = covariance_(k, k) / 2;
      kernels.add_product(block.dense(), k, covariance_.col(k).data(), rows, along.data());
      kernels.add_product(block.dense(k), 1, &half, rows, along.data());
      kernels.multiply_add(along.data(), block.dense(k), rows, out.data());
    }
  }

  void add_sparse_pairs(const RowBlock& block, Index b, RowValues& out) const {
    const Design& design = block.design();
    const int rows = block.range().count;
    const Index side = covariance_.rows();
    const double* own = covariance_.data() + design.block_starts[b] * side;
    for (Index k = 0; k < design.dense_count(); ++k) {
      const double* x = block.dense(k);
      block.entries(b).for_each(
          rows, [&](int i, int j, double z) { out[i] += z * x[i] * own[j * side + k]; });
    }
    for (Index a = 0; a <= b; ++a) {
      const double* crossed = own + design.block_starts[a];
      const double share = a == b ? 0.5 : 1;
      block.entries(b).for_each_pair(block.entries(a), rows, [&](int i, int j, int k, double z) {
        out[i] += share * z * crossed[j * side + k];
      });
    }
  }

  const Matrix& covariance_;
  bool is_root_;
  ColumnBlock expanded_;
};

}  // namespace keenglm

#endif
