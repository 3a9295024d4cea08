// Chooses among the solvers, both for the search for aliased columns and for the iterations.
//
// A *base* solver, by Cholesky or conjugate gradients, covers all but the *held* columns. Those are
// either aliased, or *bordered*: orthogonalised against the base from the rows (solver/bordered.h).
#ifndef KEENGLM_CORE_FIT_ROUTES_H
#define KEENGLM_CORE_FIT_ROUTES_H

#include <algorithm>

#include "core/fit/objective.h"
#include "core/solver/iterative.h"
#include "core/solver/qr.h"

namespace keenglm {

// Beside several absorbed factors the reported columns are always bordered, which is the
// Frisch-Waugh theorem.
inline Indices always_bordered(const Shape& shape) {
  return shape.matrix_free ? sequence(shape.absorbed, shape.columns - shape.absorbed) : Indices{};
}

// Those columns, and the intercept that the absorbed factors make needless.
inline Flags never_in_base(const Shape& shape) {
  Flags held(shape.columns, false);
  for (const Index j : always_bordered(shape)) held[j] = true;
  if (shape.matrix_free) held[0] = true;
  return held;
}

inline SolverPointer base_solver(const System& system, const Flags& held,
                                 const PreconditionerMemory& memory,
                                 double least_share = least_safe_eigenvalue) {
  return system.shape.matrix_free ? iterative_solver(system, held, memory, least_share)
                                  : cholesky_solver(system, held, least_share);
}

// A base solver that leaves out ever more of the nearly dependent columns, until the rest are well
// conditioned. The last attempt is returned even if they are not.
inline SolverPointer well_conditioned_solver(const System& system, const Flags& held,
                                             const PreconditionerMemory& memory) {
  SolverPointer solver;
  for (const double least_share : {least_safe_eigenvalue, 1e-6, 1e-4, 1e-2}) {
    solver = base_solver(system, held, memory, least_share);
    if (solver->is_well_conditioned()) break;
  }
  return solver;
}

inline bool can_afford_qr(const Shape& shape, const Control& control) {
  return !shape.matrix_free && shape.columns <= control.most_dense_columns;
}

// Whether QR of all the columns costs no more than bordering `count` of them.
inline bool prefers_qr(const Shape& shape, const Control& control, Index count) {
  // Up to here, one pass of QR costs about as much as the two passes of bordering.
  constexpr Index most_cheap_columns = 48;
  if (can_afford_qr(shape, control))
    return shape.columns <= most_cheap_columns || 4 * count > shape.columns;
  if (count * shape.columns > control.most_dense_columns * control.most_dense_columns)
    throw NumericalError(
        "too many columns are nearly dependent on others, as a slope far from 0 is on its level");
  return false;
}

// The norms of the user's columns, from the centred ones and their products with the constant.
inline Vector uncentred_norms(const Shape& shape, const Information& information) {
  Vector norms = information.norms(shape);
  if (!shape.intercept) return norms;
  const Vector with_constant = information.narrow_column(shape, 0);
  const auto centre = shape.centre.array();
  return (norms.array().square() + centre * (2 * with_constant.array() + centre * with_constant[0]))
      .max(0)
      .sqrt()
      .max(least_uncentred_fraction * norms.array());
}

// If the columns have length 1, no singular value exceeds the root of the most nonzeros in a row.
inline double singular_value_bound(const Shape& shape) {
  return std::sqrt(std::min(static_cast<double>(shape.columns),
                            static_cast<double>(length(shape.narrow)) + shape.row_nonzeros));
}

// A solver's least eigenvalue is only an estimate. So a singular value below this, which is a few
// times the greatest that could count as 0, needs a closer look.
inline double doubtful_singular_value(const Shape& shape, const Control& control) {
  return 4 * control.rank_tolerance * singular_value_bound(shape);
}

// Centring can hide a column that is constant to within the rank tolerance. These are the kept
// columns for which the solver cannot rule out so small a singular value of the user's design.
inline Indices doubtful_columns(const Solver& solver, Flags held, const Vector& user_norms,
                                double doubtful) {
  for (const Index j : solver.deficient) held[j] = true;
  const double least = std::sqrt(solver.least_eigenvalue);
  Indices columns;
  for (Index j = 0; j < length(held); ++j) {
    if (!held[j] && !(least * std::min(solver.norms[j], user_norms[j]) > doubtful * user_norms[j]))
      columns.push_back(j);
  }
  return columns;
}

// The length of a centred direction, in the terms in which the rank is defined: as coefficients of
// the user's columns, each scaled to length 1.
inline double scaled_length(const Shape& shape, const Vector& direction, const Vector& user_norms) {
  return shape.to_user(direction).cwiseProduct(user_norms).norm();
}

}  // namespace keenglm

#endif
