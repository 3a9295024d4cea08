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
  if (has(covariance, "root_partner"))
    read.root_partner = to_matrix(field(covariance, "root_partner"), read.size());
  if (has(covariance, "sparse_partner"))
    read.sparse_partner = to_sparse(field(covariance, "sparse_partner"));
  if (has(covariance, "stand_ins")) read.stand_ins = Rf_asInteger(field(covariance, "stand_ins"));
  const SparseRows& partner = read.sparse_partner ? *read.sparse_partner : read.sparse_root;
  require(partner.rows() == read.size() && partner.columns() == read.sparse_root.columns() &&
              (!read.root_partner || read.root_partner->cols() == read.root.cols()) &&
              read.stand_ins >= 0 && read.stand_ins <= partner.columns(),
          "a covariance's roots have the wrong size");
  require(read.core.cols() == read.core.rows() && read.sparse_root.rows() == read.size(),
          "a covariance has the wrong size");
  return read;
}

// Functions of the user's coefficients, as functions of those that a list's `centre` gives. NULL
// stands for all the coefficients.
inline SparseRows centred_functions(SEXP covariance, SEXP functions, Index columns) {
  const Vector centre = has(covariance, "centre") ? to_vector(field(covariance, "centre"), columns)
                                                  : Vector::Zero(columns);
  if (functions == R_NilValue) return uncentring(centre);
  SparseRows given = to_sparse(functions);
  require(given.columns() == columns, "a function has the wrong length");
  return centred(std::move(given), centre);
}

inline Rcpp::RObject describe(const Covariance& covariance) {
  NamedList out;
  out.add("gain", covariance.gain)
      .add("core", covariance.core)
      .add("root", covariance.root)
      .add("sparse_root", covariance.sparse_root);
  if (covariance.root_partner) out.add("root_partner", *covariance.root_partner);
  if (covariance.sparse_partner) out.add("sparse_partner", *covariance.sparse_partner);
  if (covariance.stand_ins > 0) out.add("stand_ins", static_cast<double>(covariance.stand_ins));
  return out.done();
}

}  // namespace keenglm

#endif
