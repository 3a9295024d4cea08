// What the threads of one pass over the rows share.
#ifndef KEENGLM_CORE_PASS_PASS_H
#define KEENGLM_CORE_PASS_PASS_H

#include <cstdint>
#include <memory>
#include <vector>

#include "core/design/design.h"
#include "core/family/family.h"
#include "core/pass/scope.h"
#include "core/solver/level_rows.h"

namespace keenglm {

// Each row's values, other than its predictors. All but `y` may be absent.
struct Response {
  NumericView y;
  NumericView prior;
  NumericView offset;
  NumericView trials;
  NumericView starting_eta;
  Index first_row = 0;      // the number of rows in earlier chunks
  NumericView frequency{};  // how many observations a row stands for; `prior` includes it
  // For each way of dividing the rows into clusters, each row's cluster, counted from 1. A row that
  // is alone in its cluster may have 0.
  std::vector<const int*> clusters{};
  NumericView fold{};  // counted from 1
};

enum class RowKind : std::uint8_t { settled, diverging, set_aside };

// What rows in memory keep from one request to the next, so as not to compute it again.
struct RowMemo {
  std::vector<RowKind> kinds;
  Scope classified_for;
  std::shared_ptr<Vector> weights;  // a solver may still be using them
  Index weights_stamp = none;       // of the Linearisation that they belong to
  std::shared_ptr<const LevelLayout> layout;
};

struct Pass {
  const Scope& rows;
  const Design& design;
  const Response& response;
  Family& family;
  const Range& range;
  const Runtime& runtime;
  RowMemo& memo;
  bool uses_kinds = false;  // the scope depends on the memo's kinds of row

  const Kernels& kernels() const { return *runtime.kernels; }

  // `row_cost` is in processor cycles, and `merged_size` is the number of sums that each part
  // returns.
  RowPlan plan(double row_cost, Index merged_size = 0) const {
    return {design.rows, least_part_rows(row_cost, merged_size), rows.stride};
  }
};

}  // namespace keenglm

#endif
