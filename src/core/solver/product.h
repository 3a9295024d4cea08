// Products of the solver's own matrices. Unlike Eigen's, they use the widest kernels and the
// threads, and can be interrupted.
#ifndef KEENGLM_CORE_SOLVER_PRODUCT_H
#define KEENGLM_CORE_SOLVER_PRODUCT_H

#include <algorithm>
#include <functional>

#include "core/base/runtime.h"
#include "core/design/row_block.h"

namespace keenglm {

using MatrixView = Eigen::Ref<const Matrix>;
// Receives a finished tile of a product, with its first row and column.
using TileSink = std::function<void(Index, Index, const ColumnBlock::View&)>;

enum class Tiles { all, lower };

// One thread's room for a tile of a b'.
class TileProduct {
 public:
  static constexpr Index most_columns = 192;

  TileProduct(const MatrixView& a, const MatrixView& b, const Kernels& kernels)
      : a_(a),
        b_(b),
        kernels_(kernels),
        left_(std::min(most_depth, a.cols())),
        tile_(std::min(most_columns, b.rows())) {}

  // Stretches of zeros, as in a triangle, are passed over.
  ColumnBlock::View compute(RowRange rows, Index first, Index count) {
    const int padded_count = round_up(static_cast<int>(count), tile_columns);
    tile_.view(rows.padded()).setZero();
    for (Index k = 0; k < a_.cols(); k += most_depth) {
      const Index depth = std::min(most_depth, a_.cols() - k);
      const auto left = a_.block(rows.first, k, rows.count, depth);
      const auto right = b_.block(first, k, count, depth);
      if (left.isZero(0) || right.isZero(0)) continue;
      left_.view(rows.count).leftCols(depth) = left;
      right_.setZero(depth, padded_count);
      right_.leftCols(count) = right.transpose();
      kernels_.add_products(left_.column(0), static_cast<int>(depth), right_.data(), padded_count,
                            rows.padded(), tile_.column(0));
    }
    return {tile_.column(0), rows.count, count};
  }

 private:
  static constexpr Index most_depth = 96;

  const MatrixView& a_;
  const MatrixView& b_;
  const Kernels& kernels_;
  ColumnBlock left_;
  Matrix right_;
  ColumnBlock tile_;
};

// Forms a b', tile by tile.
inline void multiply_transposed(const MatrixView& a, const MatrixView& b, Tiles tiles,
                                const Runtime& runtime, const TileSink& sink) {
  constexpr Index width = TileProduct::most_columns;
  const Index strips = (a.rows() + block_rows - 1) / block_rows;
  const Index panels = (b.rows() + width - 1) / width;
  run_parts(runtime, strips * panels, [&](Schedule& schedule, Checkpoint& checkpoint) {
    TileProduct product(a, b, *runtime.kernels);
    schedule.serve(checkpoint, [&](Index part) {
      const Index top = part % strips * block_rows;
      const Index first = part / strips * width;
      const RowRange rows{top, static_cast<int>(std::min<Index>(block_rows, a.rows() - top))};
      if (tiles == Tiles::lower && first >= top + rows.count) return;
      sink(top, first, product.compute(rows, first, std::min(width, b.rows() - first)));
    });
  });
}

// out -= a b'
inline void subtract_product(const MatrixView& a, const MatrixView& b, Tiles tiles,
                             const Runtime& runtime, Eigen::Ref<Matrix> out) {
  multiply_transposed(a, b, tiles, runtime,
                      [&](Index top, Index first, const ColumnBlock::View& tile) {
                        out.block(top, first, tile.rows(), tile.cols()) -= tile;
                      });
}

}  // namespace keenglm

#endif
