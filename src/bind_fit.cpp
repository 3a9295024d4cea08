// Entry points that fit a model, or answer a fit's requests for one chunk of its rows.
#include "bindings/r_source.h"
#include "core/fit/fit.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {
namespace {

Control to_control(SEXP options) {
  Control control;
  control.epsilon = number(options, "epsilon");
  control.max_iterations = Rf_asInteger(field(options, "maxit"));
  control.rank_tolerance = number(options, "rank_tol");
  control.always_qr = flag(options, "always_qr");
  if (has(options, "trace")) {
    control.trace = [report = Rcpp::Function(field(options, "trace"))](
                        int iteration, double deviance, const Vector& beta, bool singular) {
      report(iteration, deviance, to_r(beta), singular);
    };
  }
  return control;
}

FitOptions to_fit_options(SEXP options, const Shape& shape) {
  FitOptions read;
  if (has(options, "start")) read.start = to_vector(field(options, "start"), shape.columns);
  read.has_starting_eta = flag(options, "has_etastart");
  read.null_has_intercept = flag(options, "null_has_intercept");
  read.with_null = flag(options, "with_null");
  read.firth = flag(options, "firth");
  read.marks = static_cast<Index>(number(options, "marks"));
  return read;
}

Rcpp::RObject describe(const Survey& survey) {
  return NamedList()
      .add("rows", survey.rows)
      .add("weight", survey.weight)
      .add("likelihood_constant", survey.likelihood.constant)
      .add("zero_weight", survey.likelihood.zero_weight)
      .add("fractional_rows", survey.likelihood.fractional_rows)
      .done();
}

Rcpp::RObject describe(const Findings& findings) {
  return NamedList()
      .add("rows", findings.marked)
      .add("count", static_cast<double>(findings.marked_count))
      .done();
}

void add_status(const Fit& fitted, NamedList& out) {
  const bool limited = fitted.stop == Stop::iteration_limit;
  out.add("stop", fitted.stop == Stop::converged ? "converged"
                                                 : (limited ? "iteration_limit" : "no_descent"))
      .add("iterations", static_cast<double>(fitted.iterations))
      .add("used_qr", fitted.factor.from_qr)
      .add("rank_changed", fitted.rank_changed)
      .add("separation_decided", fitted.separation_decided)
      .add("boundary", describe(fitted.boundary));
  if (fitted.limit)
    out.add("separated", describe(fitted.limit->rows)).add("infinite", fitted.limit->infinite);
}

void add_covariance(Fit& fitted, const Shape& shape, SEXP options, const Runtime& runtime,
                    NamedList& out) {
  InverseRoot& inverse = fitted.inverse;
  if (fitted.factor.from_qr || flag(options, "with_root")) out.add("root", inverse.whole_root());
  if (flag(options, "with_triangle") && fitted.factor.eliminated.empty() && !fitted.limit) {
    Matrix triangle = fitted.factor.triangle;
    if (shape.intercept)
      triangle.row(0) += triangle(0, 0) * gather(shape.centre, fitted.factor.rest).transpose();
    out.add("triangle", triangle);
  }
  if (shape.intercept)
    out.add("centred_covariance", Vector(inverse.root * inverse.root.row(0).transpose()));
  inverse.root = shape.to_user(std::move(inverse.root));
  const Rcpp::RObject covariance = allocate_matrix(shape.columns, shape.columns);
  inverse.multiply_out(runtime, Eigen::Map<Matrix>(REAL(covariance), shape.columns, shape.columns));
  SEXP names = field(options, "names");
  if (shape.columns > 0) Rf_dimnamesgets(covariance, Rcpp::List::create(names, names));
  out.add("covariance", covariance);
}

void add_rows(LocalRows& rows, const Vector& beta, SEXP names, bool weighted, NamedList& out) {
  const auto column = [&](const char* name) {
    const Rcpp::RObject values = allocate(REALSXP, rows.count);
    if (Rf_xlength(names) == rows.count) Rf_setAttrib(values, R_NamesSymbol, names);
    out.add(name, values);
    return REAL(values);
  };
  rows.shard.write_rows(beta, {column("eta"), column("mean"), column("residual"), column("weight"),
                               weighted ? nullptr : column("unit_weights")});
}

}  // namespace

SEXP fit(SEXP problem, SEXP options, SEXP settings) {
  return guarded([&] {
    LocalRows rows(problem, settings);
    std::optional<CallbackSource> chunks;
    if (has(problem, "ask")) chunks.emplace(field(problem, "ask"));
    const Shape& shape = rows.shard.shape();
    MeteredSource source(chunks ? *chunks : static_cast<Source&>(rows.shard));
    const Problem surveyed(source, *rows.family, rows.runtime);
    Fit fitted = fit_glm(surveyed, shape, to_control(options), to_fit_options(options, shape));

    NamedList out;
    out.add("coefficients", shape.to_user(fitted.beta))
        .add("dependent", fitted.aliasing.dependent)
        .add("null_space",
             user_directions(fitted.aliasing.clean_null_space(), shape, fitted.aliasing.noise))
        .add("centre", shape.centre)
        .add("norms", fitted.aliasing.norms)
        .add("deviance", fitted.deviance)
        .add("pearson", fitted.pearson)
        .add("null_deviance", fitted.null_deviance)
        .add("survey", describe(fitted.survey));
    add_status(fitted, out);
    if (flag(options, "with_covariance")) add_covariance(fitted, shape, options, rows.runtime, out);
    if (flag(options, "with_rows")) {
      const bool weighted = has(field(problem, "response"), "weights");
      source.time([&] { add_rows(rows, fitted.beta, field(options, "row_names"), weighted, out); });
    }
    return out.add("pass_seconds", source.seconds)
        .add("curvature_seconds", source.curvature_seconds)
        .done();
  });
}

SEXP answer(SEXP problem, SEXP request, SEXP settings) {
  return guarded([&] {
    LocalRows rows(problem, settings);
    return to_message(rows.shard.answer(from_message<Request>(request)));
  });
}

SEXP merge_answers(SEXP request, SEXP answers, SEXP settings) {
  return guarded([&] {
    const auto asked = from_message<Request>(request);
    const Runtime runtime = to_runtime(settings);
    Totals totals;
    for (R_xlen_t k = 0; k < Rf_xlength(answers); ++k) {
      totals.merge(from_message<Totals>(VECTOR_ELT(answers, k)), asked, *runtime.kernels);
    }
    return to_message(totals);
  });
}

}  // namespace keenglm
