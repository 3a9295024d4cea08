// What the solver knows of a design, and the cross-product that it receives.
#ifndef KEENGLM_CORE_DESIGN_SHAPE_H
#define KEENGLM_CORE_DESIGN_SHAPE_H

#include "core/base/types.h"

namespace keenglm {

// With an intercept, the core works on centred columns: the user's column j is the core's plus
// centre[j] times column 0. Only the intercept's coefficient differs between the two.
struct Shape {
  Index columns = 0;
  bool intercept = false;
  Vector centre;
  Flags is_level;  // the column belongs to a factor
  // The columns of one large factor have a diagonal cross-product, and are solved for first.
  Indices eliminated;
  Indices rest;
  // Rough processor cycles for one row's score, and for its cross-product besides.
  double score_cost = 0;
  double information_cost = 0;

  Vector to_centred(Vector beta) const {
    if (intercept) beta[0] += centre.dot(beta);
    return beta;
  }

  template <class Coefficients>
  Coefficients to_user(Coefficients beta) const {
    if (intercept) beta.row(0) -= (centre.transpose() * beta).eval();
    return beta;
  }
};

// X'WX, split by Shape::eliminated and Shape::rest.
struct Information {
  Vector eliminated;  // the diagonal among the eliminated columns
  Matrix coupling;    // rest by eliminated
  Matrix rest;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.eliminated, self.coupling, self.rest);
  }

  Vector diagonal(const Shape& shape) const {
    Vector values(shape.columns);
    scatter(eliminated, shape.eliminated, values);
    scatter(rest.diagonal(), shape.rest, values);
    return values;
  }

  void add_to_diagonal(const Shape& shape, const Vector& values) {
    eliminated += gather(values, shape.eliminated);
    rest.diagonal() += gather(values, shape.rest);
  }

  // The column for shape.rest[position].
  Vector rest_column(const Shape& shape, Index position) const {
    Vector values(shape.columns);
    scatter(coupling.row(position).transpose(), shape.eliminated, values);
    scatter(rest.col(position), shape.rest, values);
    return values;
  }
};

}  // namespace keenglm

#endif
