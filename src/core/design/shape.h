// What the solvers need to know of a design: its columns and how they are grouped, but not its
// rows.
#ifndef KEENGLM_CORE_DESIGN_SHAPE_H
#define KEENGLM_CORE_DESIGN_SHAPE_H

#include <vector>

#include "core/base/sparse.h"

namespace keenglm {

// A factor in which each level has a coefficient of its own or none, as under treatment contrasts.
struct LevelBlock {
  Index block;      // among the design's sparse blocks
  Indices columns;  // each level's column, or `none`
  Index wide;       // where its levels start in Shape::wide, or `none` if they are narrow
  bool absorbed;
};

// The columns fall into three groups:
// - *Eliminated* ones belong to the largest factor. Each level has `depth` of them: `shop` gives
//   one, and `shop + shop:x` two. Their part of X'WX is block-diagonal, so they are solved for
//   first.
// - *Crossed* ones belong to other large factors. Their products with the eliminated columns, and
//   with each other, are sparse.
// - *Narrow* ones are the rest. Their products with every column are stored in full.
// The crossed and eliminated columns together are called *wide*.
struct Shape {
  Index columns = 0;
  // With an intercept, the core works on centred columns: the user's column j is the core's plus
  // centre[j] times column 0. Only the intercept's coefficient differs between the two.
  bool intercept = false;
  Vector centre;
  // The number of leading columns that are fitted but not reported. They are the intercept and the
  // terms in `absorb`.
  Index absorbed = 0;

  Indices narrow;
  // For each level of the crossed blocks, and then of the eliminated blocks, its column or `none`.
  Indices wide;
  Indices wide_starts{0};  // where each of those blocks starts, and then where the last one ends
  Index crossed_count = 0;
  Index depth = 0;
  // True if several large factors are absorbed. The crossed columns are then too many for a dense
  // matrix, and are solved for by conjugate gradients.
  bool matrix_free = false;

  std::vector<LevelBlock> factors;
  Flags is_level;  // for each column, whether it belongs to a factor
  double row_nonzeros = 0;
  // Roughly the processor cycles that one row's score takes, and those that its part of X'WX adds.
  double score_cost = 0;
  double information_cost = 0;

  static Shape of_intercept() {
    Shape shape;
    shape.columns = 1;
    shape.intercept = true;
    shape.centre.setZero(1);
    shape.narrow = {0};
    shape.is_level = {false};
    return shape;
  }

  Index eliminated_count() const { return length(wide) - crossed_count; }
  // The number of levels of the eliminated factor.
  Index levels() const { return depth == 0 ? 0 : eliminated_count() / depth; }

  Vector to_centred(Vector beta) const {
    if (intercept) beta[0] += centre.dot(beta);
    return beta;
  }

  Vector to_user(Vector beta) const {
    if (intercept) beta[0] -= centre.dot(beta);
    return beta;
  }

  // The same for directions, one in each row. An intercept is set to 0 if its terms cancel to
  // within the fraction `tolerance`.
  SparseRows to_user(const SparseRows& directions, double tolerance) const {
    return shift_intercepts(directions, -1, tolerance);
  }

  SparseRows to_centred(const SparseRows& directions) const {
    return shift_intercepts(directions, 1, 0);
  }

 private:
  SparseRows shift_intercepts(const SparseRows& directions, double sign, double tolerance) const {
    if (!intercept) return directions;
    SparseRows shifted(columns);
    shifted.reserve(directions.nonzeros() + directions.rows(), directions.rows());
    for (Index k = 0; k < directions.rows(); ++k) {
      double first = directions.row(k).at(0);
      double terms = 0;
      for (const auto entry : directions.row(k)) {
        first += sign * centre[entry.column] * entry.value;
        terms += std::abs(centre[entry.column] * entry.value);
        if (entry.column > 0) shifted.add(entry.column, entry.value);
      }
      if (std::abs(first) > tolerance * terms) shifted.add(0, first);
      shifted.end_row();
    }
    return shifted;
  }
};

// The user's coefficients as functions of the centred ones.
inline SparseRows uncentring(const Vector& centre) {
  SparseRows map(centre.size());
  if (centre.size() == 0) return map;
  map.reserve(centre.size() + (centre.array() != 0).count(), centre.size());
  map.append(Vector(Vector::Unit(centre.size(), 0) - centre));
  for (Index j = 1; j < centre.size(); ++j) map.append_unit(j);
  return map;
}

// Some functions of the user's coefficients, one in each row, as functions of the centred ones.
// Only those that involve the intercept change.
inline SparseRows centred(SparseRows functions, const Vector& centre) {
  for (Index k = 0; k < functions.rows(); ++k) {
    if (functions.row(k).at(0) != 0) return product(functions, uncentring(centre));
  }
  return functions;
}

}  // namespace keenglm

#endif
