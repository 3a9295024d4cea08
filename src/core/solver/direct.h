// Solvers that hold a triangular factor of the curvature.
#ifndef KEENGLM_CORE_SOLVER_DIRECT_H
#define KEENGLM_CORE_SOLVER_DIRECT_H

#include "core/solver/dense.h"
#include "core/solver/solver.h"

namespace keenglm {

// Eliminates the largest factor, and factorises the dense Schur complement by Cholesky's method. It
// leaves out the `held` columns. It also leaves out a column, and calls it deficient, if the
// earlier ones explain all of its sum of squares but the fraction `pivot_tolerance`.
SolverPointer cholesky_solver(const System& system, const Flags& held,
                              double pivot_tolerance = least_safe_eigenvalue);

// From the triangle that a QR decomposition gives for `columns`.
SolverPointer qr_solver(const Shape& shape, Indices columns, Triangle triangle, Vector norms,
                        const Runtime& runtime);

}  // namespace keenglm

#endif
