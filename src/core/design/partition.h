// Sorts a design's sparse blocks into the narrow, crossed and eliminated groups of shape.h. The
// rows play no part in this, so every chunk of a data set gets the same groups.
#ifndef KEENGLM_CORE_DESIGN_PARTITION_H
#define KEENGLM_CORE_DESIGN_PARTITION_H

#include <algorithm>
#include <memory>
#include <tuple>
#include <vector>

#include "core/design/design.h"

namespace keenglm {

// A factor with fewer levels is not eliminated, since a dense factorisation is then as quick.
constexpr Index least_eliminated_levels = 48;

// A sparse block that has not yet been given its place in the design.
struct PendingBlock {
  enum class Group { narrow, crossed, eliminated };

  std::unique_ptr<const SparseBlock> block;
  SparseRows map;  // a row for each of its raw columns, and a column for each coefficient
  std::vector<FactorView> factors;  // empty for a sparse matrix
  bool absorbed = false;
  // True if no coefficient is shared: each level has one of its own, or none.
  bool one_to_one = false;
  Group group = Group::narrow;

  Index levels() const { return block->columns(); }

  Indices level_columns() const {
    Indices columns(levels(), none);
    for (Index k = 0; k < levels(); ++k) {
      if (!map.row(k).empty()) columns[k] = map.row(k)[0].column;
    }
    return columns;
  }
};

class Partition {
 public:
  // `design` holds only its dense columns so far.
  Partition(std::vector<PendingBlock> blocks, Design& design)
      : blocks_(std::move(blocks)), design_(design) {}

  void place_blocks() {
    find_one_to_one();
    // Indicators come first, so that a level's slopes are measured from its own mean.
    const auto rank = [](const PendingBlock& pending) {
      return std::make_tuple(pending.group, pending.levels(), !pending.block->is_indicator());
    };
    const auto sort = [&] {
      std::stable_sort(blocks_.begin(), blocks_.end(),
                       [&](const auto& a, const auto& b) { return rank(a) < rank(b); });
    };
    sort();
    if (const PendingBlock* largest = largest_factor()) assign_groups(*largest);
    sort();
    Index rows = design_.map.rows();
    for (const PendingBlock& pending : blocks_) rows += pending.map.rows();
    design_.map.reserve(rows, rows);
    for (PendingBlock& pending : blocks_) place(pending);
    design_.block_starts.push_back(design_.raw_count());
    Flags is_wide(design_.shape.columns, false);
    for (const Index column : design_.shape.wide) {
      if (column != none) is_wide[column] = true;
    }
    design_.shape.narrow = positions_of(is_wide, false);
  }

 private:
  using Group = PendingBlock::Group;

  // A factor that stays narrow needs a table of its levels by the eliminated ones in each thread.
  // This many cells take 2 MB, which is about a core's cache.
  static constexpr Index most_table_cells = Index{1} << 18;

  void find_one_to_one() {
    std::vector<int> uses(design_.shape.columns);
    const auto for_each_entry = [](const SparseRows& map, auto&& visit) {
      for (Index k = 0; k < map.rows(); ++k) {
        for (const auto entry : map.row(k)) visit(entry, map.row(k).size());
      }
    };
    const auto count = [&](SparseEntry entry, Index) { ++uses[entry.column]; };
    for_each_entry(design_.map, count);
    for (const PendingBlock& pending : blocks_) for_each_entry(pending.map, count);
    for (PendingBlock& pending : blocks_) {
      pending.one_to_one = !pending.factors.empty();
      for_each_entry(pending.map, [&](SparseEntry entry, Index in_row) {
        if (in_row > 1 || entry.value != 1 || uses[entry.column] > 1) pending.one_to_one = false;
      });
    }
  }

  // True for blocks that can be eliminated together, such as shop and shop:x.
  static bool share_levels(const PendingBlock& a, const PendingBlock& b) {
    return a.one_to_one && b.one_to_one && a.factors == b.factors && a.absorbed == b.absorbed;
  }

  // The factor whose elimination removes the most columns, or null if none is worth eliminating.
  const PendingBlock* largest_factor() const {
    const PendingBlock* largest = nullptr;
    Index most = 0;
    for (const PendingBlock& candidate : blocks_) {
      if (candidate.levels() < least_eliminated_levels) continue;
      Index columns = 0;
      for (const PendingBlock& other : blocks_) {
        if (share_levels(candidate, other)) columns += other.map.nonzeros();
      }
      if (columns > most) largest = &candidate;
      most = std::max(most, columns);
    }
    return largest;
  }

  // The blocks are in order of size. The smaller ones stay narrow for as long as their tables fit.
  void assign_groups(const PendingBlock& largest) {
    Index cells = 0;
    for (PendingBlock& pending : blocks_) {
      if (share_levels(pending, largest)) {
        pending.group = Group::eliminated;
      } else if ((cells += pending.levels() * largest.levels()) > most_table_cells &&
                 pending.one_to_one) {
        pending.group = Group::crossed;
        if (pending.absorbed && largest.absorbed) design_.shape.matrix_free = true;
      }
    }
    for (PendingBlock& pending : blocks_) {
      if (design_.shape.matrix_free && pending.absorbed && pending.group == Group::narrow)
        pending.group = Group::crossed;
    }
  }

  // Appends a block to the design, and records it in the shape.
  void place(PendingBlock& pending) {
    Shape& shape = design_.shape;
    const bool wide = pending.group != Group::narrow;
    const Index first_wide = wide ? length(shape.wide) : none;
    Indices columns = pending.one_to_one ? pending.level_columns() : Indices{};
    if (wide) {
      shape.wide.insert(shape.wide.end(), columns.begin(), columns.end());
      shape.wide_starts.push_back(length(shape.wide));
    }
    if (pending.one_to_one && pending.block->is_indicator())
      shape.factors.push_back(
          {length(design_.blocks), std::move(columns), first_wide, pending.absorbed});
    for (Index k = 0; !pending.factors.empty() && k < pending.levels(); ++k) {
      for (const auto entry : pending.map.row(k)) shape.is_level[entry.column] = true;
    }
    design_.block_starts.push_back(design_.raw_count());
    design_.map.append(pending.map);
    design_.blocks.push_back(std::move(pending.block));
    if (!wide) design_.first_crossed = length(design_.blocks);
    if (pending.group == Group::eliminated) {
      ++shape.depth;
    } else {
      design_.first_eliminated = length(design_.blocks);
      shape.crossed_count = length(shape.wide);
    }
  }

  std::vector<PendingBlock> blocks_;
  Design& design_;
};

}  // namespace keenglm

#endif
