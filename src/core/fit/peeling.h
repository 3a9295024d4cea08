// Finds the easy separation by counting. If all of a level's rows recede the same way, its
// indicator is a direction of recession. Setting those rows aside may expose further such levels.
#ifndef KEENGLM_CORE_FIT_PEELING_H
#define KEENGLM_CORE_FIT_PEELING_H

#include <vector>

#include "core/fit/objective.h"

namespace keenglm {

// The levels with no coefficient are one group, whose indicator is the intercept less the others.
inline Vector reference_indicator(const LevelBlock& factor, Index columns) {
  Vector indicator = Vector::Unit(columns, 0);
  scatter(Vector::Constant(length(factor.columns), -1), factor.columns, indicator);
  return indicator;
}

// The levels in a constraint are left to the general search, which respects it.
inline Flags constrained_columns(const Objective& objective) {
  Flags constrained(objective.shape.columns, false);
  for (Index k = 0; objective.constraints && k < objective.constraints->count(); ++k) {
    for (const auto entry : objective.constraints->rows.row(k)) constrained[entry.column] = true;
  }
  return constrained;
}

// How a level with these signs recedes; 0 if it does not.
inline double recession_of(int signs) {
  // Above 1, which is the movement that sets a row aside.
  constexpr double movement = 2;
  return signs == LevelSigns::up ? movement : signs == LevelSigns::down ? -movement : 0;
}

// Sets aside the separated levels. Returns the indicators of the reference levels among them.
inline std::vector<Vector> peel_levels(Objective& objective) {
  // Each round costs a pass. What a longer chain leaves is found by the general search.
  constexpr int most_rounds = 50;
  const Shape& shape = objective.shape;
  const Range& range = objective.problem.range;
  const auto separable = [&](int end) { return std::isfinite(range.separable_response(end)); };
  // With one end, the rows that keep a level from being separated are never set aside.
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
