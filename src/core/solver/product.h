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

// Forms a b', tile by tile. Stretches of zeros, as in a triangle, are passed over.
inline void multiply_transposed(const MatrixView& a, const MatrixView& b, Tiles tiles,
                                const Runtime& runtime, const TileSink& sink) {
  constexpr Index panel = 96;
  const Index depth = a.cols();
  const auto multiply_strip = [&](Index top, ColumnBlock& strip, ColumnBlock& tile,
                                  Checkpoint& checkpoint) {
    const RowRange range{top, static_cast<int>(std::min<Index>(block_rows, a.rows() - top))};
    strip.view(range.count) = a.middleRows(top, range.count);
    Index skipped = 0;
    while (skipped < depth && strip.view(range.count).col(skipped).isZero(0)) ++skipped;
    const Index last = tiles == Tiles::lower ? std::min(b.rows(), top + range.count) : b.rows();
    Matrix factors;
    for (Index first = 0; first < last; first += panel) {
      checkpoint();
      const Index count = std::min(panel, last - first);
      const int padded_count = round_up(static_cast<int>(count), tile_columns);
      tile.view(range.padded()).setZero();
      for (Index k = skipped / panel * panel; k < depth; k += panel) {
        const Index span = std::min(panel, depth - k);
        if (b.block(first, k, count, span).isZero(0)) continue;
        factors.setZero(span, padded_count);
        factors.leftCols(count) = b.block(first, k, count, span).transpose();
        runtime.kernels->add_products(strip.column(k), static_cast<int>(span), factors.data(),
                                      padded_count, range.padded(), tile.column(0));
      }
      sink(top, first, ColumnBlock::View(tile.column(0), range.count, count));
    }
  };
  run_parts(runtime, (a.rows() + block_rows - 1) / block_rows,
            [&](Schedule& schedule, Checkpoint& checkpoint) {
              ColumnBlock strip(depth);
              ColumnBlock tile(std::min(panel, b.rows()));
              schedule.serve(checkpoint, [&](Index part) {
                multiply_strip(part * block_rows, strip, tile, checkpoint);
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
