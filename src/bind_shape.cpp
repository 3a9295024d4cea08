// Entry points for the likelihood of a family with a shape parameter.
#include "bindings/r_source.h"
#include "core/shape/shape_likelihood.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {

// `at` holds the `coefficients`, the `shape`, the `dispersion`, and whether the estimate
// `diverges`.
SEXP shape_sums(SEXP problem, SEXP at, SEXP settings) {
  return guarded([&] {
    AnyRows rows(problem, settings);
    const Shape& shape = rows.shard.shape();
    ShapeRequest request;
    request.beta = shape.to_centred(to_coefficients(field(at, "coefficients"), shape));
    request.shape = number(at, "shape");
    request.dispersion = number(at, "dispersion");
    if (flag(at, "diverges")) {
      // A fit puts the means of separated rows below `least_rounding` times the mean response.
      const Survey survey = rows.source().ask(SurveyRequest{});
      request.separated_log_mean =
          std::log(10 * least_rounding * survey.weighted_response / survey.weight);
    }
    const Vector sums = rows.source().ask(request).values;
    return NamedList()
        .add("value", sums[0])
        .add("gradient", Vector(sums.segment(1, 2)))
        .add("hessian", Matrix(Eigen::Map<const Matrix>(&sums[3], 2, 2)))
        .done();
  });
}

// For a native family, each row's `score`: the derivative of minus half its deviance by the linear
// predictor, which is the response's `etastart`. For a count or Tweedie family there is also its
// `log_likelihood`, and that one's derivative by the shape, `shape_score`.
SEXP row_likelihoods(SEXP response, SEXP engine, SEXP dispersion, SEXP settings) {
  return guarded([&] {
    const Runtime runtime = to_runtime(settings);
    const Kernels& kernels = *runtime.kernels;
    const Index count = Rf_xlength(field(response, "y"));
    const Response rows = to_response(response, count);
    const auto family = to_family(engine, kernels);
    require(family->native_model() != nullptr, "a family is not native");
    const Distribution distribution = family->native_model()->distribution;
    const bool is_poisson = distribution == Distribution::poisson;
    const bool has_shape = is_poisson || distribution == Distribution::negative_binomial ||
                           distribution == Distribution::tweedie;
    double shape = infinity;
    if (!is_poisson) shape = family->native_model()->shape;
    const double phi = Rf_asReal(dispersion);
    Vector scores(count);
    Vector values = Vector::Zero(has_shape ? count : 0);
    Vector shape_scores = values;
    for_each_block(runtime, RowPlan(count, least_part_rows(100)), [&] {
      std::optional<ShapeLikelihood> likelihood;
      if (has_shape) likelihood.emplace(*family, shape, phi, kernels);
      return [&, likelihood, terms = RowTerms()](RowRange range) mutable {
        RowValues eta;
        RowValues y;
        RowValues weight;
        rows.starting_eta.load(kernels, range, 0, eta.data());
        rows.y.load(kernels, range, 0, y.data());
        rows.prior.load(kernels, range, 1, weight.data());
        family->row_terms(range, eta.data(), y.data(), weight.data(), terms);
        std::copy_n(terms.score, range.count, &scores[range.first]);
        if (!likelihood) return;
        likelihood->visit(range, eta, y, weight, [&](int i, const SecondOrder& row) {
          values[range.first + i] = row.value;
          shape_scores[range.first + i] = row.gradient[0];
        });
      };
    });
    return NamedList()
        .add("score", scores)
        .add("log_likelihood", values)
        .add("shape_score", shape_scores)
        .done();
  });
}

}  // namespace keenglm
