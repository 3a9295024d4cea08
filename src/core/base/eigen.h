// The parts of Eigen that the core uses. Each part slows the compiler, so they are few.
#ifndef KEENGLM_CORE_BASE_EIGEN_H
#define KEENGLM_CORE_BASE_EIGEN_H

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <Eigen/Jacobi>

#endif
