// Entry points that compute with a covariance. It is of centred coefficients, if it comes with
// their `centre`. Functions are of the user's coefficients, one in each row; NULL stands for all of
// those.
#include "bindings/r_covariance.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {
namespace {

SparseRows centred_functions(SEXP covariance, SEXP functions, Index columns) {
  SparseRows all =
      uncentring(has(covariance, "centre") ? to_vector(field(covariance, "centre"), columns)
                                           : Vector::Zero(columns));
  if (functions == R_NilValue) return all;
  const SparseRows given = to_sparse(functions);
  require(given.columns() == columns, "a function has the wrong length");
  return product(given, all);
}

Covariance mapped(SEXP covariance, SEXP functions) {
  Covariance read = to_covariance(covariance);
  read.map(centred_functions(covariance, functions, read.size()));
  return read;
}

}  // namespace

SEXP covariance_of(SEXP covariance, SEXP functions) {
  return guarded([&] { return describe(mapped(covariance, functions)); });
}

SEXP covariance_matrix(SEXP covariance, SEXP functions, SEXP names, SEXP settings) {
  return guarded([&] {
    const Covariance read = mapped(covariance, functions);
    Rcpp::RObject matrix = allocate_matrix(read.size(), read.size());
    read.write(to_runtime(settings), Eigen::Map<Matrix>(REAL(matrix), read.size(), read.size()));
    // R would copy the matrix to name it.
    if (read.size() > 0 && Rf_xlength(names) == read.size())
      Rf_dimnamesgets(matrix, Rcpp::List::create(names, names));
    return matrix;
  });
}

SEXP covariance_variances(SEXP covariance, SEXP functions, SEXP settings) {
  return guarded(
      [&] { return to_r(mapped(covariance, functions).variances(to_runtime(settings))); });
}

// The covariances of all the user's coefficients with each function.
SEXP covariance_times(SEXP covariance, SEXP functions) {
  return guarded([&] {
    const Covariance read = to_covariance(covariance);
    const SparseRows all = centred_functions(covariance, R_NilValue, read.size());
    const SparseRows given = centred_functions(covariance, functions, read.size());
    Matrix products(read.size(), given.rows());
    for (Index k = 0; k < given.rows(); ++k) products.col(k) = all.times(read.times(given.row(k)));
    return to_r(products);
  });
}

// `constraints` has one in each column. The functions `kept` then make exact the zeros of the
// coefficients that they fix.
SEXP moved_covariance(SEXP covariance, SEXP directions, SEXP constraints, SEXP kept) {
  return guarded([&] {
    Covariance read = mapped(covariance, R_NilValue);
    const SparseRows functions = to_sparse(kept);
    require(Rf_ncols(directions) == Rf_ncols(constraints) && functions.columns() == read.size(),
            "the constraints have the wrong size");
    read.move_along(to_matrix(directions, read.size()), to_matrix(constraints, read.size()));
    read.map(functions);
    return describe(read);
  });
}

}  // namespace keenglm
