// The entry point that copies a column, so that a fit does not share it with the user's data.
#include "bindings/r_values.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {

// R's own copy of a long vector spends most of its time on page faults. allocate() asks for large
// pages, which avoids most of them.
SEXP copy_column(SEXP column) {
  if (TYPEOF(column) != REALSXP) return Rf_duplicate(column);
  return guarded([&] {
    Rcpp::RObject copy = allocate(REALSXP, Rf_xlength(column));
    std::copy_n(REAL_RO(column), Rf_xlength(column), REAL(copy));
    SHALLOW_DUPLICATE_ATTRIB(copy, column);
    return copy;
  });
}

}  // namespace keenglm
