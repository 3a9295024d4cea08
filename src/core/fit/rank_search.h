// Finds the null vectors of large factors by elimination on their rows.
//
// A sample of the rows proposes a null space, a pass lists some of the rows that contradict it, and
// so on until none does (as in Clarkson, 1995). Only a few rows for each column are ever held, so
// the rows may be in chunks.
#ifndef KEENGLM_CORE_FIT_RANK_SEARCH_H
#define KEENGLM_CORE_FIT_RANK_SEARCH_H

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "core/fit/aliasing.h"
#include "core/fit/rank_order.h"
#include "core/solver/null_space.h"

namespace keenglm {

// It searches among some of the wide columns, which it refers to by their positions in
// Shape::wide.
class RankSearch {
 public:
  // `norms` are those of all the design's columns. The search gives up after `most_work`.
  RankSearch(const Objective& objective, Flags is_included, const Vector& norms, double most_work)
      : objective_(objective),
        shape_(objective.shape),
        is_included_(std::move(is_included)),
        norms_(norms),
        seen_at_(shape_.crossed_count, needs_order(shape_) ? RowOrder::unseen : 0),
        is_counted_(is_included_.size(), false),
        null_space_(typical_entries(shape_, norms)),
        most_work_(most_work) {}

  // Returns true if a sample of the rows already shows that there are only `count` null vectors.
  // Of the eliminated levels it needs only some, since the others add no null vector of their own.
  bool sample_leaves_only(Index count) {
    // With this many rows for each crossed level, one in nine million is missed if all are alike.
    constexpr double rows_per_column = 16;
    // Further rows of one level seldom say anything new, and each makes a message longer.
    constexpr double most_per_level = 32;
    const double rows = std::min(objective_.problem.survey.rows,
                                 most_per_level * static_cast<double>(shape_.levels()));
    const double fraction = rows_per_column * static_cast<double>(shape_.crossed_count) / rows;
    unknowns_ = std::count(is_included_.begin(), is_included_.begin() + shape_.crossed_count, true);
    const MovedRows sample = ask(std::min(fraction, 1.0), static_cast<Index>(most_per_level));
    add_rows(sample, count);
    return unknowns_ - null_space_.rank() == count;
  }

  // False if rounding errors may have hidden a null vector. With slopes in a crossed factor they
  // can grow at every step.
  bool is_reliable() const {
    const Index blocks = length(shape_.wide_starts) - 1;
    const auto factors =
        std::count_if(shape_.factors.begin(), shape_.factors.end(),
                      [](const LevelBlock& factor) { return factor.wide != none; });
    return !null_space_.is_doubtful() && blocks == factors + shape_.depth - 1;
  }

  // The null vectors of all the rows, or nothing if they cost too much or are in doubt.
  std::optional<Aliasing> finish() {
    // One row for each of a level's own columns is usually all that is lacking. Each further pass
    // may bring four times as many.
    for (Index per_level = shape_.depth; null_space_.work() <= most_work_; per_level *= 4) {
      const Index rank = null_space_.rank();
      const MovedRows moved = ask(1, std::min<Index>(per_level, std::numeric_limits<int>::max()));
      if (moved.levels.empty()) return vectors();
      add_rows(moved, none);
      // The rows that are left are too nearly dependent on others to judge.
      if (null_space_.rank() == rank && per_level > 16 * shape_.depth) break;
    }
    return std::nullopt;
  }

 private:
  // Beside one large crossed factor, a formula has at most a term for each other crossed column. If
  // those are few and there are no slopes, any order of the rows will do.
  static bool needs_order(const Shape& shape) {
    constexpr Index most_short_terms = 64;
    Index largest = 0;
    for (const LevelBlock& factor : shape.factors) {
      if (factor.wide < shape.crossed_count) largest = std::max(largest, length(factor.columns));
    }
    return shape.depth > 1 || shape.crossed_count - largest > most_short_terms;
  }

  // For each position, the root mean square of its block's nonzeros: 1 unless it is a slope.
  static Vector typical_entries(const Shape& shape, const Vector& norms) {
    Vector sizes = gather(norms, shape.wide);
    for (Index b = 0; b + 1 < length(shape.wide_starts); ++b) {
      auto block =
          sizes.segment(shape.wide_starts[b], shape.wide_starts[b + 1] - shape.wide_starts[b]);
      block.setConstant(block.norm() > 0 ? block.norm() / norms[0] : 1);
    }
    return sizes;
  }

  MovedRows ask(double level_fraction, Index most_per_level) const {
    Vector direction = null_space_.generic_member();
    for (const Index position : positions_of(is_included_, false)) direction[position] = 0;
    return objective_.ask(
        MovedRowsRequest{objective_.rows, std::move(direction), level_fraction, most_per_level});
  }

  // Stops early once only `enough` null vectors are left, or the work runs out.
  void add_rows(const MovedRows& moved, Index enough) {
    RowOrder order(moved, shape_, seen_at_, clock_);
    std::vector<SparseEntry> entries;
    while (unknowns_ - null_space_.rank() != enough && null_space_.work() <= most_work_) {
      const std::vector<int>& rows = order.next();
      if (rows.empty()) return;
      if (clock_ % 64 == 0) objective_.problem.runtime.poll();
      for (const int row : rows) {
        entries.clear();
        for (const auto entry : moved.rows.row(row)) {
          if (!is_included_[entry.column]) continue;
          if (entry.column >= shape_.crossed_count && !is_counted_[entry.column]) ++unknowns_;
          is_counted_[entry.column] = true;
          entries.push_back(entry);
        }
        null_space_.add_row(entries);
      }
    }
  }

  // The dependent columns are the free ones. Where it is cheap, they are changed to the earliest
  // possible, such as the first level of each connected set, which do not depend on the order of
  // the rows. It is cheap for a few vectors, and for those of two factors, which do not overlap.
  Aliasing vectors() const {
    constexpr Index most_overlapping = 64;
    Indices free = positions_of(is_included_, true);
    const auto is_pivot = [&](Index position) { return !null_space_.is_free(position); };
    free.erase(std::remove_if(free.begin(), free.end(), is_pivot), free.end());
    SparseRows basis = null_space_.basis().pick(free);
    if (length(free) <= most_overlapping || length(shape_.wide_starts) == 3)
      make_pivots_earliest(free, basis);
    Aliasing found(shape_.columns);
    found.is_complete = is_reliable();
    for (const Index position : free) found.dependent.push_back(shape_.wide[position]);
    found.null_space = renumbered(basis, shape_.columns, [&](Index at) { return shape_.wide[at]; });
    return found;
  }

  // Echelon chooses the latest pivots, so it is given the positions in reverse.
  void make_pivots_earliest(Indices& pivots, SparseRows& basis) const {
    // NullSpace has already dropped what cancels to this fraction.
    constexpr double rounding = 1e-10;
    const Index size = basis.columns();
    const auto reverse = [size](Index position) { return size - 1 - position; };
    const Echelon echelon(renumbered(basis, size, reverse),
                          typical_entries(shape_, norms_).reverse(), rounding, rounding,
                          objective_.problem.runtime);
    pivots = echelon.pivots;
    std::transform(pivots.begin(), pivots.end(), pivots.begin(), reverse);
    basis = renumbered(echelon.vectors, size, reverse);
  }

  template <class NewColumn>
  static SparseRows renumbered(const SparseRows& rows, Index columns, NewColumn&& new_column) {
    SparseRows result(columns);
    for (Index k = 0; k < rows.rows(); ++k) {
      for (const auto entry : rows.row(k)) result.add(new_column(entry.column), entry.value);
      result.end_row();
    }
    return result;
  }

  const Objective& objective_;
  const Shape& shape_;
  Flags is_included_;
  const Vector& norms_;
  std::vector<int> seen_at_;  // see RowOrder
  int clock_ = 0;
  Flags is_counted_;
  Index unknowns_ = 0;  // the crossed columns, and the eliminated ones that have been seen
  NullSpace null_space_;
  double most_work_;
};

}  // namespace keenglm

#endif
