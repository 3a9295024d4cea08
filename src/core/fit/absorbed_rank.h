// The null space, and so the rank, of several large absorbed factors.
//
// Their cross-product is too large to factorise, so the null space comes from the rows. A sample of
// rows proposes one, a pass lists some of the rows that contradict it, and so on until none does
// (as in Clarkson, 1995). Little more than one row for each column is ever held, so the rows may be
// in chunks. The elimination stays sparse for two factors, for nested terms, for gravity designs
// and for trends. Where it does not, the result may be only a bound.
#ifndef KEENGLM_CORE_FIT_ABSORBED_RANK_H
#define KEENGLM_CORE_FIT_ABSORBED_RANK_H

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "core/fit/rank_order.h"
#include "core/fit/rank_sampler.h"
#include "core/solver/null_space.h"

namespace keenglm {

// Finds the null vectors among some of the wide columns, which it refers to by their positions in
// Shape::wide.
class RankSearch {
 public:
  // `norms` are those of all the design's columns. The search gives up after `most_work`.
  RankSearch(const Objective& objective, Flags is_included, const Vector& norms, double most_work)
      : objective_(objective),
        shape_(objective.shape),
        is_included_(std::move(is_included)),
        norms_(norms),
        seen_at_(shape_.crossed_count, RowOrder::unseen),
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

  // The dependent columns are the earliest possible, such as the first level of each connected set,
  // so they do not depend on the order of the rows. Echelon chooses the latest, so it is given the
  // positions in reverse.
  Aliasing vectors() const {
    // NullSpace has already dropped what cancels to this fraction.
    constexpr double rounding = 1e-10;
    const Index last = length(shape_.wide) - 1;
    const SparseRows basis = null_space_.basis();
    SparseRows reversed(last + 1);
    for (const Index position : positions_of(is_included_, true)) {
      if (!null_space_.is_free(position)) continue;
      for (const auto entry : basis.row(position)) reversed.add(last - entry.column, entry.value);
      reversed.end_row();
    }
    const Echelon echelon(reversed, typical_entries(shape_, norms_).reverse(), rounding, rounding,
                          objective_.problem.runtime);
    Aliasing found(shape_.columns);
    for (Index k = length(echelon.pivots) - 1; k >= 0; --k) {
      found.dependent.push_back(shape_.wide[last - echelon.pivots[k]]);
      for (const auto entry : echelon.vectors.row(k))
        found.null_space.add(shape_.wide[last - entry.column], entry.value);
      found.null_space.end_row();
    }
    return found;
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

class AbsorbedRank {
 public:
  // `known` holds what a solver finds: empty levels, slopes that do not vary within their level,
  // and aliased reported columns.
  AbsorbedRank(const Objective& objective, const Aliasing& known)
      : objective_(objective), shape_(objective.shape), known_(known), dropped_(known.dropped()) {
    for (const LevelBlock& factor : shape_.factors) {
      if (factor.absorbed)
        (factor.wide < shape_.crossed_count ? crossed_ : eliminated_).push_back(&factor);
    }
  }

  Aliasing find() const {
    // In terms of the elimination, each of which takes a few nanoseconds. The first limit is a
    // fraction of a fit's own time, and the second about a second more.
    const double quick_work = 1e6 + 8 * objective_.problem.survey.rows;
    const double patient_work = 4e8 + quick_work;
    const Flags absorbed =
        positions_where([&](Index, Index column) { return column < shape_.absorbed; });
    RankSearch quick(objective_, absorbed, known_.norms, quick_work);
    if (quick.sample_leaves_only(length(crossed_))) return with_known(one_shift_per_factor());
    if (const auto found = quick.finish()) return with_known(*found);

    // Factors that are crossed at random make the elimination dense, but they seldom have further
    // null vectors, and one solve can show that.
    Aliasing bound = with_known(shifts_within_components());
    if (NullSampler(objective_, bound, blank_memory()).finds_nothing()) return bound;
    if (const auto found = search(absorbed, patient_work)) return with_known(*found);
    bound.is_complete = false;
    return bound;
  }

 private:
  // Among the columns that are not yet known to be dependent.
  template <class Condition>
  Flags positions_where(Condition&& holds) const {
    Flags chosen(shape_.wide.size(), false);
    for (Index position = 0; position < length(chosen); ++position) {
      const Index column = shape_.wide[position];
      chosen[position] = column != none && !dropped_[column] && holds(position, column);
    }
    return chosen;
  }

  std::optional<Aliasing> search(Flags is_included, double most_work) const {
    RankSearch search(objective_, std::move(is_included), known_.norms, most_work);
    search.sample_leaves_only(none);
    return search.finish();
  }

  void add_levels(const LevelBlock& factor, double value, SparseRows& vectors) const {
    for (const Index column : factor.columns) {
      if (!dropped_[column]) vectors.add(column, value);
    }
  }

  // In any design, a constant can move from the eliminated factor's effects to each other factor's.
  Aliasing one_shift_per_factor() const {
    Aliasing shifts(shape_.columns);
    for (const LevelBlock* factor : crossed_) {
      shifts.dependent.push_back(*std::find_if(factor->columns.begin(), factor->columns.end(),
                                               [&](Index column) { return !dropped_[column]; }));
      add_levels(*factor, 1, shifts.null_space);
      add_levels(*eliminated_.front(), -1, shifts.null_space);
      shifts.null_space.end_row();
    }
    return shifts;
  }

  // It can do so separately in each set of levels that the rows connect. For two factors these are
  // all the null vectors (Abowd, Creecy and Kramarz, 2002), and they are always cheap to find.
  Aliasing shifts_within_components() const {
    const auto holds = [](const LevelBlock& factor, Index position) {
      return position >= factor.wide && position < factor.wide + length(factor.columns);
    };
    Aliasing shifts(shape_.columns);
    for (const LevelBlock* factor : crossed_) {
      const Flags pair = positions_where([&](Index position, Index) {
        return holds(*factor, position) || holds(*eliminated_.front(), position);
      });
      shifts.append(search(pair, infinity).value());
    }
    return shifts;
  }

  // Adds the intercept's vector and the known ones, with 0 at the newly dependent columns.
  Aliasing with_known(const Aliasing& found) const {
    Aliasing others(shape_.columns);
    others.dependent.push_back(0);
    others.null_space.add(0, 1);
    add_levels(*eliminated_.front(), -1, others.null_space);
    others.null_space.end_row();
    others.append(known_);
    Aliasing all = known_;
    all.dependent = found.dependent;
    all.null_space = found.null_space;
    others.null_space = found.zero_dependent(others.null_space);
    all.append(others);
    return all;
  }

  const Objective& objective_;
  const Shape& shape_;
  const Aliasing& known_;
  Flags dropped_;
  // The absorbed factors, without their slopes.
  std::vector<const LevelBlock*> crossed_;
  std::vector<const LevelBlock*> eliminated_;
};

// Adds the null vectors that an iterative solver passes over.
inline void add_component_vectors(const Objective& objective, Aliasing& aliasing) {
  aliasing = AbsorbedRank(objective, aliasing).find();
}

}  // namespace keenglm

#endif
