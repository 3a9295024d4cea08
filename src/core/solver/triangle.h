// The careful solver: works from the R of a QR decomposition, whose singular values give the rank.
#ifndef KEENGLM_CORE_SOLVER_TRIANGLE_H
#define KEENGLM_CORE_SOLVER_TRIANGLE_H

#include <algorithm>
#include <optional>

#include "core/solver/cholesky.h"

namespace keenglm {

// Makes an upper triangle triangular again as columns are dropped from it, from left to right.
class TriangleSweep {
 public:
  explicit TriangleSweep(Matrix triangle)
      : work_(std::move(triangle)), packed_(Matrix::Zero(work_.rows(), work_.rows())) {}

  // The length of the part of column j that the kept columns do not explain.
  double remainder(Index j) const { return work_.col(j).segment(rank(), j + 1 - rank()).norm(); }

  // Column j less its best fit by the kept columns, as coefficients.
  Vector dependence(Index j) const {
    Vector fit = -work_.col(j).head(rank());
    Factor::back_substitute(packed_, rank(), fit.data());
    Vector v = Vector::Unit(work_.cols(), j);
    scatter(fit, kept_, v);
    return v;
  }

  void keep(Index j) {
    const Index top = rank();
    const Index height = j + 1 - top;
    const double size = remainder(j);
    if (height > 1 && size > 0) {
      Vector v = work_.col(j).segment(top, height);
      v[0] += std::copysign(size, v[0]);
      v.normalize();
      for (Index k = j; k < work_.cols(); ++k) {
        auto column = work_.col(k).segment(top, height);
        column -= 2 * v.dot(column) * v;
      }
    }
    packed_.col(top).head(top + 1) = work_.col(j).head(top + 1);
    kept_.push_back(j);
  }

  Index rank() const { return length(kept_); }
  const Indices& kept() const { return kept_; }
  Matrix triangle() const { return packed_.topLeftCorner(rank(), rank()); }

 private:
  Matrix work_;
  Matrix packed_;
  Indices kept_;
};

// The triangle of the user's columns, each scaled to unit length.
inline Matrix scaled_user_triangle(Matrix triangle, const Shape& shape, Vector& norms) {
  const Vector least = least_uncentred_share * triangle.colwise().norm().transpose();
  if (shape.intercept) triangle.row(0) += triangle(0, 0) * shape.centre.transpose();
  norms = triangle.colwise().norm().transpose().cwiseMax(least);
  for (Index j = 0; j < norms.size(); ++j) {
    if (norms[j] > 0) triangle.col(j) /= norms[j];
  }
  return triangle;
}

inline double largest_singular_value(const Matrix& a) {
  Vector v = generic_vector(a.cols()).cwiseAbs();
  for (int step = 0; step < 20; ++step) v = a.transpose() * (a * v.normalized());
  return std::max(std::sqrt(v.norm()), 1.0);
}

inline Index count_singular_values_above(const Matrix& square_matrix, double negligible) {
  const Eigen::JacobiSVD<Matrix, Eigen::NoQRPreconditioner> svd(square_matrix);
  return (svd.singularValues().array() > negligible).count();
}

struct TriangleRank {
  Indices dependent;  // each depends on earlier columns, which is glm()'s choice
  Matrix null_space;  // a column for each of them
  Vector user_norms;
  bool is_clear_cut = true;
};

// Drops each column that earlier ones explain to within `negligible`. The columns' dependences
// bound the least singular value to within the root of their count.
inline TriangleRank drop_dependent(const Matrix& triangle, const Shape& shape,
                                   const Vector& user_norms, double negligible,
                                   const Runtime& runtime) {
  TriangleRank result{{}, Matrix(shape.columns, shape.columns), user_norms};
  TriangleSweep sweep(triangle);
  double inverse_squares = 0;
  for (Index j = 0; j < shape.columns; ++j) {
    if (j % 16 == 15) runtime.poll();
    const Vector dependence = sweep.dependence(j);
    const double bar = negligible * shape.to_user(dependence).cwiseProduct(user_norms).norm();
    if (sweep.remainder(j) <= bar) {
      if (sweep.remainder(j) > bar / 20) result.is_clear_cut = false;
      result.null_space.col(length(result.dependent)) = dependence;
      result.dependent.push_back(j);
    } else {
      inverse_squares += square(bar / sweep.remainder(j));
      sweep.keep(j);
    }
  }
  if (inverse_squares >= 1) result.is_clear_cut = false;
  result.null_space.conservativeResize(Eigen::NoChange, length(result.dependent));
  return result;
}

// The rank is the number of singular values of the scaled triangle above `tolerance` times the
// largest. The SVD itself is needed only when the sweep is not clear-cut. The sweep's threshold is
// then bisected until it drops that many columns.
inline TriangleRank find_rank(const Matrix& triangle, const Shape& shape, double tolerance,
                              const Runtime& runtime) {
  Vector user_norms;
  const Matrix scaled = scaled_user_triangle(triangle, shape, user_norms);
  double negligible = tolerance * largest_singular_value(scaled);
  TriangleRank result = drop_dependent(triangle, shape, user_norms, negligible, runtime);
  if (result.is_clear_cut) return result;
  const Index nullity = shape.columns - count_singular_values_above(scaled, negligible);
  double stride = 16;
  for (int round = 0; round < 30 && length(result.dependent) != nullity; ++round) {
    negligible *= length(result.dependent) < nullity ? stride : 1 / stride;
    stride = std::sqrt(stride);
    result = drop_dependent(triangle, shape, user_norms, negligible, runtime);
  }
  return result;
}

// The factor of triangle'triangle over the columns not dropped. A vanishing pivot is raised to
// rounding level, so that a step can still be taken.
inline Factor factor_of_triangle(const Matrix& triangle, const Flags& dropped,
                                 const Runtime& runtime) {
  TriangleSweep sweep(triangle);
  for (Index j = 0; j < triangle.cols(); ++j) {
    if (j % 64 == 63) runtime.poll();
    if (!dropped[j]) sweep.keep(j);
  }
  Factor factor;
  factor.from_qr = true;
  factor.columns = triangle.cols();
  factor.rest = sweep.kept();
  factor.triangle = sweep.triangle();
  factor.norms = triangle.colwise().norm().transpose().cwiseMax(1e-100);
  for (Index k = 0; k < sweep.rank(); ++k) {
    const double least = machine_epsilon * factor.norms[factor.rest[k]];
    if (std::abs(factor.triangle(k, k)) < least) factor.triangle(k, k) = least;
  }
  factor.inverse_condition = square(factor.least_singular_value(factor.norms));
  return factor;
}

// Takes negative'negative off a factor: R'R - N'N = R'(I - M'M)R with M = N R^-1, and the middle
// is well scaled. Fails if the result is not clearly positive definite.
inline bool subtract_triangle(const Matrix& negative, const Runtime& runtime, Factor& factor) {
  Matrix whitened(factor.rank(), negative.rows());
  for (Index i = 0; i < negative.rows(); ++i)
    whitened.col(i) = factor.whiten(negative.row(i).transpose());
  Matrix middle = Matrix::Identity(factor.rank(), factor.rank()) - whitened * whitened.transpose();
  const Indices kept = factor_lower(middle, Vector::Constant(factor.rank(), 1e-6), runtime);
  if (length(kept) < factor.rank()) return false;
  factor.triangle = upper_triangle(middle, kept) * factor.triangle;
  return true;
}

}  // namespace keenglm

#endif
