// Counts over the levels of absorbed terms, from which R finds singletons and nested terms.
#ifndef KEENGLM_CORE_INFERENCE_LEVEL_COUNTS_H
#define KEENGLM_CORE_INFERENCE_LEVEL_COUNTS_H

#include <algorithm>
#include <optional>

#include "core/base/types.h"

namespace keenglm {

// The rows of a factor. A code outside the levels, such as a missing one, belongs to none.
struct LevelCodes {
  const int* codes;  // counted from 1
  Index levels;

  // A row's level counted from 1, or 0 if it has none.
  Index level(Index row) const {
    return static_cast<unsigned>(codes[row]) <= static_cast<unsigned>(levels) ? codes[row] : 0;
  }
};

// How many observations each row counts as. Without any values, each counts as one.
struct RowSizes {
  const int* values;

  int operator[](Index row) const { return values == nullptr ? 1 : values[row]; }
};

// Sets the size of each row in a flagged level to 0.
inline void clear_flagged_levels(const LevelCodes& factor, const int* flagged, Index rows,
                                 int* sizes) {
  for (Index i = 0; i < rows; ++i) {
    if (factor.level(i) == 0 || flagged[factor.level(i) - 1] != 0) sizes[i] = 0;
  }
}

// Sets a flag for each level that has a row. It stops once all have one, which is soon unless the
// rows are sorted.
inline void flag_used_levels(const LevelCodes factor, Index rows, int* flags) {
  constexpr Index rows_between_looks = 4096;
  std::fill_n(flags, factor.levels, 0);
  const int* unseen = flags;
  for (Index first = 0; first < rows && unseen < flags + factor.levels;
       first += rows_between_looks) {
    for (Index i = first; i < std::min(first + rows_between_looks, rows); ++i) {
      if (factor.level(i) > 0) flags[factor.level(i) - 1] = 1;
    }
    unseen = std::find<const int*>(unseen, flags + factor.levels, 0);
  }
}

// The total size of each level's rows.
inline Eigen::VectorXi level_sizes(const LevelCodes& factor, Index rows, RowSizes sizes) {
  Eigen::VectorXi totals = Eigen::VectorXi::Zero(factor.levels + 1);
  const auto add = [factor, sizes, out = totals.data()](Index i) {
    out[factor.level(i)] += sizes[i];
  };
  // In sorted data each addition would wait for the last, so the two halves take turns.
  for (Index i = 0; i < rows / 2; ++i) {
    add(i);
    add(rows / 2 + i);
  }
  if (rows % 2 == 1) add(rows - 1);
  return totals.tail(factor.levels);
}

// The group that holds each level's rows, or nothing if some level has rows in two groups. Rows of
// size 0 are passed over, and a level with no others gets 0. A row whose group is 0 is alone in its
// group, and its level gets -1.
inline std::optional<Eigen::VectorXi> group_of_levels(const LevelCodes factor, const int* groups,
                                                      Index rows, RowSizes sizes) {
  Eigen::VectorXi found = Eigen::VectorXi::Zero(factor.levels);
  for (Index i = 0; i < rows; ++i) {
    if (sizes[i] == 0 || factor.level(i) == 0) continue;
    int& known = found[factor.level(i) - 1];
    if (known != 0 && known != groups[i]) return std::nullopt;
    known = groups[i] == 0 ? -1 : groups[i];
  }
  return found;
}

}  // namespace keenglm

#endif
