// Reads the design and response lists that R builds, without copying their columns.
#ifndef KEENGLM_BINDINGS_R_DESIGN_H
#define KEENGLM_BINDINGS_R_DESIGN_H

#include "bindings/r_values.h"
#include "core/design/builder.h"
#include "core/pass/pass.h"

namespace keenglm {

inline NumericView to_view(SEXP x, Index rows, Index column = 0) {
  if (x == R_NilValue) return {};
  require(Rf_xlength(x) >= rows * (column + 1), "a column is too short");
  if (TYPEOF(x) == REALSXP) return {REAL_RO(x) + rows * column, nullptr};
  require(TYPEOF(x) == INTSXP || TYPEOF(x) == LGLSXP, "a column is not numeric");
  return {nullptr, INTEGER_RO(x) + rows * column};
}

// Reads contrasts or a basis. It is a matrix or, where each row has a single 1, an integer vector
// of those columns, with 0 for a row of zeros.
inline SparseRows to_map(SEXP x) {
  const Index rows = Rf_nrows(x);
  if (TYPEOF(x) == INTSXP) {
    const int* columns = INTEGER_RO(x);
    SparseRows map(
        rows == 0 ? 0 : std::max(Eigen::Map<const Eigen::VectorXi>(columns, rows).maxCoeff(), 0));
    map.reserve(rows, rows);
    for (Index i = 0; i < rows; ++i) {
      if (columns[i] > 0) map.add(columns[i] - 1, 1);
      map.end_row();
    }
    return map;
  }
  const Matrix values = to_matrix(x, rows);
  SparseRows map(values.cols());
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
                       TYPEOF(codes) == LGLSXP ? 0 : 1, Rf_asInteger(field(x, "variable"))};
  } else {
    require(x != R_NilValue, "a variable is missing");
    for (Index j = 0; j < Rf_ncols(x); ++j) variable.numerics.push_back(to_view(x, rows, j));
  }
  return variable;
}

inline std::vector<Term> to_terms(SEXP terms, SEXP variables, Index rows) {
  std::vector<Term> read(Rf_xlength(terms));
  for (R_xlen_t t = 0; t < Rf_xlength(terms); ++t) {
    SEXP members = VECTOR_ELT(terms, t);
    require(TYPEOF(members) == INTSXP, "a term is not a list of variables");
    for (R_xlen_t k = 0; k < Rf_xlength(members); ++k) {
      const int index = INTEGER_ELT(members, k);
      require(index >= 1 && index <= Rf_xlength(variables), "a term names no variable");
      read[t].push_back(to_variable(VECTOR_ELT(variables, index - 1), rows));
    }
  }
  return read;
}

// Reads a value for each column. R may leave out the absorbed columns, whose values are then 0.
inline Vector to_padded(SEXP x, Index columns, Index absorbed) {
  if (Rf_xlength(x) == columns) return to_vector(x, columns);
  Vector padded = Vector::Zero(columns);
  padded.tail(columns - absorbed) = to_vector(x, columns - absorbed);
  return padded;
}

inline Vector to_coefficients(SEXP x, const Shape& shape) {
  return to_padded(x, shape.columns, shape.absorbed);
}

inline Design to_design(SEXP design) {
  DesignSpec spec;
  spec.rows = static_cast<Index>(number(design, "rows"));
  SEXP absorbed = field(design, "absorbed");
  spec.absorbed = to_terms(field(absorbed, "terms"), field(absorbed, "variables"), spec.rows);
  spec.terms = to_terms(field(design, "terms"), field(design, "variables"), spec.rows);
  spec.intercept = flag(design, "intercept") || !spec.absorbed.empty();
  const Index hidden = spec.absorbed_columns();
  if (has(design, "basis")) {
    const SparseRows basis = to_map(field(design, "basis"));
    require(hidden + basis.rows() == spec.columns(), "a basis has the wrong size");
    spec.basis = SparseRows::units(sequence(0, hidden), hidden + basis.columns());
    spec.basis->append(basis.shifted(hidden, hidden + basis.columns()));
  }
  if (has(design, "centre"))
    spec.centre = to_padded(field(design, "centre"), spec.columns(), hidden);
  return build_design(std::move(spec));
}

inline Response to_response(SEXP response, Index rows) {
  const auto view = [&](const char* name) { return to_view(field(response, name), rows); };
  std::vector<const int*> clusters;
  for (R_xlen_t k = 0; k < Rf_xlength(field(response, "clusters")); ++k) {
    clusters.push_back(to_view(VECTOR_ELT(field(response, "clusters"), k), rows).integer);
    require(clusters.back() != nullptr, "clusters are not numbered");
  }
  return {view("y"),
          view("weights"),
          view("offset"),
          view("trials"),
          view("etastart"),
          has(response, "first_row") ? static_cast<Index>(number(response, "first_row")) : 0,
          view("frequency"),
          std::move(clusters),
          view("fold")};
}

}  // namespace keenglm

#endif
