// Linear predictors, their variances and their estimability, for any rows.
#ifndef KEENGLM_CORE_PASS_PREDICT_H
#define KEENGLM_CORE_PASS_PREDICT_H

#include <algorithm>
#include <optional>
#include <vector>

#include "core/design/row_variance.h"

namespace keenglm {

struct Predictor {
  Vector beta;  // centred, as are the others
  std::optional<Covariance> covariance;
  // A row is estimable if it is orthogonal to every column of `null_space`: up to `tolerance` times
  // the size of the product's terms, plus that column's `null_noise`.
  Matrix null_space;
  Vector null_noise;
  double tolerance = 0;
};

struct PredictionOutputs {
  double* eta;
  double* variance;  // used if there is a covariance
  int* estimable;    // used if there is a null space
};

inline void judge_estimability(const RowBlock& block, const Predictor& predictor,
                               const std::vector<Vector>& raw_null, int* estimable) {
  std::fill_n(estimable, block.range().count, 1);
  RowValues product;
  RowValues magnitude;
  for (Index k = 0; k < length(raw_null); ++k) {
    const double noise = predictor.null_noise[k];
    block.product(raw_null[k], product);
    if (std::all_of(product.begin(), product.end(), [&](double x) { return std::abs(x) <= noise; }))
      continue;
    block.product_magnitude(raw_null[k], magnitude);
    for (int i = 0; i < block.range().count; ++i) {
      if (std::abs(product[i]) > noise + predictor.tolerance * magnitude[i]) estimable[i] = 0;
    }
  }
}

inline void predict_rows(const Design& design, const Predictor& predictor, const Runtime& runtime,
                         const PredictionOutputs& out) {
  const Vector raw_beta = design.map.times(predictor.beta);
  const Covariance raw_covariance =
      predictor.covariance ? for_raw_columns(design, *predictor.covariance) : Covariance{};
  std::vector<Vector> raw_null;
  for (Index k = 0; k < predictor.null_space.cols(); ++k) {
    raw_null.push_back(design.map.times(Vector(predictor.null_space.col(k))));
  }
  const double row_cost =
      design.shape.score_cost + (predictor.covariance ? design.shape.information_cost : 0);
  for_each_block(runtime, RowPlan(design.rows, least_part_rows(row_cost)), [&] {
    return [&, block = RowBlock(design, *runtime.kernels),
            variance = RowVariance(design, raw_covariance)](RowRange range) mutable {
      RowValues values;
      block.load(range);
      block.add_product(raw_beta, values.data());
      std::copy_n(values.data(), range.count, out.eta + range.first);
      if (predictor.covariance) {
        variance.compute(block, values);
        std::copy_n(values.data(), range.count, out.variance + range.first);
      }
      if (!raw_null.empty())
        judge_estimability(block, predictor, raw_null, out.estimable + range.first);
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
