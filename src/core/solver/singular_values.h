// Counts the singular values above a threshold without finding them: Householder reflections make
// the matrix bidiagonal (Golub and Kahan, 1965), and the signs of a Sturm sequence do the counting.
#ifndef KEENGLM_CORE_SOLVER_SINGULAR_VALUES_H
#define KEENGLM_CORE_SOLVER_SINGULAR_VALUES_H

#include <vector>

#include "core/base/runtime.h"

namespace keenglm {

// The unit vector of the Householder reflection that makes all of x but its first entry 0. It is 0
// if x is 0.
inline Vector reflector(Vector x) {
  const double size = x.norm();
  if (size == 0) return x;
  x[0] += std::copysign(size, x[0]);
  return x.normalized();
}

// The sizes of the bidiagonal entries, in the order diagonal, above, diagonal, and so on.
inline std::vector<double> bidiagonalise(Matrix a, const Runtime& runtime) {
  std::vector<double> entries;
  for (Index left = a.rows(); left > 0; --left) {
    runtime.poll();
    auto corner = a.bottomRightCorner(left, left);
    entries.push_back(corner.col(0).norm());
    const Vector down = reflector(corner.col(0));
    for (Index j = 1; j < left; ++j) corner.col(j) -= 2 * down.dot(corner.col(j)) * down;
    if (left == 1) break;
    entries.push_back(corner.row(0).tail(left - 1).norm());
    const Vector across = reflector(corner.row(0).tail(left - 1).transpose());
    auto inner = corner.bottomRightCorner(left - 1, left - 1);
    const Vector mapped = inner * across;
    for (Index j = 0; j < left - 1; ++j) inner.col(j) -= 2 * across[j] * mapped;
  }
  return entries;
}

// Put those entries beside a diagonal of zeros, and the eigenvalues of that tridiagonal matrix are
// the singular values and their negatives. Once the threshold is taken off its diagonal, it has a
// positive pivot for each singular value above the threshold.
inline Index count_singular_values_above(const Matrix& square_matrix, double threshold,
                                         const Runtime& runtime) {
  Index count = 0;
  double pivot = -threshold;
  for (const double entry : bidiagonalise(square_matrix, runtime)) {
    pivot = -threshold - square(entry) / pivot;
    if (pivot == 0) pivot = -std::numeric_limits<double>::min();
    if (pivot > 0) ++count;
  }
  return count;
}

}  // namespace keenglm

#endif
