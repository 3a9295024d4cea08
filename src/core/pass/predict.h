// Results for each row: linear predictors, their variances and estimability, and residuals.
#ifndef KEENGLM_CORE_PASS_PREDICT_H
#define KEENGLM_CORE_PASS_PREDICT_H

#include <algorithm>
#include <optional>
#include <vector>

#include "core/pass/pass.h"
#include "core/pass/row_variance.h"

namespace keenglm {

struct Predictor {
  Vector beta;  // for the centred columns, as are the covariance and the null space
  std::optional<Covariance> covariance;
  // A row is estimable if it is orthogonal to every vector of `null_space`. The product counts as 0
  // if it is within `tolerance` times the sum of its terms' sizes, plus that vector's `null_noise`.
  SparseRows null_space;
  Vector null_noise;
  double tolerance = 0;
};

struct PredictionOutputs {
  double* eta;
  double* variance;  // used if there is a covariance
  int* estimable;    // used if there is a null space
};

class Estimability {
 public:
  // `raw_null` has a row for each raw column.
  Estimability(const Predictor& predictor, const SparseRows& raw_null)
      : predictor_(predictor), raw_null_(raw_null), products_(raw_null.columns()) {}

  void judge(const RowBlock& block, int* estimable) {
    for (int i = 0; i < block.range().count; ++i) {
      block.for_each_in_row(i, [&](Index k, double z) { products_.add(raw_null_.row(k), z); });
      estimable[i] = 1;
      products_.drain([&](Index k, double product, double magnitude) {
        if (std::abs(product) > predictor_.null_noise[k] + predictor_.tolerance * magnitude)
          estimable[i] = 0;
      });
    }
  }

 private:
  const Predictor& predictor_;
  const SparseRows& raw_null_;
  SparseSum products_;
};

inline void predict_rows(const Design& design, const Predictor& predictor, const Runtime& runtime,
                         const PredictionOutputs& out) {
  const Vector raw_beta = design.map.times(predictor.beta);
  std::optional<RawCovariance> raw_covariance;
  if (predictor.covariance) raw_covariance.emplace(design, *predictor.covariance);
  const bool judged = predictor.null_space.rows() > 0;
  const SparseRows raw_null =
      judged ? product(design.map, predictor.null_space.transposed()) : SparseRows();
  const double row_cost =
      design.shape.score_cost + (predictor.covariance ? design.shape.information_cost : 0);
  for_each_block(runtime, RowPlan(design.rows, least_part_rows(row_cost)), [&] {
    std::optional<RowVariance> variance;
    if (raw_covariance) variance.emplace(design, *raw_covariance);
    return [&, block = RowBlock(design, *runtime.kernels), variance = std::move(variance),
            estimability = Estimability(predictor, raw_null)](RowRange range) mutable {
      RowValues values;
      block.load(range);
      block.add_product(raw_beta.data(), values.data());
      std::copy_n(values.data(), range.count, out.eta + range.first);
      if (variance) {
        variance->compute(block, values);
        std::copy_n(values.data(), range.count, out.variance + range.first);
      }
      if (judged) estimability.judge(block, out.estimable + range.first);
    };
  });
}

// The family must be one that the kernels compute. The eta is read from `response.starting_eta`.
inline void write_deviance_residuals(const Family& family, const Response& response, Index rows,
                                     const Runtime& runtime, double* out) {
  for_each_block(runtime, RowPlan(rows, least_part_rows(20)), [&] {
    return [&, y = RowValues(), prior = RowValues(), eta = RowValues(),
            terms = RowTerms()](RowRange range) mutable {
      response.y.load(*runtime.kernels, range, 0, y.data());
      response.prior.load(*runtime.kernels, range, 1, prior.data());
      response.starting_eta.load(*runtime.kernels, range, 0, eta.data());
      family.row_terms(range, eta.data(), y.data(), prior.data(), terms);
      double* residuals = out + range.first;
      Eigen::Map<Vector>(residuals, range.count) =
          Eigen::Map<Vector>(terms.deviance, range.count).cwiseMax(0).cwiseSqrt();
      for (int i = 0; i < range.count; ++i)
        residuals[i] = std::copysign(residuals[i], y[i] - terms.mean[i]);
    };
  });
}

// Writes the design as a dense matrix, for the callers who ask for one.
inline void write_model_matrix(const Design& design, const Runtime& runtime, double* out) {
  Eigen::Map<Matrix> matrix(out, design.rows, design.shape.columns);
  const double row_cost = design.shape.score_cost + 4.0 * static_cast<double>(design.shape.columns);
  for_each_block(runtime, RowPlan(design.rows, least_part_rows(row_cost)), [&] {
    return [&, block = RowBlock(design, *runtime.kernels),
            expanded = ColumnBlock(design.shape.columns)](RowRange range) mutable {
      block.load(range);
      block.expand(expanded);
      matrix.middleRows(range.first, range.count) = expanded.view(range.count);
    };
  });
}

}  // namespace keenglm

#endif
