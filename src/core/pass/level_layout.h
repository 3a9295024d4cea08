// Groups the rows by their level of the eliminated factor, with a counting sort.
#ifndef KEENGLM_CORE_PASS_LEVEL_LAYOUT_H
#define KEENGLM_CORE_PASS_LEVEL_LAYOUT_H

#include <algorithm>
#include <numeric>
#include <vector>

#include "core/design/row_block.h"
#include "core/solver/level_rows.h"

namespace keenglm {

// The crossed factors may have no slopes, and the eliminated one only a few.
inline bool can_lay_out_by_level(const Design& design) {
  const auto is_indicator = [](const auto& block) { return block->is_indicator(); };
  return design.shape.depth <= most_level_depth &&
         std::all_of(design.blocks.begin() + design.first_crossed,
                     design.blocks.begin() + design.first_eliminated + 1, is_indicator);
}

class LevelSorter {
 public:
  LevelSorter(const Design& design, const Runtime& runtime) : design_(design), runtime_(runtime) {
    layout_.crossed_factors = design.first_eliminated - design.first_crossed;
    layout_.depth = design.shape.depth;
    layout_.columns = large_vector<Eigen::VectorXi>(design.rows * layout_.crossed_factors);
    layout_.slopes = large_vector<Vector>(design.rows * (layout_.depth - 1));
  }

  LevelLayout sort() {
    // Merging rows costs a copy of the weights in each iteration. It pays if it saves a quarter.
    const auto [is_sorted, repeats] = count_rows();
    const Index levels = design_.shape.levels();
    if (is_sorted && 4 * repeats < design_.rows) {
      layout_.ends = layout_.starts.tail(levels);
      for_each_block(runtime_, RowPlan(design_.rows, least_part_rows(5)), [&] {
        return [&, block = RowBlock(design_, *runtime_.kernels)](RowRange range) mutable {
          copy_rows(block, range);
        };
      });
    } else {
      layout_.ends = layout_.starts.head(levels);
      layout_.entry_of_row = large_vector<Eigen::VectorXi>(design_.rows);
      visit_in_order([&](RowBlock& block, RowRange range) { file_rows(block, range); });
    }
    return std::move(layout_);
  }

 private:
  struct Order {
    bool is_sorted = true;
    Index repeats = 0;  // an estimate of the rows that could be merged with the one before
  };

  template <class Visit>
  void visit_in_order(Visit&& visit) const {
    for_each_block(runtime_, RowPlan(design_.rows, design_.rows), [&] {
      return [&, block = RowBlock(design_, *runtime_.kernels)](RowRange range) mutable {
        visit(block, range);
      };
    });
  }

  void load(RowBlock& block, RowRange range) const {
    for (Index b = design_.first_crossed; b < length(design_.blocks); ++b)
      block.load_sparse(range, b);
  }

  Order count_rows() {
    // Only one block in this many is searched for repeats.
    constexpr Index stride = 16;
    Order order;
    layout_.starts.setZero(design_.shape.levels() + 1);
    int last = 0;
    visit_in_order([&](RowBlock& block, RowRange range) {
      const Entries& own = block.load_sparse(range, design_.first_eliminated);
      own.for_each(range.count, [&](int, int level, double) { ++layout_.starts[level + 1]; });
      order.is_sorted = order.is_sorted && last <= own.columns[0] &&
                        std::is_sorted(own.columns, own.columns + range.count);
      last = own.columns[range.count - 1];
      if (range.first / block_rows % stride == 0)
        order.repeats += stride * repeats_in(block, range);
    });
    std::partial_sum(layout_.starts.data(), layout_.starts.data() + layout_.starts.size(),
                     layout_.starts.data());
    return order;
  }

  Index repeats_in(RowBlock& block, RowRange range) const {
    load(block, range);
    Index repeats = 0;
    for (int i = 1; layout_.depth == 1 && i < range.count; ++i) {
      bool is_same = true;
      for (Index b = design_.first_crossed; b < length(design_.blocks); ++b)
        is_same = is_same && block.entries(b).columns[i] == block.entries(b).columns[i - 1];
      repeats += static_cast<Index>(is_same);
    }
    return repeats;
  }

  // Writes each row i of a block to the entry entry_of(i).
  template <class EntryOf>
  void write_entries(const RowBlock& block, int count, EntryOf&& entry_of) {
    const Index factors = layout_.crossed_factors;
    for (Index k = 0; k < factors; ++k) {
      const Index b = design_.first_crossed + k;
      const int* codes = block.entries(b).columns;
      const auto first = static_cast<int>(design_.wide_start(b));
      int* columns = layout_.columns.data() + k;
      for (int i = 0; i < count; ++i) columns[entry_of(i) * factors] = first + codes[i];
    }
    const Index slopes = layout_.depth - 1;
    for (Index k = 0; k < slopes; ++k) {
      const Entries& own = block.entries(design_.first_eliminated + 1 + k);
      for (int i = 0; i < count; ++i) layout_.slopes[entry_of(i) * slopes + k] = own.value(i);
    }
  }

  void copy_rows(RowBlock& block, RowRange range) {
    load(block, range);
    write_entries(block, range.count, [&](int i) { return range.first + i; });
  }

  // A row joins the entry before it only if it also follows that entry's row in the block.
  void file_rows(RowBlock& block, RowRange range) {
    load(block, range);
    std::array<bool, block_rows> is_new{true};
    if (layout_.depth > 1) is_new.fill(true);
    for (Index b = design_.first_crossed; b <= design_.first_eliminated; ++b) {
      const int* codes = block.entries(b).columns;
      for (int i = 1; i < range.count; ++i) is_new[i] |= codes[i] != codes[i - 1];
    }
    const int* levels = block.entries(design_.first_eliminated).columns;
    int* entries = layout_.entry_of_row.data() + range.first;
    for (int i = 0; i < range.count; ++i)
      entries[i] = (layout_.ends[levels[i]] += static_cast<int>(is_new[i])) - 1;
    write_entries(block, range.count, [&](int i) { return Index{entries[i]}; });
  }

  const Design& design_;
  const Runtime& runtime_;
  LevelLayout layout_;
};

}  // namespace keenglm

#endif
