// The order in which rows enter the search for the absorbed rank.
//
// Elimination stays sparse if each new row has just one column that no earlier row had, since that
// column then simply follows from the others. So the rows come level by level, and the next level
// is the one whose rows have most entries in columns that have been seen (maximum cardinality
// search; Tarjan and Yannakakis, 1984).
#ifndef KEENGLM_CORE_FIT_RANK_ORDER_H
#define KEENGLM_CORE_FIT_RANK_ORDER_H

#include <algorithm>
#include <limits>
#include <queue>
#include <vector>

#include "core/pass/moved_rows.h"

namespace keenglm {

class RowOrder {
 public:
  static constexpr int unseen = std::numeric_limits<int>::max();

  // `seen_at` tells when each crossed column was first seen, and `clock` the time now. Both are
  // kept up to date.
  RowOrder(const MovedRows& moved, const Shape& shape, std::vector<int>& seen_at, int& clock)
      : moved_(moved),
        depth_(shape.depth),
        seen_at_(seen_at),
        clock_(clock),
        counts_(shape.levels()) {
    SparseRows levels(shape.levels());
    SparseRows unseen_columns(shape.crossed_count);
    levels.reserve(moved.rows.rows(), moved.rows.rows());
    for (Index row = 0; row < moved.rows.rows(); ++row) {
      levels.append_unit(moved.levels[row]);
      for_each_crossed(row, [&](Index column) {
        if (seen_at_[column] == unseen) return unseen_columns.add(column, 1);
        ++counts_[moved.levels[row]];
      });
      unseen_columns.end_row();
    }
    rows_of_level_ = levels.transposed();
    rows_of_column_ = unseen_columns.transposed();
    for (int level = 0; level < shape.levels(); ++level) {
      if (!rows_of_level_.row(level).empty()) enqueue(level);
    }
  }

  // The rows of the next level. There are none after the last.
  const std::vector<int>& next() {
    rows_.clear();
    while (rows_.empty() && !queues_.empty()) {
      if (queues_.back().empty()) {
        queues_.pop_back();
        continue;
      }
      const int level = queues_.back().front();
      queues_.back().pop();
      if (counts_[level] != finished) take(level);
    }
    return rows_;
  }

 private:
  static constexpr int finished = -1;

  template <class Visit>
  void for_each_crossed(Index row, Visit&& visit) const {
    for (const auto entry : moved_.rows.row(row)) {
      if (entry.column < length(seen_at_)) visit(entry.column);
    }
  }

  void enqueue(int level) {
    if (counts_[level] >= length(queues_)) queues_.resize(counts_[level] + 1);
    queues_[counts_[level]].push(level);
  }

  int latest_column(int row) const {
    int latest = 0;
    for_each_crossed(row, [&](Index column) { latest = std::max(latest, seen_at_[column]); });
    return latest;
  }

  void take(int level) {
    counts_[level] = finished;
    const SparseRow own = rows_of_level_.row(level);
    rows_.assign(own.columns(), own.columns() + own.size());
    // The first rows determine the level's own columns. Those whose columns were seen earliest have
    // passed through the fewest steps of elimination, and so have the least rounding error.
    if (depth_ > 1)
      std::partial_sort(rows_.begin(), rows_.begin() + std::min(depth_, own.size()), rows_.end(),
                        [&](int a, int b) { return latest_column(a) < latest_column(b); });
    ++clock_;
    for (const int row : rows_) for_each_crossed(row, [&](Index column) { see(column); });
  }

  void see(Index column) {
    if (seen_at_[column] != unseen) return;
    seen_at_[column] = clock_;
    for (const auto entry : rows_of_column_.row(column)) {
      const int level = moved_.levels[entry.column];
      if (counts_[level] == finished) continue;
      ++counts_[level];
      enqueue(level);
    }
  }

  const MovedRows& moved_;
  Index depth_;
  std::vector<int>& seen_at_;
  int& clock_;
  std::vector<int> counts_;  // for each level, its entries in columns that have been seen
  SparseRows rows_of_level_;
  SparseRows rows_of_column_;
  // The levels that have had each count. A level is left behind in the queues of its lower counts.
  std::vector<std::queue<int>> queues_;
  std::vector<int> rows_;
};

}  // namespace keenglm

#endif
