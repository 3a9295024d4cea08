// The entry point that gives average effects their gradients.
#include "bindings/r_design.h"
#include "core/design/row_block.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {

// X'v: the sum of a design's rows, each times its value. X has the design's centred columns, the
// absorbed ones first.
SEXP design_sums(SEXP design, SEXP values, SEXP settings) {
  return guarded([&] {
    const Design read = to_design(design);
    require(TYPEOF(values) == REALSXP && Rf_xlength(values) == read.rows,
            "the rows are miscounted");
    const double* multipliers = REAL_RO(values);
    RowBlock block(read, *to_runtime(settings).kernels);
    Vector raw_sums = Vector::Zero(read.raw_count());
    for (Index first = 0; first < read.rows; first += block_rows) {
      const int count = static_cast<int>(std::min<Index>(block_rows, read.rows - first));
      // The kernels read past the last row, so the values are padded with zeros.
      RowValues padded;
      std::copy_n(multipliers + first, count, padded.data());
      block.load({first, count});
      block.add_transposed_product(padded.data(), raw_sums.data());
    }
    return to_r(read.map.transposed_times(raw_sums));
  });
}

}  // namespace keenglm
