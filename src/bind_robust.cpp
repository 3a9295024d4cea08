// Entry points for inference that pass over a fit's rows, and for what CR2 and CR3 keep of those.
// Each `request` is a list with the fit's `coefficients`; see R/covariance-robust.R.
#include "bindings/r_covariance.h"
#include "bindings/r_source.h"
#include "core/fit/absorbed_prediction.h"
#include "core/fit/objective.h"
#include "core/fit/robust.h"
#include "core/inference/satterthwaite.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {
namespace {

std::vector<Grouping> to_groupings(SEXP groupings) {
  std::vector<Grouping> read;
  for (R_xlen_t k = 0; k < Rf_xlength(groupings); ++k) {
    SEXP grouping = VECTOR_ELT(groupings, k);
    read.push_back({static_cast<Index>(number(grouping, "summed")), number(grouping, "single") > 0,
                    number(grouping, "multiplier"), std::nullopt});
    if (has(grouping, "within"))
      read.back().members = to_sparse(field(grouping, "within")).transposed();
  }
  for (const Grouping& grouping : read) {
    require(!grouping.members || grouping.members->columns() == read.back().clusters,
            "the clusters are miscounted");
  }
  return read;
}

Covariance to_bread(SEXP request, const Shape& shape) {
  Covariance bread = to_covariance(field(request, "bread"));
  require(bread.size() == shape.columns, "a covariance has the wrong size");
  return bread;
}

// The same bread's columns for some functions, as the root of a covariance that has no other part.
Covariance columns_as_root(const Covariance& bread, const SparseRows& functions) {
  require(functions.columns() == bread.size(), "a function has the wrong length");
  Covariance columns(bread.size());
  columns.root.resize(bread.size(), functions.rows());
  for (Index k = 0; k < functions.rows(); ++k) columns.root.col(k) = bread.times(functions.row(k));
  return columns;
}

// Leverages need the weights that the fit used. Near a boundary those are capped in proportion to
// the typical weight, which costs a pass to find.
Linearisation at_estimate(AnyRows& rows, SEXP request, bool for_leverages) {
  const Shape& shape = rows.shard.shape();
  Linearisation at;
  at.beta = shape.to_centred(to_coefficients(field(request, "coefficients"), shape));
  at.curvature = for_leverages ? Curvature::expected : Curvature::none;
  if (for_leverages) at.rows.typical = Problem(rows.source(), *rows.family, rows.runtime).typical;
  return at;
}

// The list that R/covariance-adjusted.R describes.
Rcpp::RObject describe(const RotatedRows& rows, const Features& features) {
  return NamedList()
      .add("features", rows.features)
      .add("leverages", rows.leverages)
      .add("residuals", rows.residuals)
      .add("starts", rows.starts)
      .add("power", rows.power)
      .add("map", features.map)
      .add("core", features.metric.core)
      .done();
}

RotatedRows to_rotated_rows(SEXP rotated) {
  RotatedRows rows;
  rows.features = to_sparse(field(rotated, "features"));
  const Index count = rows.features.rows();
  rows.leverages = to_vector(field(rotated, "leverages"), count);
  rows.residuals = to_vector(field(rotated, "residuals"), count);
  rows.power = number(rotated, "power");
  const Vector starts = to_vector(field(rotated, "starts"), Rf_xlength(field(rotated, "starts")));
  for (Index g = 1; g < starts.size(); ++g) {
    const double start = starts[g] - 1;
    require(start >= static_cast<double>(rows.starts.back()) && start <= static_cast<double>(count),
            "the clusters are miscounted");
    rows.starts.push_back(static_cast<Index>(start));
  }
  return rows;
}

}  // namespace

// HC0 to HC3, or the clustered covariance, before any correction for the number of coefficients.
// If the request has some `functions` of the centred coefficients, the result has only their
// covariance matrix, as `gram`.
SEXP robust_covariance(SEXP problem, SEXP request, SEXP settings) {
  return guarded([&] {
    AnyRows rows(problem, settings);
    const Shape& shape = rows.shard.shape();
    Covariance bread = to_bread(request, shape);
    const bool is_whole = !has(request, "functions");
    if (!is_whole) bread = columns_as_root(bread, to_sparse(field(request, "functions")));
    const SparseRows stand_ins = bread.take_stand_ins();
    Sandwich sandwich(std::move(bread), rows.runtime);
    const int leverage_power = Rf_asInteger(field(request, "leverage_power"));
    const Linearisation at = at_estimate(rows, request, leverage_power > 0);
    MeatCollector collector(rows.source(), shape, at, number(request, "rows"), sandwich);
    const std::vector<Grouping> groupings = to_groupings(field(request, "groupings"));
    const double exact_rows = groupings.empty() ? collector.add_rows(leverage_power) : 0;
    collector.add_clusters(groupings);
    NamedList out;
    out.add("exact_rows", exact_rows).add("gram", sandwich.gram());
    if (!is_whole) return out.done();
    Covariance covariance = sandwich.covariance();
    covariance.add_stand_ins(stand_ins);
    return out.add("covariance", describe(covariance)).done();
  });
}

// CR2 or CR3: the `covariance` and the `rotated` rows. If some cluster would need a matrix whose
// side is above the request's `most_rows`, the result has only that side, as `needed`.
SEXP adjusted_clusters(SEXP problem, SEXP request, SEXP settings) {
  return guarded([&] {
    AnyRows rows(problem, settings);
    const Shape& shape = rows.shard.shape();
    Covariance bread = to_bread(request, shape);
    const SparseRows stand_ins = bread.take_stand_ins();
    const Vector marks = to_vector(field(request, "nested"), shape.columns);
    const Flags nested(marks.data(), marks.data() + marks.size());
    const Features features = features_of(std::move(bread), nested, rows.runtime);
    const ClusterRows found = rows.source().ask(
        ClusterRowsRequest{at_estimate(rows, request, true),
                           static_cast<Index>(number(request, "clusters")), features.map});
    double needed = 0;
    for (const RowsOfCluster& cluster : found.clusters)
      needed = std::max(needed, static_cast<double>(decomposed_size(cluster)));
    if (needed > number(request, "most_rows")) return NamedList().add("needed", needed).done();

    const RotatedRows rotated =
        rotate_clusters(found, features.metric, number(request, "power"), rows.runtime);
    Covariance covariance = adjusted_covariance(rotated, features, rows.runtime);
    covariance.add_stand_ins(stand_ins);
    return NamedList()
        .add("covariance", describe(covariance))
        .add("rotated", describe(rotated, features))
        .done();
  });
}

// Under CR2 or CR3, each function's degrees of freedom. With `with_influences`, the result is
// instead each cluster's influence on each function, as a matrix with a row for each cluster.
SEXP rotated_functions(SEXP rotated, SEXP functions, SEXP with_influences, SEXP settings) {
  return guarded([&] {
    const RotatedRows rows = to_rotated_rows(rotated);
    const SparseRows map = to_sparse(field(rotated, "map"));
    const Matrix core = to_matrix(field(rotated, "core"), Rf_ncols(field(rotated, "core")));
    require(map.columns() == rows.features.columns() && core.rows() <= map.columns(),
            "the features are miscounted");
    const SparseRows metric = metric_matrix(core, map.columns());
    const SparseRows solved =
        product(product(centred_functions(rotated, functions, map.rows()), map), metric);
    if (Rf_asLogical(with_influences) == 1)
      return to_r(product(solved, rows.adjusted_scores().transposed()).as_columns());
    Vector df(solved.rows());
    for_each_part(to_runtime(settings), df.size(), [&](Index k) {
      df[k] = satterthwaite_df(rows, metric, solved.row(k).dense(solved.columns()));
    });
    return to_r(df);
  });
}

// Calls visit(k, solution) for each of the request's `functions`; see AbsorbedSolver.
SEXP absorbed_solutions(SEXP problem, SEXP request, SEXP visit, SEXP settings) {
  return guarded([&] {
    AnyRows rows(problem, settings);
    const Shape& shape = rows.shard.shape();
    const SparseRows given = to_sparse(field(request, "functions"));
    require(shape.matrix_free && given.columns() == shape.columns, "the designs differ");
    const SparseRows functions = centred(given, shape.centre);
    const Problem surveyed(rows.source(), *rows.family, rows.runtime);
    const Objective objective(surveyed, shape);
    const AbsorbedSolver solver(
        objective, shape.to_centred(to_coefficients(field(request, "coefficients"), shape)),
        flag(request, "observed") ? Curvature::observed : Curvature::expected);
    const Rcpp::Function report(visit);
    for (Index k = 0; k < functions.rows(); ++k) {
      const Vector solution = solver.solve(functions.row(k).dense(shape.columns));
      report(static_cast<double>(k + 1), to_r(shape.to_user(solution)));
    }
    return R_NilValue;
  });
}

}  // namespace keenglm
