// The rows of several large factors, grouped by their level of the eliminated one. A product with
// the Schur complement can then finish with each level while its rows are in the cache.
#ifndef KEENGLM_CORE_SOLVER_LEVEL_ROWS_H
#define KEENGLM_CORE_SOLVER_LEVEL_ROWS_H

#include <memory>
#include <type_traits>
#include <utility>
#include <vector>

#include "core/base/memory.h"
#include "core/base/runtime.h"

namespace keenglm {

// A level's successive rows share an *entry* while their crossed levels stay the same, as a
// worker's do between moves.
struct LevelLayout {
  Index partners = 0;       // crossed factors
  std::vector<int> starts;  // of each level's entries, which have room for all of its rows
  std::vector<int> ends;
  std::vector<int> columns;  // `partners` for each entry: positions among the crossed columns
  std::vector<int> entry_of_row;
};

class LevelRows {
 public:
  LevelRows(std::shared_ptr<const LevelLayout> layout, const double* row_weights)
      : layout_(std::move(layout)), weights_(length(layout_->entry_of_row)) {
    double* weights = weights_.data();
    for (const int entry : layout_->entry_of_row) weights[entry] += *row_weights++;
  }

  // Rough processor cycles for each level in eliminate().
  double level_cost() const {
    return 20 + 3 * static_cast<double>(layout_->columns.size()) /
                    static_cast<double>(layout_->ends.size());
  }

  // For some levels, turns `scores` into the best coefficients given the `crossed` ones, and adds
  // the crossed rows of H times both to `product`.
  void eliminate(RowRange levels, const Vector& inverse_diagonal, const Vector& crossed,
                 Vector& scores, Vector& product) const {
    const auto run = [&](auto partners) {
      for (Index level = levels.first; level < levels.first + levels.count; ++level) {
        scores[level] =
            eliminate(level, partners, inverse_diagonal[level], crossed, scores[level], product);
      }
    };
    // A count that is known when compiling lets the innermost loops vanish.
    switch (layout_->partners) {
      case 1:
        return run(std::integral_constant<Index, 1>());
      case 2:
        return run(std::integral_constant<Index, 2>());
      default:
        return run(layout_->partners);
    }
  }

 private:
  template <class Count>
  double eliminate(Index level, Count partners, double inverse, const Vector& crossed, double score,
                   Vector& product) const {
    const int* columns = layout_->columns.data();
    const double* weights = weights_.data();
    const Index start = layout_->starts[level];
    const Index end = layout_->ends[level];
    const auto eta = [&](Index entry) {
      double sum = crossed[columns[entry * partners]];
      for (Index k = 1; k < partners; ++k) sum += crossed[columns[entry * partners + k]];
      return sum;
    };
    for (Index entry = start; entry < end; ++entry) score -= weights[entry] * eta(entry);
    const double coefficient = inverse * score;
    for (Index entry = start; entry < end; ++entry) {
      const double weighted = weights[entry] * (eta(entry) + coefficient);
      for (Index k = 0; k < partners; ++k) product[columns[entry * partners + k]] += weighted;
    }
    return coefficient;
  }

  std::shared_ptr<const LevelLayout> layout_;
  Buffer weights_;  // of each entry
};

using LevelRowsPointer = std::shared_ptr<const LevelRows>;

}  // namespace keenglm

#endif
