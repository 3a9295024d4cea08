// The most accurate solver, for ill-conditioned designs with few columns and as a last resort. It
// works from the triangle R of a Householder QR decomposition, whose singular values give the rank
// (Golub and Van Loan, 2013, section 5.4).
#ifndef KEENGLM_CORE_SOLVER_QR_H
#define KEENGLM_CORE_SOLVER_QR_H

#include <algorithm>
#include <optional>

#include "core/solver/direct.h"
#include "core/solver/singular_values.h"

namespace keenglm {

// Goes through the columns of R from left to right. The caller keeps or skips each, and the kept
// ones are made triangular again.
class TriangleSweep {
 public:
  explicit TriangleSweep(Matrix triangle)
      : work_(std::move(triangle)), packed_(Matrix::Zero(work_.rows(), work_.rows())) {}

  // The length of the part of column j that the kept columns do not explain.
  double remainder(Index j) const { return work_.col(j).segment(rank(), j + 1 - rank()).norm(); }

  // The vector v for which Xv is the residual of column j, regressed on the kept columns.
  Vector dependence(Index j) const {
    Vector fit = -work_.col(j).head(rank());
    for (Index k = rank() - 1; k >= 0; --k) {
      fit[k] /= packed_(k, k);
      fit.head(k) -= fit[k] * packed_.col(k).head(k);
    }
    Vector v = Vector::Unit(work_.cols(), j);
    scatter(fit, kept_, v);
    return v;
  }

  void keep(Index j) {
    const Index top = rank();
    const Index height = j + 1 - top;
    if (height > 1) {
      const Vector v = reflector(work_.col(j).segment(top, height));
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

// Among a few rows, a column can be far smaller than its centre. Its rounding errors then come from
// centring, so its norm counts as at least this fraction of the centred one.
constexpr double least_uncentred_fraction = 0.1;

// The triangle of the user's columns, each scaled to unit length.
inline Matrix scaled_user_triangle(Matrix triangle, const Shape& shape, Vector& norms) {
  const Vector least = least_uncentred_fraction * triangle.colwise().norm().transpose();
  if (shape.intercept) triangle.row(0) += triangle(0, 0) * shape.centre.transpose();
  norms = triangle.colwise().norm().transpose().cwiseMax(least);
  for (Index j = 0; j < norms.size(); ++j) {
    if (norms[j] > 0) triangle.col(j) /= norms[j];
  }
  return triangle;
}

// By power iteration, for a matrix A with unit columns; `gram_times` gives A'Av.
template <class GramTimes>
double largest_singular_value(Index columns, GramTimes&& gram_times) {
  Vector v = generic_vector(columns).cwiseAbs();
  for (int step = 0; step < 20; ++step) v = gram_times(Vector(v.normalized()));
  return std::max(std::sqrt(v.norm()), 1.0);
}

// The length of a column's residual is only a rough estimate of a singular value. It is trusted if
// it is this many times below the threshold.
constexpr double clear_margin = 20;

struct TriangleRank {
  Indices dependent;  // each depends on earlier columns, which is glm()'s choice
  Matrix null_space;  // a column for each of them
  Vector user_norms;
  bool is_clear_cut = true;
};

// Drops each column that the earlier ones explain to within `negligible`. The result is clear-cut
// if the dropped columns are well below that, and the kept ones are shown to have no singular value
// below it, by a bound on the norm of their inverse.
inline TriangleRank drop_dependent(const Matrix& triangle, const Shape& shape,
                                   const Vector& user_norms, double negligible,
                                   const Runtime& runtime) {
  TriangleRank result{{}, Matrix(shape.columns, shape.columns), user_norms};
  TriangleSweep sweep(triangle);
  double inverse_squares = 0;
  for (Index j = 0; j < shape.columns; ++j) {
    if (j % 16 == 15) runtime.poll();
    const Vector dependence = sweep.dependence(j);
    const double threshold = negligible * shape.to_user(dependence).cwiseProduct(user_norms).norm();
    if (sweep.remainder(j) <= threshold) {
      if (sweep.remainder(j) > threshold / clear_margin) result.is_clear_cut = false;
      result.null_space.col(length(result.dependent)) = dependence;
      result.dependent.push_back(j);
    } else {
      inverse_squares += square(threshold / sweep.remainder(j));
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
  double negligible = tolerance * largest_singular_value(shape.columns, [&](const Vector& v) {
                        return Vector(scaled.transpose() * (scaled * v));
                      });
  TriangleRank result = drop_dependent(triangle, shape, user_norms, negligible, runtime);
  if (result.is_clear_cut) return result;
  const Index nullity = shape.columns - count_singular_values_above(scaled, negligible, runtime);
  double factor = 16;
  for (int round = 0; round < 30 && length(result.dependent) != nullity; ++round) {
    negligible *= length(result.dependent) < nullity ? factor : 1 / factor;
    factor = std::sqrt(factor);
    result = drop_dependent(triangle, shape, user_norms, negligible, runtime);
  }
  return result;
}

// The triangle R of the columns that are kept, for which H = R'R.
class KeptTriangle {
 public:
  // A vanishing pivot is raised to rounding level, so that a step can still be taken.
  KeptTriangle(const Matrix& triangle, const Flags& dropped, const Runtime& runtime)
      : norms_(triangle.colwise().norm().transpose().cwiseMax(std::sqrt(least_sum_of_squares))) {
    TriangleSweep sweep(triangle);
    for (Index j = 0; j < triangle.cols(); ++j) {
      if (j % 64 == 63) runtime.poll();
      if (!dropped[j]) sweep.keep(j);
    }
    columns_ = sweep.kept();
    lower_ = sweep.triangle().transpose();
    for (Index k = 0; k < sweep.rank(); ++k) {
      const double least = machine_epsilon * norms_[columns_[k]];
      if (std::abs(lower_(k, k)) < least) lower_(k, k) = least;
    }
  }

  SolverPointer solver(const Shape& shape, const Runtime& runtime) const {
    return qr_solver(shape, columns_, Triangle(lower_), norms_, runtime);
  }

  // Takes N'N off the curvature: LL' - N'N = L(I - MM')L' with M = L^-1 N', and the middle is well
  // scaled. Fails if the result is not clearly positive definite.
  bool subtract(const Matrix& negative, const Runtime& runtime) {
    // The middle is a difference, so a smaller pivot keeps under ten digits.
    constexpr double least_pivot = 1e-6;
    const Index rank = length(columns_);
    const Triangle triangle(lower_);
    Matrix whitened(rank, negative.rows());
    for (Index i = 0; i < negative.rows(); ++i)
      whitened.col(i) = triangle.forward(gather(negative.row(i).transpose(), columns_));
    Matrix middle = Matrix::Identity(rank, rank);
    add_product(-1, whitened, whitened, Tiles::lower, runtime, middle);
    const Triangle inner(std::move(middle), Vector::Constant(rank, least_pivot), runtime);
    if (length(inner.kept()) < rank) return false;
    lower_.setZero();
    add_product(1, triangle.lower(), inner.compact().lower().transpose(), Tiles::all, runtime,
                lower_);
    return true;
  }

 private:
  Vector norms_;
  Indices columns_;
  Matrix lower_;
};

}  // namespace keenglm

#endif
