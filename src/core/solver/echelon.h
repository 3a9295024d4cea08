// Brings a basis of a null space to reduced echelon form, by Gauss-Jordan elimination on sparse
// vectors. Each vector then has a pivot column of its own, which is as late as possible. These are
// the columns that glm() drops.
#ifndef KEENGLM_CORE_SOLVER_ECHELON_H
#define KEENGLM_CORE_SOLVER_ECHELON_H

#include <algorithm>
#include <map>
#include <vector>

#include "core/base/runtime.h"
#include "core/base/sparse.h"

namespace keenglm {

class Echelon {
 public:
  // The sizes of entries are compared after multiplying by `norms`. An entry is set to 0 if its
  // terms cancel to within the fraction `noise`. The vectors are null to within `tolerance`.
  Echelon(const SparseRows& null_space, const Vector& norms, double noise, double tolerance,
          const Runtime& runtime)
      : vectors(null_space.columns()),
        scale_((norms.array() > 0).select(norms, 1)),
        noise_(noise),
        least_fraction_(std::clamp(10 * tolerance, least_pivot_fraction, 0.1)),
        sum_(null_space.columns()),
        work_(null_space.columns()) {
    for (Index k = 0; k < null_space.rows(); ++k) {
      work_.append(null_space.row(k));
      file_last();
    }
    Indices chosen;
    while (!candidates_.empty()) {
      if (length(chosen) % 1024 == 0) runtime.poll();
      chosen.push_back(eliminate_last_column());
    }
    std::reverse(pivots.begin(), pivots.end());
    std::reverse(chosen.begin(), chosen.end());
    substitute_back(chosen);
  }

  Indices pivots;      // in ascending order
  SparseRows vectors;  // each is 1 at its own pivot, and 0 at the others

 private:
  // An entry below this fraction of its vector's largest is never the pivot. That is the tolerance
  // of glm()'s own pivoting. It is raised for vectors that are only roughly null, whose small
  // entries may be no more than their error.
  static constexpr double least_pivot_fraction = 1e-7;

  // A vector that has no pivot yet, and the size of its last entry beside its largest.
  struct Candidate {
    Index row;
    double fraction;
  };

  // Lists the newest vector under the column of its last entry that is large enough to be a pivot.
  void file_last() {
    const SparseRow row = work_.row(work_.rows() - 1);
    double largest = 0;
    for (const auto entry : row)
      largest = std::max(largest, std::abs(entry.value) * scale_[entry.column]);
    Index last = none;
    double last_fraction = 0;
    for (const auto entry : row) {
      const double fraction = std::abs(entry.value) * scale_[entry.column] / largest;
      const bool is_free = pivots.empty() || entry.column < pivots.back();
      if (fraction >= least_fraction_ && entry.column > last && is_free) {
        last = entry.column;
        last_fraction = fraction;
      }
    }
    if (last != none) candidates_[last].push_back({work_.rows() - 1, last_fraction});
  }

  // Of the vectors listed under the last column, the one with the largest entry takes it as its
  // pivot, and is subtracted from the others. Returns that vector.
  Index eliminate_last_column() {
    const auto node = candidates_.extract(std::prev(candidates_.end()));
    const Index column = node.key();
    const Index best =
        std::max_element(node.mapped().begin(), node.mapped().end(), [](Candidate a, Candidate b) {
          return a.fraction < b.fraction;
        })->row;
    pivots.push_back(column);
    for (const Candidate other : node.mapped()) {
      if (other.row == best) continue;
      sum_.add(work_.row(other.row));
      sum_.add(work_.row(best), -work_.row(other.row).at(column) / work_.row(best).at(column));
      sum_.end_row(work_, noise_);
      file_last();
    }
    return best;
  }

  // Makes each vector 0 at the earlier pivots. Its entries at later pivots are negligible, and are
  // dropped.
  void substitute_back(const Indices& chosen) {
    Indices vector_at(vectors.columns(), none);
    for (Index k = 0; k < length(pivots); ++k) vector_at[pivots[k]] = k;
    for (Index k = 0; k < length(pivots); ++k) {
      const SparseRow row = work_.row(chosen[k]);
      const double pivot = row.at(pivots[k]);
      for (const auto entry : row) {
        const Index other = vector_at[entry.column];
        if (other <= k) sum_.add(entry.column, entry.value / pivot);
        if (other != none && other < k) sum_.add(vectors.row(other), -(entry.value / pivot));
      }
      sum_.end_row(vectors, noise_);
    }
  }

  Vector scale_;
  double noise_;
  double least_fraction_;
  SparseSum sum_;
  SparseRows work_;  // the vectors; one that changes is added again at the end
  std::map<Index, std::vector<Candidate>> candidates_;
};

}  // namespace keenglm

#endif
