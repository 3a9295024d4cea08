// The entry point that fits a penalised path.
#include <map>
#include <string>

#include "bindings/r_source.h"
#include "core/fit/fit.h"
#include "core/penalty/path.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {
namespace {

std::vector<Indices> to_column_lists(SEXP lists, Index columns) {
  std::vector<Indices> read(Rf_xlength(lists));
  for (Index k = 0; k < length(read); ++k) {
    SEXP members = VECTOR_ELT(lists, k);
    require(TYPEOF(members) == INTSXP && Rf_xlength(members) > 0, "a term has no columns");
    for (R_xlen_t j = 0; j < Rf_xlength(members); ++j) {
      const Index column = INTEGER_ELT(members, j);
      require(column >= 1 && column <= columns, "a term names no column");
      read[k].push_back(column - 1);
    }
  }
  return read;
}

PathOptions to_path_options(SEXP options, Index columns) {
  static const std::map<std::string, Measure> measures{{"deviance", Measure::deviance},
                                                       {"mse", Measure::squared_error},
                                                       {"mae", Measure::absolute_error},
                                                       {"class", Measure::misclassification},
                                                       {"auc", Measure::auc}};
  const auto whole = [&](const char* name) { return static_cast<Index>(number(options, name)); };
  const auto by_column = [&](const char* name) { return to_vector(field(options, name), columns); };
  PathOptions read;
  read.penalty = {number(options, "alpha"),
                  flag(options, "standardize"),
                  by_column("factors"),
                  by_column("lower"),
                  by_column("upper"),
                  to_column_lists(field(options, "groups"), columns),
                  to_column_lists(field(options, "orders"), columns)};
  read.lambda = to_vector(field(options, "lambda"), Rf_xlength(field(options, "lambda")));
  read.count = whole("nlambda");
  read.folds = {whole("folds"), whole("seed"), measures.at(text(options, "measure"))};
  if (has(options, "progress")) {
    read.progress = [show = Rcpp::Function(field(options, "progress"))](Index done, Index all) {
      show(static_cast<double>(done), static_cast<double>(all));
    };
  }
  return read;
}

// Some rows of the coefficients, with a column for each point.
Rcpp::RObject coefficient_rows(const Path& path, Index first, Index count) {
  Rcpp::RObject matrix = allocate_matrix(count, length(path.points));
  for (Index k = 0; k < length(path.points); ++k)
    std::copy_n(path.points[k].beta.data() + first, count, REAL(matrix) + k * count);
  return matrix;
}

Rcpp::RObject describe(Path path, const Shape& shape, SEXP names) {
  const Index slopes = shape.columns - std::max<Index>(shape.absorbed, shape.intercept ? 1 : 0);
  Matrix facts(length(path.points), 5);
  for (Index k = 0; k < facts.rows(); ++k) {
    PathPoint& point = path.points[k];
    point.beta = shape.to_user(std::move(point.beta));
    facts.row(k) << point.lambda, point.deviance, point.violation,
        static_cast<double>(point.converged),
        static_cast<double>((point.beta.tail(slopes).array() != 0).count());
  }
  // Named here, since R would copy the matrix to do so.
  Rcpp::RObject reported = coefficient_rows(path, shape.absorbed, shape.columns - shape.absorbed);
  reported.attr("dimnames") = Rcpp::List::create(names, R_NilValue);
  const std::array ends{"complete", "separation", "saturation",
                        "boundary"};  // in the order of PathEnd
  return NamedList()
      .add("coefficients", reported)
      .add("absorbed", coefficient_rows(path, 0, shape.absorbed))
      .add("lambda", Vector(facts.col(0)))
      .add("deviance", Vector(facts.col(1)))
      .add("violation", Vector(facts.col(2)))
      .add("converged", Vector(facts.col(3)))
      .add("nonzero", Vector(facts.col(4)))
      .add("end", ends.at(static_cast<int>(path.end)))
      .add("sd", path.sd)
      .add("separation", path.separation.size() > 0 ? shape.to_user(path.separation) : Vector())
      .add("fold_weights", path.validation.fold_weights)
      .add("scored_weights", path.validation.scored_weights)
      .add("fold_deviance", path.validation.deviance)
      .add("fold_measure", path.validation.measure)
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
        .add("path",
             describe(fit_path(surveyed, shape, control, wanted), shape, field(options, "names")))
        .add("null_deviance", null.deviance)
        .add("rows", surveyed.survey.observations)
        .done();
  });
}

}  // namespace keenglm
