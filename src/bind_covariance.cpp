// Entry points for inference that need no response: products with a covariance, a design's rows,
// and counts over absorbed levels.
//
// A covariance that comes with a `centre` is of the coefficients of centred columns. Functions are
// always of the user's coefficients, with one in each row, and NULL stands for all of those.
#include "bindings/r_covariance.h"
#include "bindings/r_design.h"
#include "core/design/row_block.h"
#include "core/inference/level_counts.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {
namespace {

Covariance mapped(SEXP covariance, SEXP functions) {
  Covariance read = to_covariance(covariance);
  read.map(centred_functions(covariance, functions, read.size()));
  return read;
}

const int* to_integers(SEXP x, Index count) {
  require((TYPEOF(x) == INTSXP || TYPEOF(x) == LGLSXP) && Rf_xlength(x) == count,
          "some codes have the wrong type or length");
  return INTEGER_RO(x);
}

RowSizes to_row_sizes(SEXP sizes, Index rows) {
  return {sizes == R_NilValue ? nullptr : to_integers(sizes, rows)};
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

// See Covariance::move_along(). The functions `kept` are applied afterwards: each is a coefficient
// itself, or is empty where the constraints fix it, so that its variance is exactly 0.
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

// The rows of a design whose columns are not centred, as a sparse matrix.
SEXP design_rows(SEXP design, SEXP settings) {
  return guarded([&] {
    const Design read = to_design(design);
    RowBlock block(read, *to_runtime(settings).kernels);
    SparseRows raw(read.raw_count());
    for (Index first = 0; first < read.rows; first += block_rows) {
      block.load({first, static_cast<int>(std::min<Index>(block_rows, read.rows - first))});
      for (int i = 0; i < block.range().count; ++i) {
        block.for_each_in_row(i, [&](Index column, double value) { raw.add(column, value); });
        raw.end_row();
      }
    }
    return to_r(product(raw, read.map));
  });
}

// For each of a factor's levels, whether some row has it.
SEXP used_levels(SEXP factor) {
  return guarded([&] {
    const Index rows = Rf_xlength(factor);
    const Index levels = Rf_xlength(Rf_getAttrib(factor, R_LevelsSymbol));
    Rcpp::RObject used = allocate(LGLSXP, levels);
    flag_used_levels({to_integers(factor, rows), levels}, rows, LOGICAL(used));
    return used;
  });
}

// `factors` and `flags` are lists: the rows' codes, and a flag for each level. Returns the `sizes`
// of the rows, now 0 in any flagged level, and their totals over the `levels` of each factor.
SEXP count_levels(SEXP factors, SEXP flags, SEXP sizes) {
  return guarded([&] {
    const Index count = Rf_xlength(factors);
    require(Rf_xlength(flags) == count, "the levels are miscounted");
    const Index rows = count == 0 ? 0 : Rf_xlength(VECTOR_ELT(factors, 0));
    Rcpp::RObject left = sizes;
    std::vector<LevelCodes> read;
    for (Index k = 0; k < count; ++k) {
      const Index levels = Rf_xlength(VECTOR_ELT(flags, k));
      const int* flagged = to_integers(VECTOR_ELT(flags, k), levels);
      read.push_back({to_integers(VECTOR_ELT(factors, k), rows), levels});
      if (std::count(flagged, flagged + levels, 0) == levels) continue;
      if (static_cast<SEXP>(left) == sizes) {
        const RowSizes given = to_row_sizes(sizes, rows);
        left = allocate(INTSXP, rows);
        int* copy = INTEGER(left);
        for (Index i = 0; i < rows; ++i) copy[i] = given[i];
      }
      clear_flagged_levels(read[k], flagged, rows, INTEGER(left));
    }
    const Rcpp::RObject totals = allocate(VECSXP, count);
    for (Index k = 0; k < count; ++k)
      SET_VECTOR_ELT(
          totals, k,
          to_r(Vector(level_sizes(read[k], rows, to_row_sizes(left, rows)).cast<double>())));
    return NamedList().add("sizes", left).add("levels", totals).done();
  });
}

// See group_of_levels(). The result is NULL if the factor is not nested in the groups.
SEXP level_groups(SEXP factor, SEXP levels, SEXP groups, SEXP sizes) {
  return guarded([&] {
    const Index rows = Rf_xlength(factor);
    const auto found = group_of_levels({to_integers(factor, rows), Rf_asInteger(levels)},
                                       to_integers(groups, rows), rows, to_row_sizes(sizes, rows));
    return found ? to_r(Vector(found->cast<double>())) : Rcpp::RObject();
  });
}

}  // namespace keenglm
