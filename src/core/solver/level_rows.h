// The rows of several large factors, grouped by their level of the eliminated one. A product with
// the Schur complement can then finish with each level while its rows are in the cache.
#ifndef KEENGLM_CORE_SOLVER_LEVEL_ROWS_H
#define KEENGLM_CORE_SOLVER_LEVEL_ROWS_H

#include <memory>

#include "core/base/memory.h"
#include "core/base/runtime.h"

namespace keenglm {

// The part that does not change with the weights. Successive rows of a level make one *entry* if
// they differ in nothing else, as a worker's rows do between moves. See also LevelEntries.
struct LevelLayout {
  Index crossed_factors = 0;
  Index depth = 1;
  Eigen::VectorXi starts;  // of each level's entries, which have room for all of its rows
  Eigen::VectorXi ends;
  Eigen::VectorXi columns;
  Vector slopes;
  Eigen::VectorXi entry_of_row;  // empty if row i is entry i, for every i
};

class LevelRows {
 public:
  // `row_weights` must not change while this object lives.
  LevelRows(std::shared_ptr<const LevelLayout> layout, std::shared_ptr<const Vector> row_weights)
      : layout_(std::move(layout)), weights_(std::move(row_weights)) {
    const Eigen::VectorXi& entries = layout_->entry_of_row;
    if (entries.size() == 0) return;
    auto summed = std::make_shared<Vector>(large_vector<Vector>(entries.size()));
    summed->setZero();
    for (Index row = 0; row < entries.size(); ++row) (*summed)[entries[row]] += (*weights_)[row];
    weights_ = std::move(summed);
  }

  // Rough processor cycles for each level in Kernels::eliminate_levels().
  double level_cost() const {
    return 20 + 3 * static_cast<double>(layout_->columns.size()) /
                    static_cast<double>(layout_->ends.size());
  }

  // `inverses` is from Elimination::inverse_blocks().
  LevelEntries entries(const Matrix& inverses) const {
    return {static_cast<long>(layout_->ends.size()),
            static_cast<int>(layout_->crossed_factors),
            static_cast<int>(layout_->depth),
            layout_->starts.data(),
            layout_->ends.data(),
            layout_->columns.data(),
            layout_->slopes.data(),
            weights_->data(),
            inverses.data()};
  }

 private:
  std::shared_ptr<const LevelLayout> layout_;
  std::shared_ptr<const Vector> weights_;  // of each entry
};

using LevelRowsPointer = std::shared_ptr<const LevelRows>;

}  // namespace keenglm

#endif
