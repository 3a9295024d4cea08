// Eigen, taken as a system header: its own warnings would bury ours in thousands of lines.
#ifndef KEENGLM_CORE_BASE_EIGEN_H
#define KEENGLM_CORE_BASE_EIGEN_H
#pragma GCC system_header

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <Eigen/Jacobi>

#endif
