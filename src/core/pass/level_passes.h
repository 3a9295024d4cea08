// Two passes about the levels of factors: which levels are separated, and the products between the
// levels of different large factors.
#ifndef KEENGLM_CORE_PASS_LEVEL_PASSES_H
#define KEENGLM_CORE_PASS_LEVEL_PASSES_H

#include <algorithm>
#include <numeric>
#include <vector>

#include "core/pass/requests.h"
#include "core/pass/working_rows.h"

namespace keenglm {

class LevelSignsWorker {
 public:
  LevelSignsWorker(const Pass& pass, Index levels)
      : found{std::vector<int>(levels)}, pass_(pass), state_(pass) {}

  void add(RowRange range) {
    if (!state_.load_response(range)) return;
    std::array<int, block_rows> signs{};
    for (const RangeEnd& end : pass_.range.ends()) {
      if (!end.is_at_infinity()) continue;
      const int excluded = end.eta_direction > 0 ? LevelSigns::down : LevelSigns::up;
      for (int i = 0; i < range.count; ++i)
        signs[i] |= excluded * static_cast<int>(end.attracts(state_.y[i]));
    }
    for (int i = 0; i < range.count; ++i)
      signs[i] = (LevelSigns::mixed & ~signs[i]) * static_cast<int>(state_.prior[i] > 0);
    int* table = found.signs.data();
    for (const LevelBlock& factor : pass_.design.shape.factors) {
      state_.x.load_sparse(range, factor.block).for_each(range.count, [&](int i, int j, double) {
        table[j] |= signs[i];
      });
      table += factor.columns.size();
    }
  }

  LevelSigns found;

 private:
  const Pass& pass_;
  RowState state_;
};

inline LevelSigns run(const Pass& pass, const LevelSignsRequest& /*request*/) {
  Index levels = 0;
  for (const LevelBlock& factor : pass.design.shape.factors) levels += length(factor.columns);
  LevelSigns total{std::vector<int>(levels)};
  sweep_rows(
      pass.runtime, pass.plan(pass.design.shape.score_cost / 2, levels),
      [&] { return LevelSignsWorker(pass, levels); },
      [&](LevelSignsWorker& worker) { total.merge(worker.found); });
  return total;
}

// Calls visit(range) for every block of rows, on one thread.
template <class Visit>
void visit_in_order(const Pass& pass, Checkpoint& checkpoint, Visit&& visit) {
  RowPlan(pass.design.rows, pass.design.rows).visit(0, checkpoint, visit);
}

// Finds one wide block's products with the earlier crossed blocks. A counting sort groups the rows
// by this block's level, and each level's products are then summed by column.
class PairSorter {
 public:
  PairSorter(const Pass& pass, const double* weights, Index b)
      : pass_(pass),
        design_(pass.design),
        weights_(weights),
        b_(b),
        earlier_blocks_(std::min(b, design_.first_eliminated) - design_.first_crossed),
        block_(design_, pass.kernels()) {}

  SparseRows sort(Checkpoint& checkpoint) {
    const Index levels = design_.blocks[b_]->columns();
    SparseRows merged(design_.shape.crossed_count, earlier_blocks_ == 0 ? levels : 0);
    if (earlier_blocks_ == 0) return merged;
    const SparseRows listed = list_by_level(checkpoint);
    merged.reserve(std::min(listed.nonzeros(), levels * merged.columns()));
    SparseSum sum(merged.columns());
    for (Index level = 0; level < levels; ++level) {
      sum.add(listed.row(level));
      sum.end_row(merged);
    }
    return merged;
  }

 private:
  SparseRows list_by_level(Checkpoint& checkpoint) {
    Indices starts(design_.blocks[b_]->columns() + 1);
    visit_in_order(pass_, checkpoint, [&](RowRange range) {
      block_.load_sparse(range, b_).for_each(
          range.count, [&](int, int j, double) { starts[j + 1] += earlier_blocks_; });
    });
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    Indices next = starts;
    std::vector<int> columns(starts.back());
    std::vector<double> values(starts.back());
    visit_in_order(pass_, checkpoint, [&](RowRange range) {
      const Entries& own = block_.load_sparse(range, b_);
      for (Index a = design_.first_crossed; a < design_.first_crossed + earlier_blocks_; ++a) {
        const auto first = static_cast<int>(design_.wide_start(a));
        own.for_each_pair(block_.load_sparse(range, a), range.count,
                          [&](int i, int j, int k, double z) {
                            columns[next[j]] = first + k;
                            values[next[j]++] = z * weights_[range.first + i];
                          });
      }
    });
    return {design_.shape.crossed_count, std::move(starts), std::move(columns), std::move(values)};
  }

  const Pass& pass_;
  const Design& design_;
  const double* weights_;
  Index b_;
  Index earlier_blocks_;
  RowBlock block_;
};

inline Pairs run(const Pass& pass, const PairsRequest& request) {
  const Design& design = pass.design;
  const double* weights = working_weights(pass, request);
  std::vector<SparseRows> by_block(length(design.blocks) - design.first_crossed);
  run_parts(pass.runtime, length(by_block), [&](Schedule& schedule, Checkpoint& checkpoint) {
    schedule.serve(checkpoint, [&](Index k) {
      by_block[k] = PairSorter(pass, weights, design.first_crossed + k).sort(checkpoint);
    });
  });
  Pairs pairs{SparseRows(design.shape.crossed_count)};
  for (SparseRows& rows : by_block) pairs.products->append(std::exchange(rows, SparseRows()));
  pairs.limit(request.most);
  return pairs;
}

}  // namespace keenglm

#endif
