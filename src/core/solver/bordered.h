// Solves accurately when just a few columns make the design ill-conditioned. A *base* solver takes
// the other columns. Each of the few, which form the *border*, is replaced by its residual Xv from
// a regression on the base and on the earlier ones. The residuals are computed from the rows before
// anything is squared, so they keep the accuracy of QR, as in CholeskyQR2 (Fukaya and others,
// 2014). The slopes beside absorbed factors are treated in the same way, which is the Frisch-Waugh
// theorem.
#ifndef KEENGLM_CORE_SOLVER_BORDERED_H
#define KEENGLM_CORE_SOLVER_BORDERED_H

#include <algorithm>
#include <functional>
#include <utility>

#include "core/solver/solver.h"

namespace keenglm {

// The products of X'WX with some vectors V. XV is computed first, so no digit is lost if it is
// small.
struct Products {
  Matrix with_columns;  // X'W(XV)
  Matrix gram;          // (XV)'W(XV)

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.with_columns, self.gram);
  }

  void merge(const Products& other) {
    with_columns += other.with_columns;
    gram += other.gram;
  }
};

// If each vector is 1 at a narrow column and 0 elsewhere, X'WX already holds their products.
inline std::optional<Products> products_of_units(const Shape& shape, const Information& information,
                                                 const Matrix& vectors) {
  Indices positions(vectors.cols());
  for (Index k = 0; k < vectors.cols(); ++k) {
    const Vector narrow = gather(vectors.col(k), shape.narrow);
    if (narrow.size() == 0 || narrow.maxCoeff(&positions[k]) != 1 ||
        (vectors.col(k).array() != 0).count() != 1)
      return std::nullopt;
  }
  Products products{Matrix(shape.columns, vectors.cols()), Matrix(vectors.cols(), vectors.cols())};
  for (Index k = 0; k < vectors.cols(); ++k) {
    products.with_columns.col(k) = information.narrow_column(shape, positions[k]);
    products.gram.col(k) = gather(information.narrow.col(positions[k]), positions);
  }
  return products;
}

// A solve with the base solver that will be wanted later. An iterative solver does it at little
// cost alongside the border's own.
struct KnownSolve {
  Vector g;
  Accuracy accuracy;
  Solution solution{};
};

// Finds the vectors v. In each round it regresses every Xv on the base's columns and on the earlier
// vectors, and keeps the residual. It stops once no residual is much smaller than its Xv was.
class Border {
 public:
  using Multiply = std::function<Products(const Matrix&)>;
  // The length of Xv below which v counts as a null vector.
  using Negligible = std::function<double(const Vector&)>;

  // The first round also solves for the `companion`, if there is one.
  Border(const Solver& base, Matrix first_guesses, const Multiply& multiply, Negligible negligible,
         std::optional<KnownSolve> companion = std::nullopt)
      : vectors(std::move(first_guesses)),
        lengths(Vector::Zero(vectors.cols())),
        is_null(vectors.cols(), false),
        companion(std::move(companion)),
        negligible_(std::move(negligible)) {
    // A vector may have to wait a round for each earlier one, and then needs a few of its own.
    const Index most_rounds = vectors.cols() + 4;
    bool settled = false;
    for (Index round = 0; round < most_rounds && !settled && definite; ++round) {
      const Products products = multiply(vectors);
      Matrix complement = subtract_base(base, products, round == 0 && this->companion);
      settled = orthogonalise(complement, products.gram.diagonal());
    }
    reached = reached && settled;
  }

  Matrix vectors;
  Vector lengths;  // of each Xv; for a null vector, the negligible length
  Flags is_null;
  bool definite = true;  // false if some Xv has negative curvature
  bool reached = true;
  std::optional<KnownSolve> companion;

 private:
  // A sum of squares that shrinks to this fraction in one round has lost four digits to
  // cancellation, so it must be computed again from the rows.
  static constexpr double least_trusted_fraction = 1e-4;

  bool finds_null(Index j, double squares) {
    const double negligible = negligible_(vectors.col(j));
    is_null[j] = std::abs(squares) <= square(negligible);
    lengths[j] = is_null[j] ? negligible : std::sqrt(std::abs(squares));
    return is_null[j];
  }

  // Takes from each Xv its best fit by the base's columns. Returns the products of what is left.
  Matrix subtract_base(const Solver& base, const Products& products, bool with_companion) {
    Indices open;
    std::vector<Accuracy> accuracies;
    // The companion's solution is combined with these fits, and so is only as accurate as they are.
    const double relative = with_companion ? companion->accuracy.relative : Accuracy().relative;
    for (Index j = 0; j < vectors.cols(); ++j) {
      if (is_null[j] || finds_null(j, products.gram(j, j))) continue;
      open.push_back(j);
      accuracies.push_back({relative, relative * products.gram(j, j)});
    }
    Matrix wanted(vectors.rows(), length(open) + (with_companion ? 1 : 0));
    for (Index k = 0; k < length(open); ++k) wanted.col(k) = products.with_columns.col(open[k]);
    if (with_companion) {
      wanted.rightCols(1) = companion->g;
      accuracies.push_back(companion->accuracy);
    }
    std::vector<Solution> fits = base.solve_each(wanted, accuracies);
    if (with_companion) companion->solution = std::move(fits.back());
    Matrix complement = products.gram;
    for (Index k = 0; k < length(open); ++k) {
      const Index j = open[k];
      const Index later = vectors.cols() - j;
      reached = reached && fits[k].reached;
      vectors.col(j) -= fits[k].x;
      complement.col(j).tail(later) -=
          products.with_columns.rightCols(later).transpose() * fits[k].x;
    }
    return complement;
  }

  // Returns false if another round is needed.
  bool orthogonalise(Matrix& complement, const Vector& squares) {
    bool settled = true;
    for (Index j = 0; j < vectors.cols(); ++j) {
      if (is_null[j]) continue;
      const double pivot = complement(j, j);
      if (!(std::abs(pivot) > least_trusted_fraction * std::abs(squares[j]))) {
        settled = false;
        continue;
      }
      if (finds_null(j, pivot)) continue;
      definite = definite && pivot > 0;
      for (Index k = j + 1; k < vectors.cols(); ++k) {
        if (is_null[k]) continue;
        const double projection = complement(k, j) / pivot;
        vectors.col(k) -= projection * vectors.col(j);
        complement.col(k) -= projection * complement.col(j);
      }
    }
    return settled;
  }

  Negligible negligible_;
};

// H^-1 is the base's inverse plus root root', where `root` holds each vector v over the length of
// Xv. A null vector is given the least length that counts, so that a step can still be taken.
class BorderedSolver final : public Solver {
 public:
  BorderedSolver(SolverPointer base, const Border& border)
      : base_(std::move(base)),
        root_(border.vectors * border.lengths.cwiseInverse().asDiagonal()),
        log_lengths_(border.lengths.array().log().sum()),
        known_(border.companion) {
    method = base_->method;
    norms = base_->norms;
    rank = base_->rank + root_.cols();
    least_eigenvalue = base_->least_eigenvalue;
    fell_short = !border.reached;
    for (Index k = 0; k < root_.cols(); ++k) {
      const double eigenvalue =
          border.is_null[k] ? 0 : 1 / root_.col(k).cwiseProduct(norms).squaredNorm();
      least_eigenvalue = std::min(least_eigenvalue, eigenvalue);
    }
  }

  Solution solve(const Vector& g, const Accuracy& accuracy) const override {
    Solution solution = known_ && known_->g == g ? known_->solution : base_->solve(g, accuracy);
    const Vector projection = root_.transpose() * g;
    solution.x += root_ * projection;
    solution.quadratic += projection.squaredNorm();
    solution.reached = solution.reached && !fell_short;
    return solution;
  }

  Whitened whiten(const Matrix& vectors) const override {
    Whitened inner = base_->whiten(vectors);
    const Index size = inner.coordinates.rows();
    Matrix coordinates(size + root_.cols(), vectors.cols());
    coordinates.topRows(size) = inner.coordinates;
    for (Index k = 0; k < vectors.cols(); ++k)
      coordinates.col(k).tail(root_.cols()) = root_.transpose() * vectors.col(k);
    return {std::move(coordinates),
            [this, size, back = std::move(inner.to_solution)](const Vector& z) {
              return Vector(back(z.head(size)) + root_ * z.tail(root_.cols()));
            }};
  }

  Covariance covariance() const override {
    Covariance result = base_->covariance();
    append_columns(result.root, root_);
    return result;
  }

  double log_determinant() const override { return base_->log_determinant() + 2 * log_lengths_; }

 private:
  SolverPointer base_;
  Matrix root_;
  double log_lengths_;
  std::optional<KnownSolve> known_;
};

}  // namespace keenglm

#endif
