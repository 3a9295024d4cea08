// The one interface for solving with a curvature H = X'WX, which is the Hessian of half the
// deviance or its expectation. The iterations, the constraints, the search for separation and the
// covariance all go through it. It has three forms:
// - direct.h holds a triangular factor, from Cholesky's method or from QR.
// - iterative.h uses conjugate gradients, for several large factors.
// - bordered.h adds to either of those a few columns that are orthogonalised against the rest.
#ifndef KEENGLM_CORE_SOLVER_SOLVER_H
#define KEENGLM_CORE_SOLVER_SOLVER_H

#include <algorithm>
#include <functional>
#include <memory>
#include <optional>

#include "core/design/information.h"
#include "core/solver/covariance.h"
#include "core/solver/level_rows.h"

namespace keenglm {

// Forming X'WX squares the condition number. If the least eigenvalue of H, scaled to a unit
// diagonal, is above this, a solution still keeps half of its sixteen digits.
constexpr double least_safe_eigenvalue = 1e-8;
// Below this, a sum of squares has terms that underflow.
constexpr double least_sum_of_squares = 1e-280;

// When an iterative solver of Hx = g may stop. The error is measured by r'H^-1 r, where r is the
// residual, and the solver stops once that meets either tolerance.
struct Accuracy {
  double relative = 1e-18;  // a fraction of g'H^-1 g; this default gives nine digits
  double negligible = 0;
  // If this is positive, the relative tolerance is also at most g'H^-1 g over it. Steps then get
  // more accurate as they get smaller, which keeps Newton's method quadratic (Dembo, Eisenstat and
  // Steihaug, 1982).
  double forcing_scale = 0;

  // The error at which to stop, where `whole` is g'H^-1 g.
  double target(double whole) const {
    const double forced = forcing_scale > 0 ? std::max(whole / forcing_scale, 1e-18) : 1;
    return std::max(std::min(relative, forced) * whole, negligible);
  }
};

struct Solution {
  Vector x;              // H^-1 g, with 0 for the columns that are left out
  double quadratic = 0;  // g'x
  bool reached = true;   // false if an iterative solver gave up short of its accuracy
};

// Some vectors g, in coordinates in which H is the identity. The dot product of two of them is
// g'H^-1 g.
struct Whitened {
  Matrix coordinates;
  // From the coordinates of g, or any combination of them, to H^-1 g.
  std::function<Vector(const Vector&)> to_solution;
};

enum class Method { cholesky, qr, iterative };

class Solver {
 public:
  Solver() = default;
  Solver(const Solver&) = delete;
  Solver& operator=(const Solver&) = delete;
  virtual ~Solver() = default;

  virtual Solution solve(const Vector& g, const Accuracy& accuracy) const = 0;
  // The same for each column of `vectors`, which an iterative solver does faster together.
  virtual std::vector<Solution> solve_each(const Matrix& vectors,
                                           const std::vector<Accuracy>& accuracies) const {
    std::vector<Solution> solutions(vectors.cols());
    for (Index k = 0; k < vectors.cols(); ++k) solutions[k] = solve(vectors.col(k), accuracies[k]);
    return solutions;
  }
  // The result must not outlive this solver.
  virtual Whitened whiten(const Matrix& vectors) const = 0;
  // H^-1. An iterative solver gives only the part that belongs to the bordered columns.
  virtual Covariance covariance() const = 0;
  // The log determinant of H over the columns that are kept, or NaN if the solver cannot tell.
  virtual double log_determinant() const { return not_a_number; }
  // The R of H = R'R over the columns that are kept, if the solver holds it.
  virtual std::optional<Matrix> upper_triangle() const { return std::nullopt; }
  // For each deficient column, a vector v that is 1 there and for which Hv is nearly 0.
  virtual SparseRows dependences() const { return SparseRows(norms.size()); }

  bool is_well_conditioned() const { return least_eigenvalue >= least_safe_eigenvalue; }
  bool is_safe() const { return deficient.empty() && is_well_conditioned(); }
  bool is_singular(double rank_tolerance) const {
    return !(least_eigenvalue > square(rank_tolerance));
  }

  Method method = Method::cholesky;
  Vector norms;  // of the weighted, centred columns
  // Columns that were left out because, to the accuracy of a cross-product, they depend on others.
  Indices deficient;
  Index rank = 0;
  double least_eigenvalue = 1;  // of H over the kept columns, scaled to a unit diagonal
  bool fell_short = false;      // true if making this solver took a solve that missed its accuracy
};

using SolverPointer = std::shared_ptr<const Solver>;

// Sums over many rows, and the data's own arithmetic, leave errors of about this relative size.
constexpr double least_rounding = 1e-12;

// The relative error in a solution from a cross-product.
inline double rounding_in_solutions(const Solver& solver) {
  return std::max(least_rounding, 10 * machine_epsilon / solver.least_eigenvalue);
}

// Estimates the least eigenvalue of the Schur complement of the columns from `first` onward, with
// H scaled to a unit diagonal. Three steps of inverse iteration give its order of magnitude.
inline double least_eigenvalue_from(const Solver& solver, Index first) {
  Vector v = generic_vector(solver.norms.size());
  v.head(first).setZero();
  for (int step = 0; step < 3; ++step) {
    v.normalize();
    v.array() *= solver.norms.array();
    v = solver.solve(v, {}).x.cwiseProduct(solver.norms);
    v.head(first).setZero();
  }
  return 1 / v.norm();
}

// Which rows of a product are wanted; see shape.h for the groups of columns.
enum class Onto { crossed, eliminated };

// A curvature, as a solver receives it. The functions stay valid after `information` has gone.
struct System {
  const Shape& shape;
  const Information& information;
  const Runtime& runtime;
  // The products between different large factors, with a row for each wide column and a column for
  // each crossed one. Each product is listed once. It gives nothing if they are too many to send.
  std::function<std::optional<SparseRows>()> pairs;
  // Multiplies H by a vector over the wide columns, or over the crossed ones alone. It gives the
  // rows that `Onto` names.
  std::function<Vector(const Vector&, Onto)> wide_product;
  // A quicker way to those products, or null; see Source::rows_by_level().
  std::function<LevelRowsPointer()> rows_by_level;
};

}  // namespace keenglm

#endif
