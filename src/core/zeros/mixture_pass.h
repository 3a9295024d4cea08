// One pass gives all that a Newton step on a zero-inflated model needs: the log-likelihood, and the
// score and observed information for the coefficients of all its predictors together.
#ifndef KEENGLM_CORE_ZEROS_MIXTURE_PASS_H
#define KEENGLM_CORE_ZEROS_MIXTURE_PASS_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/zeros/mixture.h"

namespace keenglm {

struct MixtureSums {
  double log_likelihood = 0;
  double largest_change = 0;  // in any predictor of any row, along the step that led here
  Vector score;
  Matrix information;
};

// Adds A' W B to `out`, over the raw columns of two blocks of the same rows.
inline void add_cross_product(const RowBlock& a, const RowBlock& b, const RowValues& weight,
                              Eigen::Ref<Matrix> out) {
  const Kernels& kernels = a.kernels();
  const RowRange range = a.range();
  RowValues weighted;
  for (Index k = 0; k < b.design().dense_count(); ++k) {
    kernels.multiply(b.dense(k), weight.data(), range.padded(), weighted.data());
    a.add_transposed_product(weighted.data(), out.col(k).data());
  }
  for (Index of_b = 0; of_b < length(b.design().blocks); ++of_b) {
    const Entries& entries = b.entries(of_b);
    const Index first = b.design().block_starts[of_b];
    for (Index k = 0; k < a.design().dense_count(); ++k) {
      const double* column = a.dense(k);
      entries.for_each(range.count, [&](int i, int j, double z) {
        out(k, first + j) += z * weight[i] * column[i];
      });
    }
    for (Index of_a = 0; of_a < length(a.design().blocks); ++of_a) {
      const Index top = a.design().block_starts[of_a];
      entries.for_each_pair(a.entries(of_a), range.count, [&](int i, int j, int k, double z) {
        out(top + k, first + j) += z * weight[i];
      });
    }
  }
}

// Sums over the raw columns of all the predictors, side by side. Only the blocks of the information
// on and above its diagonal are filled.
class MixtureWorker {
 public:
  MixtureWorker(const Mixture& mixture, const Indices& starts, const Vector& raw_step,
                const Kernels& kernels)
      : block_(mixture, kernels), starts_(starts), raw_step_(raw_step) {
    clear(starts.back(), sums_);
  }

  static void clear(Index size, MixtureSums& sums) {
    sums.log_likelihood = 0;
    sums.score.setZero(size);
    sums.information.setZero(size, size);
  }

  void add(RowRange range) {
    block_.evaluate(range);
    sums_.log_likelihood += block_.log_likelihood;
    for (Index b = 0; b < length(block_.x); ++b) {
      block_.x[b].add_transposed_product(block_.score[b].data(), &sums_.score[starts_[b]]);
      for (Index a = 0; a <= b; ++a) {
        add_cross_product(block_.x[a], block_.x[b], block_.information[MixtureBlock::pair(a, b)],
                          sums_.information.block(starts_[a], starts_[b], size(a), size(b)));
      }
      RowValues change;
      block_.x[b].add_product(&raw_step_[starts_[b]], change.data());
      for (int i = 0; i < range.count; ++i) {
        if (block_.prior[i] > 0)
          sums_.largest_change = std::max(sums_.largest_change, std::abs(change[i]));
      }
    }
  }

  void move_into(MixtureSums& total) {
    total.log_likelihood += sums_.log_likelihood;
    total.largest_change = std::max(total.largest_change, sums_.largest_change);
    total.score += sums_.score;
    total.information += sums_.information;
    clear(starts_.back(), sums_);
  }

 private:
  Index size(Index predictor) const { return starts_[predictor + 1] - starts_[predictor]; }

  MixtureBlock block_;
  const Indices& starts_;
  const Vector& raw_step_;
  MixtureSums sums_;
};

// The map from the coefficients of all the predictors to their raw columns.
inline SparseRows joint_map(const Mixture& mixture) {
  Index columns = 0;
  for (const MixturePredictor& predictor : mixture.predictors)
    columns += predictor.design.shape.columns;
  SparseRows map(columns);
  Index first = 0;
  for (const MixturePredictor& predictor : mixture.predictors) {
    map.append(predictor.design.map.shifted(first, columns));
    first += predictor.design.shape.columns;
  }
  return map;
}

// M' S M, for a symmetric S of which the upper triangle is filled.
inline Matrix map_both_sides(const SparseRows& map, const Matrix& upper) {
  const Matrix whole = upper.selfadjointView<Eigen::Upper>();
  Matrix half(whole.rows(), map.columns());
  for (Index j = 0; j < whole.cols(); ++j) half.row(j) = map.transposed_times(whole.col(j));
  Matrix mapped(map.columns(), map.columns());
  for (Index j = 0; j < half.cols(); ++j) mapped.col(j) = map.transposed_times(half.col(j));
  return mapped;
}

// Only every `stride`-th block of rows is visited. `step` is the last change of the coefficients.
inline MixtureSums sum_mixture(const Mixture& mixture, const Vector& step, Index stride,
                               const Runtime& runtime) {
  constexpr double likelihood_cost = 150;  // processor cycles for a row, roughly
  Indices starts{0};
  double row_cost = likelihood_cost;
  for (const MixturePredictor& predictor : mixture.predictors) {
    starts.push_back(starts.back() + predictor.design.raw_count());
    row_cost += 2 * predictor.design.shape.information_cost;
  }
  const SparseRows map = joint_map(mixture);
  const Vector raw_step = map.times(step);
  const RowPlan plan(mixture.predictors[0].design.rows,
                     least_part_rows(row_cost, starts.back() * starts.back()), stride);
  MixtureSums sums;
  MixtureWorker::clear(starts.back(), sums);
  sweep_rows(
      runtime, plan, [&] { return MixtureWorker(mixture, starts, raw_step, *runtime.kernels); },
      [&](MixtureWorker& worker) { worker.move_into(sums); });
  sums.score = map.transposed_times(sums.score);
  sums.information = map_both_sides(map, sums.information);
  return sums;
}

// Writes each row's derivatives of the log-likelihood, a column for each predictor.
inline void write_mixture_scores(const Mixture& mixture, const Runtime& runtime,
                                 Eigen::Ref<Matrix> out) {
  for_each_block(runtime, RowPlan(out.rows(), least_part_rows(150)), [&] {
    return [&, block = MixtureBlock(mixture, *runtime.kernels)](RowRange range) mutable {
      block.evaluate(range);
      for (Index k = 0; k < out.cols(); ++k)
        out.col(k).segment(range.first, range.count) = block.score[k].head(range.count).matrix();
    };
  });
}

}  // namespace keenglm

#endif
