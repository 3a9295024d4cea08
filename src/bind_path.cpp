// The entry point that fits a penalised path.
#include "bindings/r_source.h"
#include "core/fit/fit.h"
#include "core/penalty/path.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {
namespace {

std::vector<Indices> to_groups(SEXP groups, Index columns) {
  std::vector<Indices> read(Rf_xlength(groups));
  for (Index k = 0; k < length(read); ++k) {
    SEXP members = VECTOR_ELT(groups, k);
    require(TYPEOF(members) == INTSXP && Rf_xlength(members) > 0, "a group has no columns");
    for (R_xlen_t j = 0; j < Rf_xlength(members); ++j) {
      const Index column = INTEGER_ELT(members, j);
      require(column >= 1 && column <= columns, "a group names no column");
      read[k].push_back(column - 1);
    }
  }
  return read;
}

PathOptions to_path_options(SEXP options, Index columns) {
  const auto whole = [&](const char* name) { return static_cast<Index>(number(options, name)); };
  PathOptions read;
  read.penalty = {number(options, "alpha"), flag(options, "standardize"),
                  to_vector(field(options, "factors"), columns),
                  to_groups(field(options, "groups"), columns)};
  read.lambda = to_vector(field(options, "lambda"), Rf_xlength(field(options, "lambda")));
  read.count = whole("nlambda");
  read.folds = {whole("folds"), whole("seed")};
  if (has(options, "progress")) {
    read.progress = [show = Rcpp::Function(field(options, "progress"))](Index done, Index all) {
      show(static_cast<double>(done), static_cast<double>(all));
    };
  }
  return read;
}

Rcpp::RObject describe(const Path& path, const Shape& shape) {
  const Index count = length(path.points);
  Matrix coefficients(shape.columns, count);
  Matrix facts(count, 4);
  for (Index k = 0; k < count; ++k) {
    const PathPoint& point = path.points[k];
    coefficients.col(k) = shape.to_user(point.beta);
    facts.row(k) << point.lambda, point.deviance, point.violation,
        static_cast<double>(point.converged);
  }
  const std::array ends{"complete", "separation", "saturation",
                        "boundary"};  // in the order of PathEnd
  return NamedList()
      .add("coefficients", coefficients)
      .add("lambda", Vector(facts.col(0)))
      .add("deviance", Vector(facts.col(1)))
      .add("violation", Vector(facts.col(2)))
      .add("converged", Vector(facts.col(3)))
      .add("end", ends.at(static_cast<int>(path.end)))
      .add("spread", path.spread)
      .add("fold_weights", path.fold_weights)
      .add("held_out", path.held_out)
      .add("passes", static_cast<double>(path.passes))
      .done();
}

}  // namespace

SEXP penalised_path(SEXP problem, SEXP options, SEXP settings) {
  return guarded([&] {
    AnyRows rows(problem, settings);
    const Problem surveyed(rows.source(), *rows.family, rows.runtime);
    const Shape& shape = rows.shard.shape();
    Control control;
    control.epsilon = number(options, "epsilon");
    control.max_iterations = Rf_asInteger(field(options, "maxit"));
    control.most_dense_columns = static_cast<Index>(number(options, "most_dense_columns"));
    const NullFit null = fit_null_model(surveyed, shape.intercept);
    if (!null.baseline)
      throw NumericalError("the model without its terms gives some row no valid mean");
    PathOptions wanted = to_path_options(options, shape.columns);
    wanted.start = null.baseline->intercept;
    wanted.null_deviance = null.deviance;
    return NamedList()
        .add("path", describe(fit_path(surveyed, shape, control, wanted), shape))
        .add("null_deviance", null.deviance)
        .add("rows", surveyed.survey.rows)
        .done();
  });
}

}  // namespace keenglm
