// The entry point for robust and clustered covariances.
#include "bindings/r_covariance.h"
#include "bindings/r_source.h"
#include "core/fit/objective.h"
#include "core/fit/robust.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {
namespace {

std::vector<Grouping> to_groupings(SEXP groupings) {
  std::vector<Grouping> read;
  for (R_xlen_t k = 0; k < Rf_xlength(groupings); ++k) {
    SEXP grouping = VECTOR_ELT(groupings, k);
    read.push_back({static_cast<Index>(number(grouping, "summed")), number(grouping, "single") > 0,
                    number(grouping, "share")});
  }
  return read;
}

}  // namespace

// `request` is the list that robust_covariance() makes in R.
SEXP robust_covariance(SEXP problem, SEXP request, SEXP settings) {
  return guarded([&] {
    AnyRows rows(problem, settings);
    Source& source = rows.source();
    const Shape& shape = rows.shard.shape();
    Sandwich sandwich(to_covariance(field(request, "bread")), rows.runtime);
    require(sandwich.bread().size() == shape.columns, "a covariance has the wrong size");

    Linearisation at;
    at.beta = shape.to_centred(to_coefficients(field(request, "coefficients"), shape));
    const int leverage_power = Rf_asInteger(field(request, "leverage_power"));
    // Leverages need the fit's own weights, which near a boundary rest on its survey.
    if (leverage_power > 0) at.rows.typical = Problem(source, *rows.family, rows.runtime).typical;
    MeatCollector collector(source, shape, at, number(request, "rows"), sandwich);
    const std::vector<Grouping> groupings = to_groupings(field(request, "groupings"));
    const double exact_rows = groupings.empty() ? collector.add_rows(leverage_power) : 0;
    collector.add_clusters(groupings);
    return NamedList()
        .add("covariance", describe(sandwich.covariance()))
        .add("gram", sandwich.gram())
        .add("exact_rows", exact_rows)
        .done();
  });
}

}  // namespace keenglm
