// Covariances as R/covariance.R holds them.
#ifndef KEENGLM_BINDINGS_R_COVARIANCE_H
#define KEENGLM_BINDINGS_R_COVARIANCE_H

#include "bindings/r_values.h"
#include "core/solver/covariance.h"

namespace keenglm {

inline Covariance to_covariance(SEXP covariance) {
  Covariance read;
  read.gain = to_sparse(field(covariance, "gain"));
  read.core = to_matrix(field(covariance, "core"), read.gain.columns());
  read.root = to_matrix(field(covariance, "root"), read.gain.rows());
  read.sparse_root = to_sparse(field(covariance, "sparse_root"));
  require(read.core.cols() == read.core.rows() && read.sparse_root.rows() == read.size(),
          "a covariance has the wrong size");
  return read;
}

inline Rcpp::RObject describe(const Covariance& covariance) {
  return NamedList()
      .add("gain", covariance.gain)
      .add("core", covariance.core)
      .add("root", covariance.root)
      .add("sparse_root", covariance.sparse_root)
      .done();
}

}  // namespace keenglm

#endif
