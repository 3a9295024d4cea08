// Finds the easy separation by counting. A level is separated if all its rows recede the same way
// (see cone.h), as when its counts are all 0. Its indicator is then a direction of recession. Once
// those rows are set aside, further levels may turn out so, and the count is repeated.
#ifndef KEENGLM_CORE_FIT_PEELING_H
#define KEENGLM_CORE_FIT_PEELING_H

#include <vector>

#include "core/fit/objective.h"

namespace keenglm {

// A factor's reference level has no coefficient. Its indicator is the intercept less the others'.
inline Vector reference_indicator(const LevelBlock& factor, Index columns) {
  Vector indicator = Vector::Unit(columns, 0);
  scatter(Vector::Constant(length(factor.columns), -1), factor.columns, indicator);
  return indicator;
}

// A level that appears in a constraint is left to the search in separation.h, which respects it.
inline Flags constrained_columns(const Objective& objective) {
  Flags constrained(objective.shape.columns, false);
  for (Index k = 0; objective.constraints && k < objective.constraints->count(); ++k) {
    for (const auto entry : objective.constraints->rows.row(k)) constrained[entry.column] = true;
  }
  return constrained;
}

// A level's entry in the direction of recession, given its rows' signs. It is 0 if they differ.
inline double recession_of(int signs) {
  // Any size above 1 will do, since that is the movement that sets a row aside.
  constexpr double movement = 2;
  return signs == LevelSigns::up ? movement : signs == LevelSigns::down ? -movement : 0;
}

// Sets aside the separated levels. Returns the indicators of the reference levels among them.
inline std::vector<Vector> peel_levels(Objective& objective) {
  // Each round costs a pass. Whatever is left after these is found by separation.h.
  constexpr int most_rounds = 50;
  const Shape& shape = objective.shape;
  const Range& range = objective.problem.range;
  const auto separable = [&](int end) { return std::isfinite(range.separable_response(end)); };
  // If rows can recede only one way, as counts of 0 do, a level's other rows are never set aside.
  // A second round could then find nothing new.
  const int rounds =
      separable(0) && separable(1) ? most_rounds : static_cast<int>(separable(0) || separable(1));
  const Flags constrained = constrained_columns(objective);
  std::vector<Vector> references;
  for (int round = 0; round < rounds && !shape.factors.empty(); ++round) {
    const std::vector<int> signs = objective.ask(LevelSignsRequest{objective.rows}).signs;
    auto level_signs = signs.begin();
    Vector direction = Vector::Zero(shape.columns);
    for (const LevelBlock& factor : shape.factors) {
      int reference_signs = 0;
      bool has_free_reference = shape.intercept && !constrained[0];
      for (const Index column : factor.columns) {
        const int own_signs = *level_signs++;
        if (column == none) {
          reference_signs |= own_signs;
        } else if (constrained[column]) {
          has_free_reference = false;
        } else {
          direction[column] += recession_of(own_signs);
        }
      }
      if (!has_free_reference || recession_of(reference_signs) == 0) continue;
      references.push_back(reference_indicator(factor, shape.columns));
      direction += recession_of(reference_signs) * references.back();
    }
    if (direction.isZero(0)) break;
    append_columns(objective.rows.recession, direction);
  }
  return references;
}

}  // namespace keenglm

#endif
