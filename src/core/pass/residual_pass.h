// The score, summed in twice the working precision. It refines a least-squares solution to the last
// digit, and keeps rows of little weight from being lost in the rounding of the others.
#ifndef KEENGLM_CORE_PASS_RESIDUAL_PASS_H
#define KEENGLM_CORE_PASS_RESIDUAL_PASS_H

#include <utility>
#include <vector>

#include "core/pass/requests.h"
#include "core/pass/working_rows.h"

namespace keenglm {

class ExactScoreWorker {
 public:
  ExactScoreWorker(const Linearised& shared, const Vector& raw_beta)
      : raw{0, std::vector<CompensatedSum>(raw_beta.size())},
        raw_beta_(raw_beta),
        least_squares_(shared.pass.family.traits().least_squares),
        rows_(shared) {}

  void add(RowRange range) {
    RowState& state = rows_.state;
    if (!(least_squares_ ? state.load(range) : rows_.load(range, true, [] {}))) return;
    for (int i = 0; i < range.count; ++i) {
      if (state.prior[i] == 0) continue;
      if (least_squares_) {
        add_residual(state, i);
      } else {
        state.x.for_each_in_row(
            i, [&](Index k, double z) { raw.score[k].add_product(z, state.terms.score[i]); });
      }
    }
  }

  ExactSums raw;  // over the design's raw columns

 private:
  // Under least squares the residual itself can be had in twice the precision.
  void add_residual(const RowState& state, int i) {
    CompensatedSum residual;
    residual.add(state.y[i]);
    residual.add(-state.offset[i]);
    state.x.for_each_in_row(i, [&](Index k, double z) { residual.add_product(z, -raw_beta_[k]); });
    raw.deviance += state.prior[i] * square(residual.value());
    state.x.for_each_in_row(i, [&](Index k, double z) {
      raw.score[k].add_product(state.prior[i] * z, residual.value());
      raw.score[k].add(state.prior[i] * z * residual.remainder());
    });
  }

  const Vector& raw_beta_;
  bool least_squares_;
  WorkingRows rows_;
};

inline ExactSums run(const Pass& pass, const ExactScoreRequest& request) {
  const Design& design = pass.design;
  const Linearised shared(pass, request);
  const Vector raw_beta = design.to_raw(request.beta);
  const ExactSums zero{0, std::vector<CompensatedSum>(raw_beta.size())};
  ExactSums raw = zero;
  // A compensated product takes about 30 cycles, and merging a compensated sum 4 plain ones.
  sweep_rows(
      pass.runtime, pass.plan(30 * design.shape.row_nonzeros, 4 * raw_beta.size()),
      [&] { return ExactScoreWorker(shared, raw_beta); },
      [&](ExactScoreWorker& worker) { raw.merge(std::exchange(worker.raw, zero)); });
  ExactSums sums{raw.deviance, std::vector<CompensatedSum>(design.shape.columns)};
  for (Index k = 0; k < raw_beta.size(); ++k) {
    for (const auto entry : design.map.row(k))
      sums.score[entry.column].add(raw.score[k], entry.value);
  }
  return sums;
}

}  // namespace keenglm

#endif
