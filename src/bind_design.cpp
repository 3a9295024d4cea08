// Entry points that check, encode, expand and predict from a design's columns.
#include "bindings/r_covariance.h"
#include "bindings/r_design.h"
#include "bindings/r_family.h"
#include "bindings/string_codes.h"
#include "bindings/whole_codes.h"
#include "core/pass/predict.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {
namespace {

Predictor to_predictor(SEXP predictor, const Shape& shape) {
  Predictor read;
  read.beta = shape.to_centred(to_coefficients(field(predictor, "coefficients"), shape));
  if (has(predictor, "covariance")) {
    read.covariance = to_covariance(field(predictor, "covariance"));
    require(read.covariance->size() == shape.columns, "a covariance has the wrong size");
  }
  if (has(predictor, "null_space")) {
    const SparseRows null_space = to_sparse(field(predictor, "null_space"));
    require(null_space.columns() == shape.columns, "a null space has the wrong size");
    read.null_space = shape.to_centred(null_space);
    read.null_noise = to_vector(field(predictor, "null_noise"), null_space.rows());
    read.tolerance = number(predictor, "tolerance");
  }
  return read;
}

// A part of one column, which one thread checks.
struct Stretch {
  Index column;
  NumericView values;
  Index count;

  bool is_finite(const Kernels& kernels) const {
    if (values.real != nullptr) return kernels.all_finite(values.real, static_cast<long>(count));
    // NA is the least integer.
    return Eigen::Map<const Eigen::VectorXi>(values.integer, count).minCoeff() !=
           std::numeric_limits<int>::min();
  }
};

template <class Number>
Rcpp::RObject to_whole_codes(SEXP values, const Number* numbers, Number* (*writable)(SEXP)) {
  WholeCodes<Number> table(numbers, Rf_xlength(values));
  if (!table.find_distinct()) return R_NilValue;
  const Rcpp::RObject codes = allocate(INTSXP, Rf_xlength(values));
  const Rcpp::RObject distinct = allocate(TYPEOF(values), table.distinct_count());
  table.write(INTEGER(codes), writable(distinct));
  return NamedList().add("distinct", distinct).add("codes", codes).done();
}

}  // namespace

SEXP predict(SEXP design, SEXP predictor, SEXP settings) {
  return guarded([&] {
    const Design rows = to_design(design);
    const Predictor read = to_predictor(predictor, rows.shape);
    const bool judged = read.null_space.rows() > 0;
    const Rcpp::RObject eta = allocate(REALSXP, rows.rows);
    const Rcpp::RObject variance = allocate(REALSXP, read.covariance ? rows.rows : 0);
    const Rcpp::RObject estimable = allocate(LGLSXP, judged ? rows.rows : 0);
    predict_rows(rows, read, to_runtime(settings), {REAL(eta), REAL(variance), LOGICAL(estimable)});
    NamedList out;
    out.add("eta", eta);
    if (read.covariance) out.add("variance", variance);
    if (judged) out.add("estimable", estimable);
    return out.done();
  });
}

// The deviance residuals at the eta that the response holds as `etastart`.
SEXP deviance_residuals(SEXP response, SEXP engine, SEXP settings) {
  return guarded([&] {
    const Runtime runtime = to_runtime(settings);
    const Index rows = Rf_xlength(field(response, "y"));
    Rcpp::RObject residuals = allocate(REALSXP, rows);
    write_deviance_residuals(*to_family(engine, *runtime.kernels), to_response(response, rows),
                             rows, runtime, REAL(residuals));
    return residuals;
  });
}

SEXP model_matrix(SEXP design, SEXP settings) {
  return guarded([&] {
    const Design rows = to_design(design);
    Rcpp::RObject matrix = allocate_matrix(rows.rows, rows.shape.columns);
    write_model_matrix(rows, to_runtime(settings), REAL(matrix));
    return matrix;
  });
}

SEXP design_centre(SEXP design) {
  return guarded([&] {
    const Shape shape = to_design(design).shape;
    return to_r(Vector(shape.centre.tail(shape.columns - shape.absorbed)));
  });
}

// TRUE for each column with no NA, NaN or Inf. Of text it asks only for no NA.
SEXP finite_columns(SEXP columns, SEXP settings) {
  return guarded([&] {
    constexpr Index stretch_length = Index{1} << 17;
    Rcpp::LogicalVector finite(Rf_xlength(columns), 1);
    std::vector<Stretch> stretches;
    Index values = 0;
    for (R_xlen_t j = 0; j < finite.size(); ++j) {
      SEXP column = VECTOR_ELT(columns, j);
      const Index count = Rf_xlength(column);
      if (TYPEOF(column) == STRSXP) {
        const SEXP* strings = STRING_PTR_RO(column);
        finite[j] =
            static_cast<int>(std::find(strings, strings + count, NA_STRING) == strings + count);
        continue;
      }
      for (Index first = 0; first < count; first += stretch_length) {
        const NumericView all = to_view(column, count);
        const NumericView view = all.real != nullptr ? NumericView{all.real + first, nullptr}
                                                     : NumericView{nullptr, all.integer + first};
        stretches.push_back({j, view, std::min(stretch_length, count - first)});
      }
      values += count;
    }
    Runtime runtime = to_runtime(settings);
    if (values < 4 * stretch_length) runtime.threads = 1;
    std::vector<char> passed(stretches.size());
    for_each_part(runtime, length(stretches), [&](Index k) {
      passed[k] = static_cast<char>(stretches[k].is_finite(*runtime.kernels));
    });
    for (Index k = 0; k < length(stretches); ++k) {
      if (passed[k] == 0) finite[stretches[k].column] = 0;
    }
    return finite;
  });
}

// Text as a factor. The R function `to_factor` makes the levels. It is given each distinct string
// only once, so R's slow sorting and matching stay cheap.
SEXP encode_strings(SEXP strings, SEXP to_factor) {
  return guarded([&] {
    require(TYPEOF(strings) == STRSXP, "a column is not text");
    const Index count = Rf_xlength(strings);
    Rcpp::RObject codes = allocate(INTSXP, count);
    int* out = INTEGER(codes);
    const SEXP* values = STRING_PTR_RO(strings);
    StringCodes table;
    // Sorted data repeat each string, which then need not be looked up.
    for (Index i = 0; i < count; ++i)
      out[i] = i > 0 && values[i] == values[i - 1] ? out[i - 1] : table.code_of(values[i]);
    const Rcpp::RObject distinct = allocate(STRSXP, length(table.distinct()));
    for (Index k = 0; k < length(table.distinct()); ++k)
      SET_STRING_ELT(distinct, k, table.distinct()[k]);
    const Rcpp::IntegerVector factor = Rcpp::Function(to_factor)(distinct);
    require(factor.size() == length(table.distinct()), "a factor has the wrong length");
    const int* final_codes = factor.begin();
    for (Index i = 0; i < count; ++i) out[i] = final_codes[out[i]];
    Rf_copyMostAttrib(factor, codes);
    return codes;
  });
}

// The `distinct` values in order, and each value's position among them as `codes`. It gives NULL
// unless they are whole numbers in a small enough range.
SEXP encode_whole_numbers(SEXP values) {
  return guarded([&] {
    if (TYPEOF(values) == REALSXP) return to_whole_codes(values, REAL_RO(values), REAL);
    if (TYPEOF(values) == INTSXP) return to_whole_codes(values, INTEGER_RO(values), INTEGER);
    return Rcpp::RObject();
  });
}

SEXP instruction_set(SEXP settings) {
  return guarded([&] { return to_r(to_runtime(settings).kernels->name); });
}

// The kernels' exp and log, for the tests.
SEXP elementary(SEXP x, SEXP settings) {
  return guarded([&] {
    const Kernels& kernels = *to_runtime(settings).kernels;
    const int count = Rf_length(x);
    Vector padded = Vector::Zero(round_up(count, row_multiple));
    padded.head(count) = to_vector(x, count);
    const auto apply = [&](auto function) {
      Vector out(padded.size());
      function(padded.data(), static_cast<int>(padded.size()), out.data());
      return Vector(out.head(count));
    };
    return NamedList().add("exp", apply(kernels.exp)).add("log", apply(kernels.log)).done();
  });
}

}  // namespace keenglm
