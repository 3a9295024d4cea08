// Products of the design with a few vectors, for solvers that do not hold the whole curvature.
#ifndef KEENGLM_CORE_PASS_PRODUCT_PASSES_H
#define KEENGLM_CORE_PASS_PRODUCT_PASSES_H

#include <utility>

#include "core/pass/requests.h"
#include "core/pass/working_rows.h"

namespace keenglm {

template <class MakeAdder>
Vector sum_over_rows(const Pass& pass, double row_cost, Index size, MakeAdder&& make_adder) {
  return sum_over_blocks(pass.runtime, pass.plan(row_cost, size), size, make_adder);
}

inline Total run(const Pass& pass, const RowTotalRequest& request) {
  const Vector raw =
      sum_over_rows(pass, pass.design.shape.score_cost, pass.design.raw_count(), [&] {
        return [&, state = RowState(pass)](RowRange range, Vector& sums) mutable {
          if (!state.load(range)) return;
          RowValues multiplier = state.prior;
          for (int i = 0; request.by_sign && i < range.count; ++i) {
            if (multiplier[i] > 0) multiplier[i] = state.recession_sign(i);
          }
          state.x.add_transposed_product(multiplier.data(), sums.data());
        };
      });
  return {pass.design.map.transposed_times(raw)};
}

inline Products run(const Pass& pass, const ProductsRequest& request) {
  const Design& design = pass.design;
  const double* weights = working_weights(pass, request);
  const RawVectors raw(design, request.vectors);
  const Index columns = design.raw_count();
  const int count = static_cast<int>(raw.cols());
  const Index side = round_up(count, tile_columns);
  // The sums are the raw products, and then the upper triangle of the vectors' own.
  const Vector sums =
      sum_over_rows(pass, count * design.shape.score_cost, count * columns + side * side, [&] {
        return [&, block = RowBlock(design, pass.kernels()), products_with_x = ColumnBlock(count)](
                   RowRange range, Vector& out) mutable {
          block.load(range);
          block.products(raw, products_with_x);
          RowValues weighted;
          for (int k = 0; k < count; ++k) {
            pass.kernels().multiply(products_with_x.column(k), weights + range.first,
                                    range.padded(), weighted.data());
            block.add_transposed_product(weighted.data(), &out[k * columns]);
          }
          pass.kernels().add_gram(products_with_x.column(0), count, weights + range.first,
                                  range.padded(), out.data() + count * columns, nullptr, 0);
        };
      });
  Products products{Matrix(design.shape.columns, count), Matrix(count, count)};
  for (Index k = 0; k < count; ++k) {
    products.with_columns.col(k) = design.map.transposed_times(sums.segment(k * columns, columns));
    for (Index j = 0; j <= k; ++j)
      products.gram(j, k) = products.gram(k, j) = sums[count * columns + k * side + j];
  }
  return products;
}

// This pass reads only the weights and the large factors' codes.
inline Total run(const Pass& pass, const WideProductRequest& request) {
  const Design& design = pass.design;
  const double* weights = working_weights(pass, request);
  const Index blocks = length(design.blocks);
  const bool onto_crossed = request.onto == Onto::crossed;
  const Index first = onto_crossed ? design.first_crossed : design.first_eliminated;
  const Index last = onto_crossed ? design.first_eliminated : blocks;
  const bool crossed_only = request.vector.size() == design.shape.crossed_count;
  const Index last_read = crossed_only ? design.first_eliminated : blocks;
  const Index origin = design.wide_start(first);
  return {
      sum_over_rows(pass, 2.0 * static_cast<double>(blocks), design.wide_start(last) - origin, [&] {
        return [&, block = RowBlock(design, pass.kernels())](RowRange range, Vector& sums) mutable {
          RowValues values;
          for (Index b = design.first_crossed; b < blocks; ++b) {
            const Entries& entries = block.load_sparse(range, b);
            if (b < last_read)
              entries.add_product(request.vector.data() + design.wide_start(b), range.count,
                                  values.data());
          }
          pass.kernels().multiply(values.data(), weights + range.first, range.padded(),
                                  values.data());
          for (Index b = first; b < last; ++b)
            block.entries(b).add_transposed_product(values.data(), range.count,
                                                    &sums[design.wide_start(b) - origin]);
        };
      })};
}

}  // namespace keenglm

#endif
