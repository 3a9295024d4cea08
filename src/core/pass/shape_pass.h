// The pass that sums the log-likelihood and its derivatives in a family's shape parameter.
#ifndef KEENGLM_CORE_PASS_SHAPE_PASS_H
#define KEENGLM_CORE_PASS_SHAPE_PASS_H

#include <utility>

#include "core/pass/row_state.h"
#include "core/pass/shape_request.h"
#include "core/shape/shape_likelihood.h"

namespace keenglm {

class ShapeWorker {
 public:
  ShapeWorker(const Pass& pass, const ShapeRequest& request, const Vector& raw_beta)
      : state_(pass),
        likelihood_(pass.family, request.shape, request.dispersion, pass.kernels()),
        pass_(pass),
        request_(request),
        raw_beta_(raw_beta) {}

  void add(RowRange range) {
    if (!state_.load(range)) return;
    state_.predict(raw_beta_);
    RowValues frequency;
    pass_.response.frequency.load(pass_.kernels(), range, 1, frequency.data());
    // The prior weights include the frequencies, which are taken out again here.
    RowValues weight;
    for (int i = 0; i < range.count; ++i)
      weight[i] = state_.prior[i] > 0 && !is_separated(i) ? state_.prior[i] / frequency[i] : 0;
    likelihood_.visit(range, state_.eta, state_.y, weight,
                      [&](int i, const SecondOrder& row) { sum = sum + frequency[i] * row; });
  }

  SecondOrder sum;

 private:
  bool is_separated(int i) const {
    return request_.separated_log_mean > -infinity && state_.y[i] == 0 &&
           likelihood_.log_mean(state_.eta[i]) < request_.separated_log_mean;
  }

  RowState state_;
  ShapeLikelihood likelihood_;
  const Pass& pass_;
  const ShapeRequest& request_;
  const Vector& raw_beta_;
};

inline Total run(const Pass& pass, const ShapeRequest& request) {
  constexpr double likelihood_cost = 100;  // processor cycles for a row, roughly
  const Vector raw_beta = pass.design.to_raw(request.beta);
  SecondOrder sum;
  sweep_rows(
      pass.runtime, pass.plan(pass.design.shape.score_cost + likelihood_cost),
      [&] { return ShapeWorker(pass, request, raw_beta); },
      [&](ShapeWorker& worker) { sum = sum + std::exchange(worker.sum, {}); });
  Vector values(ShapeRequest::reply_size);
  values[0] = sum.value;
  values.segment(1, 2) = sum.gradient;
  values.tail(4) = Eigen::Map<const Vector>(sum.hessian.data(), 4);
  return {values};
}

}  // namespace keenglm

#endif
