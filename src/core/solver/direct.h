// Solvers that hold a triangular factor of the curvature.
#ifndef KEENGLM_CORE_SOLVER_DIRECT_H
#define KEENGLM_CORE_SOLVER_DIRECT_H

#include "core/solver/dense.h"
#include "core/solver/solver.h"

namespace keenglm {

// Eliminates the largest factor, and factorises the dense Schur complement by Cholesky's method.
// It leaves out the `held` columns, and as deficient those of which the earlier ones leave no more
// than `least_share` of the sum of squares.
SolverPointer cholesky_solver(const System& system, const Flags& held,
                              double least_share = least_safe_eigenvalue);

// From the triangle that a QR decomposition gives for `columns`.
SolverPointer qr_solver(const Shape& shape, Indices columns, Triangle triangle, Vector norms,
                        const Runtime& runtime);

}  // namespace keenglm

#endif
