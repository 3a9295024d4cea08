// The inverse of a factored curvature, which is the covariance of the estimates.
#ifndef KEENGLM_CORE_SOLVER_INVERSE_H
#define KEENGLM_CORE_SOLVER_INVERSE_H

#include <algorithm>

#include "core/solver/factor.h"
#include "core/solver/product.h"

namespace keenglm {

// Solves X upper = I, a panel of columns at a time.
inline Matrix invert_triangle(const Matrix& upper, const Runtime& runtime) {
  constexpr Index panel = 64;
  const Index size = upper.rows();
  Matrix inverse = Matrix::Identity(size, size);
  for (Index first = 0; first < size; first += panel) {
    const Index width = std::min(panel, size - first);
    if (first > 0) {
      subtract_product(inverse.topLeftCorner(first, first),
                       Matrix(upper.block(0, first, first, width).transpose()), Tiles::all, runtime,
                       inverse.block(0, first, first, width));
      runtime.poll();
    }
    for (Index j = first; j < first + width; ++j) {
      auto column = inverse.col(j).head(j + 1);
      column.noalias() -=
          inverse.block(0, first, j + 1, j - first) * upper.col(j).segment(first, j - first);
      column /= upper(j, j);
    }
  }
  return inverse;
}

// H^-1 = root root' + diag(diagonal). The diagonal is nonzero only for eliminated columns.
struct InverseRoot {
  Matrix root;
  Vector diagonal;

  InverseRoot() = default;

  InverseRoot(const Factor& factor, const Runtime& runtime)
      : root(Matrix::Zero(factor.columns, length(factor.rest))),
        diagonal(Vector::Zero(factor.columns)) {
    const Matrix inverse = invert_triangle(factor.triangle, runtime);
    for (Index j = 0; j < root.cols(); ++j) {
      for (Index i = 0; i <= j; ++i) root(factor.rest[i], j) = inverse(i, j);
    }
    if (factor.eliminated.empty()) return;
    multiply_transposed(Matrix(factor.coupling.transpose()), Matrix(inverse.transpose()),
                        Tiles::all, runtime,
                        [&](Index top, Index first, const ColumnBlock::View& tile) {
                          for (Index i = 0; i < tile.rows(); ++i) {
                            root.row(factor.eliminated[top + i]).segment(first, tile.cols()) =
                                tile.row(i) / -factor.root[top + i];
                          }
                        });
    scatter(factor.root.array().square().inverse(), factor.eliminated, diagonal);
  }

  // A root that takes in the diagonal too.
  Matrix whole_root() const {
    Matrix whole = Matrix::Zero(root.rows(), root.cols() + (diagonal.array() > 0).count());
    whole.leftCols(root.cols()) = root;
    for (Index j = 0, next = root.cols(); j < diagonal.size(); ++j) {
      if (diagonal[j] > 0) whole(j, next++) = std::sqrt(diagonal[j]);
    }
    return whole;
  }

  // Writes H^-1.
  void multiply_out(const Runtime& runtime, Eigen::Ref<Matrix> out) const {
    multiply_transposed(root, root, Tiles::all, runtime,
                        [&](Index top, Index first, const ColumnBlock::View& tile) {
                          out.block(top, first, tile.rows(), tile.cols()) = tile;
                        });
    out.diagonal() += diagonal;
  }
};

}  // namespace keenglm

#endif
