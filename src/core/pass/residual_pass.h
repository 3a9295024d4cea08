// The least-squares score in twice the working precision, to refine a solution to the last digit.
#ifndef KEENGLM_CORE_PASS_RESIDUAL_PASS_H
#define KEENGLM_CORE_PASS_RESIDUAL_PASS_H

#include <vector>

#include "core/pass/requests.h"
#include "core/pass/row_state.h"

namespace keenglm {

// A sum that carries its own rounding error.
class CompensatedSum {
 public:
  void add(double x) {
    const double sum = high_ + x;
    const double taken = sum - high_;
    low_ += (high_ - (sum - taken)) + (x - taken);
    high_ = sum;
  }

  void add_product(double a, double b) {
    // Stored, so that the compiler cannot fuse the product into the sum and hide its error.
    const volatile double product = a * b;
    low_ += std::fma(a, b, -product);
    add(product);
  }

  void add(const CompensatedSum& other) {
    low_ += other.low_;
    add(other.high_);
  }

  double value() const { return high_ + low_; }
  double remainder() const { return low_ - (value() - high_); }

 private:
  double high_ = 0;
  double low_ = 0;
};

class ResidualWorker {
 public:
  ResidualWorker(const Pass& pass, const Vector& raw_beta)
      : score(raw_beta.size()), raw_beta_(raw_beta), state_(pass) {}

  void add(RowRange range) {
    if (!state_.load(range)) return;
    for (int i = 0; i < range.count; ++i) {
      if (state_.prior[i] == 0) continue;
      CompensatedSum residual;
      residual.add(state_.y[i]);
      residual.add(-state_.offset[i]);
      state_.x.for_each_in_row(i,
                               [&](Index k, double z) { residual.add_product(z, -raw_beta_[k]); });
      deviance += state_.prior[i] * square(residual.value());
      state_.x.for_each_in_row(i, [&](Index k, double z) {
        score[k].add_product(state_.prior[i] * z, residual.value());
        score[k].add(state_.prior[i] * z * residual.remainder());
      });
    }
  }

  double deviance = 0;
  std::vector<CompensatedSum> score;

 private:
  const Vector& raw_beta_;
  RowState state_;
};

inline Sums run(const Pass& pass, const ExactScoreRequest& request) {
  const Vector raw_beta = pass.design.to_raw(request.beta);
  std::vector<CompensatedSum> score(raw_beta.size());
  Sums sums;
  sweep_rows(
      pass.runtime, pass.plan(30 * pass.design.shape.row_nonzeros, 4 * raw_beta.size()),
      [&] { return ResidualWorker(pass, raw_beta); },
      [&](ResidualWorker& worker) {
        sums.deviance += std::exchange(worker.deviance, 0);
        for (Index k = 0; k < length(score); ++k) score[k].add(std::exchange(worker.score[k], {}));
      });
  Vector raw_score(length(score));
  for (Index k = 0; k < length(score); ++k) raw_score[k] = score[k].value();
  sums.score = pass.design.map.transposed_times(raw_score);
  return sums;
}

}  // namespace keenglm

#endif
