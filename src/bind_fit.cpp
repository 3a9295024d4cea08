// Entry points that fit a model, or solve with a fitted one's curvature.
#include "bindings/r_covariance.h"
#include "bindings/r_source.h"
#include "core/fit/absorbed_prediction.h"
#include "core/fit/fit.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {
namespace {

// Is this among the results that run_core() was asked for?
bool is_wanted(SEXP options, const char* result) {
  SEXP wanted = field(options, "wanted");
  if (TYPEOF(wanted) != STRSXP) return false;
  const SEXP* first = STRING_PTR_RO(wanted);
  return std::count(first, first + Rf_xlength(wanted), PRINTNAME(symbol(result))) > 0;
}

Control to_control(SEXP problem, SEXP options) {
  SEXP given = field(options, "control");
  Control control;
  control.epsilon = number(given, "epsilon");
  control.max_iterations = Rf_asInteger(field(given, "maxit"));
  // Singular values carry a rounding error that grows with the root of the number of columns.
  const double columns = has(problem, "columns") ? std::max(number(problem, "columns"), 1.0) : 1;
  control.rank_tolerance =
      std::max(number(given, "rank_tol"), 32 * std::sqrt(columns) * machine_epsilon);
  control.always_qr = text(given, "solver") == "qr";
  // The cap keeps any limit within the range of an integer.
  control.most_dense_columns = static_cast<Index>(std::min(number(options, "dense_limit"), 1e9));
  if (has(problem, "trace")) {
    control.trace = [report = Rcpp::Function(field(problem, "trace"))](
                        int iteration, double deviance, const Vector& beta, bool singular) {
      report(iteration, deviance, to_r(beta), singular);
    };
  }
  return control;
}

Constraints to_constraints(SEXP constraints) {
  Constraints read{
      to_sparse(field(constraints, "rows")), {}, Rf_asInteger(field(constraints, "equalities"))};
  read.bounds = to_vector(field(constraints, "bounds"), read.count());
  if (has(constraints, "tested")) read.tested = Rf_asInteger(field(constraints, "tested"));
  require(read.tested >= 0 && read.tested <= read.equalities && read.equalities <= read.count(),
          "the constraints are miscounted");
  return read;
}

// R states constraints on the reported coefficients, and the core on all the centred ones.
ConstraintsPointer to_centred_constraints(SEXP constraints, const Shape& shape) {
  Constraints read = to_constraints(constraints);
  require(read.rows.columns() == shape.columns - shape.absorbed,
          "a constraint has the wrong length");
  read.rows = centred(read.rows.shifted(shape.absorbed, shape.columns), shape.centre);
  return std::make_shared<Constraints>(std::move(read));
}

FitOptions to_fit_options(SEXP problem, SEXP options, const AnyRows& rows) {
  // Chunks may have any number of separated rows, so only this many are named.
  constexpr Index most_listed_from_chunks = 10000;
  const Shape& shape = rows.shard.shape();
  FitOptions read;
  if (has(options, "start")) read.start = to_coefficients(field(options, "start"), shape);
  read.has_starting_eta = has(field(problem, "response"), "etastart");
  read.null_has_intercept = flag(options, "null_has_intercept");
  read.with_null = Rf_asLogical(field(options, "null_has_intercept")) != NA_LOGICAL;
  read.firth = flag(problem, "firth");
  read.factorise = is_wanted(options, "factorisation");
  if (has(options, "constraints"))
    read.constraints = to_centred_constraints(field(options, "constraints"), shape);
  read.with_covariance = is_wanted(options, "covariance");
  read.observed = is_wanted(options, "observed");
  read.with_triangle = is_wanted(options, "triangle");
  read.most_listed = rows.chunks ? most_listed_from_chunks : rows.count;
  return read;
}

Rcpp::RObject describe(const Survey& survey) {
  return NamedList()
      .add("rows", survey.observations)
      .add("weight", survey.weight)
      .add("likelihood_constant", survey.likelihood.constant)
      .add("zero_weight", survey.zero_weight)
      .add("fractional_rows", survey.likelihood.fractional_rows)
      .done();
}

Rcpp::RObject describe(const Scan& scan) {
  return NamedList().add("rows", scan.listed).add("count", static_cast<double>(scan.count)).done();
}

void add_aliasing(const Aliasing& aliasing, const Shape& shape, NamedList& out) {
  out.add("dependent", aliasing.dependent)
      .add("null_space", shape.to_user(aliasing.clean_null_space(), aliasing.noise))
      .add("absorbed_columns", static_cast<double>(shape.absorbed))
      .add("exact_rank", aliasing.is_complete)
      .add("centre", shape.centre)
      .add("norms", aliasing.norms);
}

Rcpp::RObject describe(const Limit& limit, const Shape& shape) {
  Matrix directions = limit.recession;
  for (Index k = 0; k < directions.cols(); ++k)
    directions.col(k) = shape.to_user(directions.col(k));
  return NamedList()
      .add("rows", limit.rows.listed)
      .add("count", static_cast<double>(limit.rows.count))
      .add("observations", limit.observations)
      .add("lost_rank", static_cast<double>(limit.lost_rank))
      .add("directions", directions)
      .done();
}

void add_status(const Fit& fitted, const Shape& shape, NamedList& out) {
  // In the order of their enumerations.
  const std::array stops{"converged", "iteration_limit", "no_descent", "solver_limit"};
  const std::array methods{"cholesky", "qr", "iterative"};
  out.add("stop", stops.at(static_cast<int>(fitted.stop)))
      .add("iterations", static_cast<double>(fitted.iterations))
      .add("solver", methods.at(static_cast<int>(fitted.method)))
      .add("rank_changed", fitted.rank_changed)
      .add("separation_decided", fitted.finiteness == Finiteness::proved)
      .add("separation_abandoned", fitted.finiteness == Finiteness::undecided)
      .add("boundary", describe(fitted.boundary));
  if (fitted.limit)
    out.add("separated", describe(*fitted.limit, shape)).add("infinite", fitted.limit->infinite);
}

void add_covariance(Fit& fitted, const Shape& shape, const Runtime& runtime, NamedList& out) {
  if (fitted.triangle) {
    // Undoing the centring adds multiples of the intercept's column, which has only a first entry.
    Matrix& triangle = *fitted.triangle;
    const Vector centre = gather(shape.centre, positions_of(fitted.aliasing.dropped(), false));
    if (shape.intercept) triangle.row(0) += triangle(0, 0) * centre.transpose();
    out.add("triangle", triangle);
  }
  if (!fitted.covariance) return;
  out.add("covariance", describe(*fitted.covariance));
  if (shape.absorbed > 0) return;
  fitted.covariance->map(uncentring(shape.centre));
  out.add("variances", fitted.covariance->variances(runtime));
}

// The results by row. Without weights they include a column of ones, which is cheapest to make
// here. Under least squares the means are the linear predictors, and the working weights are the
// prior ones, so those columns are shared.
void add_rows(LocalRows& rows, const Vector& beta, SEXP names, bool weighted, NamedList& out) {
  const auto column = [&] {
    Rcpp::RObject values = allocate(REALSXP, rows.count);
    if (Rf_xlength(names) == rows.count) Rf_setAttrib(values, R_NamesSymbol, names);
    return values;
  };
  const bool is_linear = rows.family->traits().least_squares;
  const Rcpp::RObject eta = column();
  const Rcpp::RObject mean = is_linear ? eta : column();
  const Rcpp::RObject residual = column();
  const Rcpp::RObject weight = column();
  const Rcpp::RObject ones = weighted ? Rcpp::RObject() : is_linear ? weight : column();
  rows.shard.write_rows(
      beta, {REAL(eta), REAL(mean), REAL(residual), REAL(weight), weighted ? nullptr : REAL(ones)});
  out.add("eta", eta).add("mean", mean).add("residual", residual).add("weight", weight);
  if (!weighted) out.add("unit_weights", ones);
}

}  // namespace

// R/fit-core.R describes the arguments.
SEXP fit(SEXP problem, SEXP options, SEXP settings) {
  return guarded([&] {
    AnyRows rows(problem, settings);
    const Shape& shape = rows.shard.shape();
    MeteredSource source(rows.source());
    const Problem surveyed(source, *rows.family, rows.runtime);
    NamedList out;
    const Control control = to_control(problem, options);
    if (is_wanted(options, "aliasing")) {
      add_aliasing(aliasing_without_fit(surveyed, shape, control), shape, out);
      return out.as_environment();
    }
    Fit fitted = fit_glm(surveyed, shape, control, to_fit_options(problem, options, rows));
    add_aliasing(fitted.aliasing, shape, out);
    out.add("coefficients", shape.to_user(fitted.beta))
        .add("binding", fitted.binding)
        .add("log_determinant", fitted.log_determinant)
        .add("deviance", fitted.deviance)
        .add("pearson", fitted.pearson)
        .add("null_deviance", fitted.null_deviance)
        .add("survey", describe(fitted.survey));
    add_status(fitted, shape, out);
    add_covariance(fitted, shape, rows.runtime, out);
    if (!rows.chunks && is_wanted(options, "rows")) {
      const bool weighted = has(field(problem, "response"), "weights");
      source.time([&] { add_rows(rows, fitted.beta, field(options, "row_names"), weighted, out); });
    }
    return out.add("pass_seconds", source.seconds)
        .add("curvature_seconds", source.curvature_seconds)
        .as_environment();
  });
}

// The deviance of the intercept alone, for a family that the core computes.
SEXP null_deviance(SEXP problem, SEXP settings) {
  return guarded([&] {
    LocalRows rows(problem, settings);
    return to_r(fit_null_model(Problem(rows.shard, *rows.family, rows.runtime), true).deviance);
  });
}

// Are the first `count` values all 1? In a matrix they can be a column, which is then not copied.
SEXP starts_with_ones(SEXP values, SEXP count) {
  return guarded([&] {
    const auto rows = static_cast<Index>(Rf_asReal(count));
    const NumericView column = to_view(values, rows);
    const auto are_ones = [&](const auto* first) {
      return std::count(first, first + rows, 1) == rows;
    };
    return to_r(column.real != nullptr ? are_ones(column.real) : are_ones(column.integer));
  });
}

// The positions of some constraints that cannot all be met; none if they all can.
SEXP conflicting_constraints(SEXP constraints, SEXP settings) {
  return guarded([&] { return to_r(to_constraints(constraints).conflict(to_runtime(settings))); });
}

// A random vector of the null space, for absorbed factors whose null vectors are not all listed.
SEXP random_null_vector(SEXP problem, SEXP settings) {
  return guarded([&] {
    LocalRows rows(problem, settings);
    require(rows.shard.shape().matrix_free, "the design has no large absorbed factors");
    const Problem surveyed(rows.shard, *rows.family, rows.runtime);
    return to_r(generic_null_vector(Objective(surveyed, rows.shard.shape())));
  });
}

}  // namespace keenglm
