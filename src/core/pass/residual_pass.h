// The least-squares score in twice the working precision, to refine a solution to the last digit.
#ifndef KEENGLM_CORE_PASS_RESIDUAL_PASS_H
#define KEENGLM_CORE_PASS_RESIDUAL_PASS_H

#include <vector>

#include "core/pass/row_state.h"
#include "core/pass/totals.h"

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
  explicit ResidualWorker(const Pass& pass)
      : score(pass.design.shape.columns),
        beta_(pass.request.beta),
        state_(pass),
        expanded_(beta_.size()) {}

  void add(RowRange range) {
    state_.load(range);
    state_.x.expand(expanded_);
    const ColumnBlock::View x = expanded_.view(range.count);
    for (int i = 0; i < range.count; ++i) {
      if (state_.prior[i] == 0) continue;
      CompensatedSum residual;
      residual.add(state_.y[i]);
      residual.add(-state_.offset[i]);
      for (Index j = 0; j < beta_.size(); ++j) residual.add_product(x(i, j), -beta_[j]);
      deviance += state_.prior[i] * square(residual.value());
      for (Index j = 0; j < beta_.size(); ++j) {
        const double weighted = state_.prior[i] * x(i, j);
        score[j].add_product(weighted, residual.value());
        score[j].add(weighted * residual.remainder());
      }
    }
  }

  double deviance = 0;
  std::vector<CompensatedSum> score;

 private:
  const Vector& beta_;
  RowState state_;
  ColumnBlock expanded_;
};

inline Sums run_exact_residual(const Pass& pass) {
  const Index columns = pass.design.shape.columns;
  std::vector<CompensatedSum> score(columns);
  Sums sums;
  sweep_rows(
      pass.runtime, pass.plan(30.0 * static_cast<double>(columns + 1)),
      [&] { return ResidualWorker(pass); },
      [&](ResidualWorker& worker) {
        sums.deviance += std::exchange(worker.deviance, 0);
        for (Index j = 0; j < columns; ++j) score[j].add(std::exchange(worker.score[j], {}));
      });
  sums.score.resize(columns);
  for (Index j = 0; j < columns; ++j) sums.score[j] = score[j].value();
  return sums;
}

}  // namespace keenglm

#endif
