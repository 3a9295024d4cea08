// Conjugate gradients (Hestenes and Stiefel, 1952) on the Schur complement that eliminating the
// largest factor leaves, without forming it. Each step costs one light pass over rows in
// memory (level_rows.h), and two over any others.
#ifndef KEENGLM_CORE_SOLVER_ITERATIVE_H
#define KEENGLM_CORE_SOLVER_ITERATIVE_H

#include "core/solver/solver.h"

namespace keenglm {

// The diagonal preconditions well-connected factors. Absorbed ones that are thinly connected get
// a preconditioner from their graphs, which is costly and so is kept from one system to the next.
class GraphPreconditioner;
using PreconditionerMemory = std::shared_ptr<std::shared_ptr<const GraphPreconditioner>>;

inline PreconditionerMemory blank_memory() {
  return std::make_shared<PreconditionerMemory::element_type>();
}

// The system may be singular among the crossed columns; only other columns are found deficient.
// The arguments are those of cholesky_solver().
SolverPointer iterative_solver(const System& system, const Flags& held, PreconditionerMemory memory,
                               double least_share = least_safe_eigenvalue);

}  // namespace keenglm

#endif
