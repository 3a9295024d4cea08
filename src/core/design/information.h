// The information matrix X'WX, stored by the groups of columns that shape.h describes. Its size is
// linear in the number of levels, because it leaves out the products between different large
// factors. A solver asks for those separately.
#ifndef KEENGLM_CORE_DESIGN_INFORMATION_H
#define KEENGLM_CORE_DESIGN_INFORMATION_H

#include "core/design/shape.h"

namespace keenglm {

struct Information {
  Matrix narrow;
  Matrix border;  // a row for each wide column, and a column for each narrow one
  Vector wide_diagonal;
  // A row for each eliminated level. The product of its columns a < b is at pair_position(a, b).
  Matrix within;

  static Index pair_position(Index a, Index b) { return b * (b - 1) / 2 + a; }

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.narrow, self.border, self.wide_diagonal, self.within);
  }

  void merge(const Information& other) {
    narrow += other.narrow;
    border += other.border;
    wide_diagonal += other.wide_diagonal;
    within += other.within;
  }

  Vector diagonal(const Shape& shape) const {
    Vector values(shape.columns);
    scatter(wide_diagonal, shape.wide, values);
    scatter(narrow.diagonal(), shape.narrow, values);
    return values;
  }

  Vector norms(const Shape& shape) const { return diagonal(shape).cwiseMax(0).cwiseSqrt(); }

  void add_to_diagonal(const Shape& shape, const Vector& values) {
    wide_diagonal += gather(values, shape.wide);
    narrow.diagonal() += gather(values, shape.narrow);
  }

  // The whole column of X'WX that belongs to shape.narrow[position].
  Vector narrow_column(const Shape& shape, Index position) const {
    Vector values(shape.columns);
    scatter(border.col(position), shape.wide, values);
    scatter(narrow.col(position), shape.narrow, values);
    return values;
  }
};

}  // namespace keenglm

#endif
