// The null space of a sparse matrix whose rows arrive one at a time, by Gauss-Jordan elimination.
//
// A column is *free* until some row makes it a pivot. Each pivot column has a formula, which gives
// its entry in any null vector as a combination of the entries at free columns. For two factors
// every formula has one term, and this is the search for the connected components of a graph.
#ifndef KEENGLM_CORE_SOLVER_NULL_SPACE_H
#define KEENGLM_CORE_SOLVER_NULL_SPACE_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/base/sparse.h"

namespace keenglm {

class NullSpace {
 public:
  // `scales` holds the typical size of each column's nonzeros.
  explicit NullSpace(Vector scales)
      : scales_(std::move(scales)),
        member_(generic_vector(scales_.size()).cwiseQuotient(scales_)),
        is_free_(scales_.size(), true),
        formulas_(scales_.size()),
        users_(scales_.size()),
        sum_(scales_.size()) {}

  bool is_free(Index column) const { return is_free_[column]; }
  Index rank() const { return rank_; }
  // The number of terms that have been computed so far, as a measure of time and memory.
  double work() const { return work_; }

  // True if some row was so nearly a combination of earlier ones that rounding errors, which can
  // grow where there are slopes, may be all that made it count. A null vector is then missing.
  bool is_doubtful() const { return is_doubtful_; }

  // A null vector with no special structure, in which each free column's term in a row is about 1.
  // But for a coincidence, a row that is orthogonal to it is orthogonal to all null vectors.
  const Vector& generic_member() const { return member_; }

  // Keeps only the vectors that are orthogonal to a row. A row that is nearly a combination of
  // earlier ones is passed over.
  void add_row(const std::vector<SparseEntry>& row) {
    double product = 0;
    for (const SparseEntry entry : row) product += entry.value * member_[entry.column];
    if (is_rounding(product, 1)) return;
    for (const SparseEntry entry : row) {
      if (is_free_[entry.column]) sum_.add(entry.column, entry.value);
      for (const SparseEntry term : formulas_[entry.column])
        sum_.add(term.column, entry.value * term.value);
      work_ += static_cast<double>(formulas_[entry.column].size());
    }
    // What is left of the row counts if it is above the first fraction of the row's terms. Rounding
    // errors seldom reach that. They grow step by step, so they pass it long before the second.
    constexpr double least_remainder = 1e-6;
    constexpr double least_clear_remainder = 1e-3;
    Formula& remainder = remainder_;
    remainder.clear();
    double largest = 0;
    double magnitudes = 1;
    sum_.drain([&](Index column, double value, double magnitude) {
      magnitudes = std::max(magnitudes, magnitude / scales_[column]);
      if (is_rounding(value, magnitude)) return;
      remainder.push_back({column, value});
      largest = std::max(largest, size_of(remainder.back()));
    });
    if (!(largest > least_remainder * magnitudes)) return;
    is_doubtful_ = is_doubtful_ || largest < least_clear_remainder * magnitudes;
    solve_for_pivot(remainder, largest);
  }

  // Row j is the null vector that is 1 at column j and 0 at the other free columns. It is empty if
  // column j is not free.
  SparseRows basis() const {
    SparseRows by_column(scales_.size());
    for (Index column = 0; column < scales_.size(); ++column) {
      if (is_free_[column]) by_column.add(column, 1);
      for (const SparseEntry term : formulas_[column]) by_column.add(term.column, term.value);
      by_column.end_row();
    }
    return by_column.transposed();
  }

 private:
  // Its terms are in order of their columns.
  using Formula = std::vector<SparseEntry>;

  // Terms that cancel to ten digits are taken to cancel exactly.
  static bool is_rounding(double sum, double magnitude) {
    return std::abs(sum) <= 1e-10 * magnitude;
  }

  double size_of(SparseEntry entry) const { return std::abs(entry.value) / scales_[entry.column]; }

  // Of the entries that are not too small to divide by, the pivot is the one whose column is in the
  // fewest formulas (Markowitz, 1957), or else the last.
  Index choose_pivot(const Formula& row, double largest) const {
    const auto users = [&](Index k) { return users_[row[k].column].size(); };
    Index best = none;
    for (Index k = 0; k < length(row); ++k) {
      // A tenth is the usual threshold. A column that is in no formula can bear a lower one, since
      // no other formula changes with it.
      const bool is_large = size_of(row[k]) >= (users(k) == 0 ? 1e-4 : 0.1) * largest;
      if (is_large && (best == none || users(k) <= users(best))) best = k;
    }
    return best;
  }

  void set_formula(Index column, const Formula& formula) {
    formulas_[column] = formula;
    member_[column] = 0;
    for (const SparseEntry term : formula) member_[column] += term.value * member_[term.column];
  }

  void solve_for_pivot(Formula& row, double largest) {
    std::sort(row.begin(), row.end(), [](auto a, auto b) { return a.column < b.column; });
    const auto chosen = row.begin() + choose_pivot(row, largest);
    const SparseEntry pivot = *chosen;
    row.erase(chosen);
    for (SparseEntry& term : row) {
      term.value /= -pivot.value;
      users_[term.column].push_back(static_cast<int>(pivot.column));
    }
    for (const int user : std::exchange(users_[pivot.column], {}))
      substitute(pivot.column, row, user);
    set_formula(pivot.column, row);
    is_free_[pivot.column] = false;
    ++rank_;
  }

  // In the formula of column `user`, replaces `column` by the terms of `replacement`.
  void substitute(Index column, const Formula& replacement, int user) {
    Formula& formula = formulas_[user];
    const auto is_before = [](SparseEntry term, Index other) { return term.column < other; };
    const auto found = std::lower_bound(formula.begin(), formula.end(), column, is_before);
    if (found == formula.end() || found->column != column) return;
    const double factor = found->value;
    formula.erase(found);
    merged_.clear();
    auto old = formula.begin();
    for (const SparseEntry term : replacement) {
      while (old != formula.end() && old->column < term.column) merged_.push_back(*old++);
      const bool is_new = old == formula.end() || old->column != term.column;
      const double before = is_new ? 0 : old++->value;
      const double added = factor * term.value;
      if (is_new) users_[term.column].push_back(user);
      if (!is_rounding(before + added, std::abs(before) + std::abs(added)))
        merged_.push_back({term.column, before + added});
    }
    merged_.insert(merged_.end(), old, formula.end());
    set_formula(user, merged_);
    work_ += static_cast<double>(formula.size() + replacement.size());
  }

  Vector scales_;
  Vector member_;
  Flags is_free_;
  std::vector<Formula> formulas_;
  // For each free column, the pivot columns whose formulas hold it, or once did.
  std::vector<std::vector<int>> users_;
  // Room for a row in terms of the free columns, and for a formula that is being changed.
  SparseSum sum_;
  Formula remainder_;
  Formula merged_;
  Index rank_ = 0;
  bool is_doubtful_ = false;
  double work_ = 0;
};

}  // namespace keenglm

#endif
