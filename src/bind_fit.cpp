// Entry points that fit a model, or solve with a fitted one's curvature.
#include "bindings/r_covariance.h"
#include "bindings/r_source.h"
#include "core/fit/absorbed_prediction.h"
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
  control.most_dense_columns = static_cast<Index>(number(options, "most_dense_columns"));
  if (has(options, "trace")) {
    control.trace = [report = Rcpp::Function(field(options, "trace"))](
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
  read.rows = product(read.rows.shifted(shape.absorbed, shape.columns), uncentring(shape.centre));
  return std::make_shared<Constraints>(std::move(read));
}

FitOptions to_fit_options(SEXP options, const Shape& shape) {
  FitOptions read;
  if (has(options, "start")) read.start = to_coefficients(field(options, "start"), shape);
  read.has_starting_eta = flag(options, "has_etastart");
  read.null_has_intercept = flag(options, "null_has_intercept");
  read.with_null = flag(options, "with_null");
  read.firth = flag(options, "firth");
  read.factorise = flag(options, "factorise");
  if (has(options, "constraints"))
    read.constraints = to_centred_constraints(field(options, "constraints"), shape);
  read.with_covariance = flag(options, "with_covariance");
  read.observed = flag(options, "observed");
  read.with_triangle = flag(options, "with_triangle");
  read.most_listed = static_cast<Index>(number(options, "most_listed"));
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
// here.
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

// R/fit-core.R describes the arguments.
SEXP fit(SEXP problem, SEXP options, SEXP settings) {
  return guarded([&] {
    AnyRows rows(problem, settings);
    const Shape& shape = rows.shard.shape();
    MeteredSource source(rows.source());
    const Problem surveyed(source, *rows.family, rows.runtime);
    NamedList out;
    if (flag(options, "only_aliasing")) {
      add_aliasing(aliasing_without_fit(surveyed, shape, to_control(options)), shape, out);
      return out.done();
    }
    Fit fitted = fit_glm(surveyed, shape, to_control(options), to_fit_options(options, shape));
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
    if (flag(options, "with_rows")) {
      const bool weighted = has(field(problem, "response"), "weights");
      source.time([&] { add_rows(rows, fitted.beta, field(options, "row_names"), weighted, out); });
    }
    return out.add("pass_seconds", source.seconds)
        .add("curvature_seconds", source.curvature_seconds)
        .done();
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
