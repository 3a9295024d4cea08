// A factored curvature H = F'F, over the columns that are kept. Both solvers produce one.
#ifndef KEENGLM_CORE_SOLVER_FACTOR_H
#define KEENGLM_CORE_SOLVER_FACTOR_H

#include "core/base/types.h"

namespace keenglm {

// With the eliminated columns first, F is | diag(root)  coupling' |
//                                         |     0       triangle  |
struct Factor {
  Index columns = 0;
  Indices eliminated;
  Indices rest;
  Vector root;
  Matrix coupling;
  Matrix triangle;

  Vector norms;                  // of the weighted, centred columns
  double inverse_condition = 1;  // the least eigenvalue of H, scaled to a unit diagonal
  bool from_qr = false;

  Index rank() const { return length(eliminated) + length(rest); }

  bool is_singular(double rank_tolerance) const {
    return !(inverse_condition > square(rank_tolerance));
  }

  // F'^-1 g
  Vector whiten(const Vector& g) const {
    Vector z(rank());
    z.head(root.size()) = gather(g, eliminated).cwiseQuotient(root);
    Vector remainder = gather(g, rest);
    if (!eliminated.empty()) remainder.noalias() -= coupling * z.head(root.size());
    for (Index j = 0; j < remainder.size(); ++j) {
      remainder[j] =
          (remainder[j] - triangle.col(j).head(j).dot(remainder.head(j))) / triangle(j, j);
    }
    z.tail(remainder.size()) = remainder;
    return z;
  }

  // F^-1 z, with zeros for the dropped columns.
  Vector unwhiten(const Vector& z) const {
    Vector x = Vector::Zero(columns);
    Vector solved = z.tail(length(rest));
    back_substitute(triangle, solved.size(), solved.data());
    scatter(solved, rest, x);
    for (Index k = 0; k < length(eliminated); ++k) {
      x[eliminated[k]] = (z[k] - coupling.col(k).dot(solved)) / root[k];
    }
    return x;
  }

  Vector solve(const Vector& g) const { return unwhiten(whiten(g)); }

  // The least singular value of F with its columns divided by `scale`, by inverse iteration.
  double least_singular_value(const Vector& scale) const {
    if (rank() == 0) return 1;
    Vector v = generic_vector(columns);
    for (int step = 0; step < 3; ++step) {
      v.normalize();
      v = solve(v.cwiseProduct(scale)).cwiseProduct(scale);
    }
    return 1 / std::sqrt(v.norm());
  }

  // Solves the leading `size` rows and columns of an upper triangle, in place.
  static void back_substitute(const Matrix& upper, Index size, double* values) {
    Eigen::Map<Vector> x(values, size);
    for (Index j = size - 1; j >= 0; --j) {
      x[j] /= upper(j, j);
      x.head(j) -= x[j] * upper.col(j).head(j);
    }
  }
};

}  // namespace keenglm

#endif
