// Entry points for the likelihood of a zero-inflated model.
#include "bindings/r_design.h"
#include "bindings/r_family.h"
#include "core/zeros/mixture_pass.h"
// After Rcpp, which must be the first to include R's headers.
#include "bindings/entry_points.h"

namespace keenglm {
namespace {

// `problem` holds the problems of ordinary fits for the `count` part and the `zero` part. `at`
// holds the `parameters`: each part's centred coefficients, and then any log(theta).
Mixture to_mixture(SEXP problem, SEXP at, const Kernels& kernels) {
  std::vector<MixturePredictor> predictors;
  Index columns = 0;
  for (const char* name : {"count", "zero"}) {
    SEXP part = field(problem, name);
    Design design = to_design(field(part, "design"));
    const NumericView offset = to_response(field(part, "response"), design.rows).offset;
    columns += design.shape.columns;
    predictors.push_back({std::move(design), offset, {}});
  }
  const Index rows = predictors[count_predictor].design.rows;
  require(predictors[zero_predictor].design.rows == rows, "the two parts have different rows");
  const bool has_theta = Rf_xlength(field(at, "parameters")) > columns;
  if (has_theta) predictors.push_back({intercept_design(rows), {}, {}});
  const Vector parameters = to_vector(field(at, "parameters"), columns + (has_theta ? 1 : 0));
  Index first = 0;
  for (MixturePredictor& predictor : predictors) {
    const Index size = predictor.design.shape.columns;
    predictor.raw_beta = predictor.design.to_raw(parameters.segment(first, size));
    first += size;
  }
  const Response response = to_response(field(field(problem, "count"), "response"), rows);
  const auto binomial = to_family(field(field(problem, "zero"), "engine"), kernels);
  require(binomial->native_model() != nullptr, "the zero part's link is not a standard one");
  return {std::move(predictors), response.y, response.prior, binomial->native_model()->link,
          CountLikelihood(has_theta ? std::exp(parameters[columns]) : infinity)};
}

}  // namespace

// `at` also holds the last `step` and the `stride` of sum_mixture().
SEXP mixture_sums(SEXP problem, SEXP at, SEXP settings) {
  return guarded([&] {
    const Runtime runtime = to_runtime(settings);
    const Vector step = to_vector(field(at, "step"), Rf_xlength(field(at, "parameters")));
    const MixtureSums sums = sum_mixture(to_mixture(problem, at, *runtime.kernels), step,
                                         static_cast<Index>(number(at, "stride")), runtime);
    return NamedList()
        .add("value", sums.log_likelihood)
        .add("largest_change", sums.largest_change)
        .add("score", sums.score)
        .add("information", sums.information)
        .done();
  });
}

SEXP mixture_scores(SEXP problem, SEXP at, SEXP settings) {
  return guarded([&] {
    const Runtime runtime = to_runtime(settings);
    const Mixture mixture = to_mixture(problem, at, *runtime.kernels);
    const Index rows = mixture.predictors[count_predictor].design.rows;
    Rcpp::RObject scores = allocate_matrix(rows, length(mixture.predictors));
    Eigen::Map<Matrix> out(REAL(scores), rows, length(mixture.predictors));
    write_mixture_scores(mixture, runtime, out);
    return scores;
  });
}

}  // namespace keenglm
