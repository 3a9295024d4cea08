// Brings a null space to reduced echelon form, by Gauss-Jordan elimination on sparse vectors. Each
// vector then ends at a column of its own, as late as possible: the one that glm() drops.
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
  // Entries are compared after multiplying by `norms`. One that is no more than the share `noise`
  // of its terms is 0. The vectors are null to within `tolerance`.
  Echelon(const SparseRows& null_space, const Vector& norms, double noise, double tolerance,
          const Runtime& runtime)
      : vectors(null_space.columns()),
        scale_((norms.array() > 0).select(norms, 1)),
        noise_(noise),
        least_share_(std::clamp(10 * tolerance, least_pivot_share, 0.1)),
        sum_(null_space.columns()),
        work_(null_space.columns()) {
    for (Index k = 0; k < null_space.rows(); ++k) {
      work_.append(null_space.row(k));
      file_last();
    }
    Indices chosen;
    while (!open_.empty()) {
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
  // The tolerance of glm()'s own pivoting: a smaller share of a vector is not worth dropping. Nor
  // is one that might only be fitting what keeps the vector from being exactly null.
  static constexpr double least_pivot_share = 1e-7;

  struct Open {
    Index row;
    double share;
  };

  // Files the newest working vector under its last entry that counts.
  void file_last() {
    const SparseRow row = work_.row(work_.rows() - 1);
    double largest = 0;
    for (const auto entry : row)
      largest = std::max(largest, std::abs(entry.value) * scale_[entry.column]);
    Index last = none;
    double last_share = 0;
    for (const auto entry : row) {
      const double share = std::abs(entry.value) * scale_[entry.column] / largest;
      const bool is_free = pivots.empty() || entry.column < pivots.back();
      if (share >= least_share_ && entry.column > last && is_free) {
        last = entry.column;
        last_share = share;
      }
    }
    if (last != none) open_[last].push_back({work_.rows() - 1, last_share});
  }

  Index eliminate_last_column() {
    const auto node = open_.extract(std::prev(open_.end()));
    const Index column = node.key();
    const Index best =
        std::max_element(node.mapped().begin(), node.mapped().end(), [](Open a, Open b) {
          return a.share < b.share;
        })->row;
    pivots.push_back(column);
    for (const Open other : node.mapped()) {
      if (other.row == best) continue;
      sum_.add(work_.row(other.row));
      sum_.add(work_.row(best), -work_.row(other.row).at(column) / work_.row(best).at(column));
      sum_.end_row(work_, noise_);
      file_last();
    }
    return best;
  }

  // What a vector has at later pivots is too small to count.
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
  double least_share_;
  SparseSum sum_;
  SparseRows work_;  // every version of every vector
  std::map<Index, std::vector<Open>> open_;
};

}  // namespace keenglm

#endif
