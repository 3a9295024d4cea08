// Reads the design and response lists that R builds, without copying their columns.
#ifndef KEENGLM_BINDINGS_R_DESIGN_H
#define KEENGLM_BINDINGS_R_DESIGN_H

#include "bindings/r_values.h"
#include "core/design/builder.h"
#include "core/pass/row_state.h"

namespace keenglm {

inline NumericView to_view(SEXP x, Index rows, Index column = 0) {
  if (x == R_NilValue) return {};
  require(Rf_xlength(x) >= rows * (column + 1), "a column is too short");
  if (TYPEOF(x) == REALSXP) return {REAL_RO(x) + rows * column, nullptr};
  require(TYPEOF(x) == INTSXP || TYPEOF(x) == LGLSXP, "a column is not numeric");
  return {nullptr, INTEGER_RO(x) + rows * column};
}

// A matrix, or an integer vector that gives the column of each row's one 1 (0 for none).
inline LinearMap to_map(SEXP x) {
  const Index rows = Rf_nrows(x);
  if (TYPEOF(x) == INTSXP) {
    const int* columns = INTEGER_RO(x);
    LinearMap map(rows == 0 ? 0 : std::max(*std::max_element(columns, columns + rows), 0));
    for (Index i = 0; i < rows; ++i) {
      if (columns[i] > 0) map.add(columns[i] - 1, 1);
      map.end_row();
    }
    return map;
  }
  const Matrix values = to_matrix(x, rows);
  LinearMap map(values.cols());
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < values.cols(); ++j) map.add(j, values(i, j));
    map.end_row();
  }
  return map;
}

// R has checked that `x` is a valid dgCMatrix.
inline CompressedColumns to_compressed(SEXP x, Index rows) {
  const auto slot = [&](const char* name) { return R_do_slot(x, Rf_install(name)); };
  require(INTEGER_RO(slot("Dim"))[0] == rows, "a sparse matrix has the wrong size");
  return {rows, INTEGER_RO(slot("Dim"))[1], INTEGER_RO(slot("p")), INTEGER_RO(slot("i")),
          REAL_RO(slot("x"))};
}

inline Variable to_variable(SEXP x, Index rows) {
  Variable variable;
  if (TYPEOF(x) == S4SXP) {
    variable.sparse = to_compressed(x, rows);
  } else if (TYPEOF(x) == VECSXP) {
    SEXP codes = field(x, "codes");
    variable.contrasts = to_map(field(x, "contrasts"));
    require(TYPEOF(codes) != REALSXP && codes != R_NilValue && variable.contrasts.rows() > 0,
            "a factor has no levels");
    variable.factor = {to_view(codes, rows).integer, static_cast<int>(variable.contrasts.rows()),
                       TYPEOF(codes) == LGLSXP ? 0 : 1};
  } else {
    require(x != R_NilValue, "a variable is missing");
    for (Index j = 0; j < Rf_ncols(x); ++j) variable.numerics.push_back(to_view(x, rows, j));
  }
  return variable;
}

inline Design to_design(SEXP design) {
  DesignSpec spec;
  spec.rows = static_cast<Index>(number(design, "rows"));
  spec.intercept = flag(design, "intercept");
  SEXP variables = field(design, "variables");
  SEXP terms = field(design, "terms");
  for (R_xlen_t t = 0; t < Rf_xlength(terms); ++t) {
    Term& term = spec.terms.emplace_back();
    SEXP members = VECTOR_ELT(terms, t);
    require(TYPEOF(members) == INTSXP, "a term is not a list of variables");
    for (R_xlen_t k = 0; k < Rf_xlength(members); ++k) {
      const int index = INTEGER_ELT(members, k);
      require(index >= 1 && index <= Rf_xlength(variables), "a term names no variable");
      term.push_back(to_variable(VECTOR_ELT(variables, index - 1), spec.rows));
    }
  }
  if (has(design, "basis")) spec.basis = to_map(field(design, "basis"));
  require(!spec.basis || spec.basis->rows() == spec.columns(), "a basis has the wrong size");
  if (has(design, "centre")) spec.centre = to_vector(field(design, "centre"), spec.columns());
  return build_design(spec);
}

inline Response to_response(SEXP response, Index rows) {
  const auto view = [&](const char* name) { return to_view(field(response, name), rows); };
  return {view("y"),
          view("weights"),
          view("offset"),
          view("trials"),
          view("etastart"),
          has(response, "first_row") ? static_cast<Index>(number(response, "first_row")) : 0};
}

}  // namespace keenglm

#endif
