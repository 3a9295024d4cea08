// Sorts the rows into those that are set aside, those that look separated, and the rest.
#ifndef KEENGLM_CORE_PASS_ROW_KINDS_H
#define KEENGLM_CORE_PASS_ROW_KINDS_H

#include "core/pass/row_state.h"

namespace keenglm {

template <class Values>
bool are_same(const Values& a, const Values& b) {
  return a.rows() == b.rows() && a.cols() == b.cols() && a == b;
}

// Marks the rows that some direction of recession moves.
inline void set_aside_rows(const Pass& whole, const Matrix& recession) {
  if (recession.cols() == 0) return;
  const Matrix raw = whole.design.columns_to_raw(recession);
  visit_rows(whole, [&](RowState& state) {
    RowValues movement;
    for (Index k = 0; k < raw.cols(); ++k) {
      state.x.product(raw.col(k).data(), movement);
      for (int i = 0; i < state.count(); ++i) {
        if (std::abs(movement[i]) > 1 && state.recession_sign(i) * movement[i] > 0)
          state.kinds()[i] = RowKind::set_aside;
      }
    }
  });
}

// Newton's step moves a separated row by about its whole working residual, and others by little.
inline void find_diverging_rows(const Pass& active, const Divergence& divergence) {
  // Low, since a row that is wrongly called diverging costs only time, while one that is wrongly
  // called settled hides the separation.
  constexpr double telling_share = 0.05;
  const Vector raw_beta = active.design.to_raw(divergence.beta);
  const Vector raw_step = active.design.to_raw(divergence.step);
  prepare_family(active, false, [&](RowState& state) { state.predict(raw_beta); });
  visit_rows(active, [&](RowState& state) {
    state.predict(raw_beta);
    state.evaluate();
    RowValues movement;
    state.x.product(raw_step.data(), movement);
    for (int i = 0; i < state.count(); ++i) {
      const double score = state.terms.score[i];
      const double residual = state.terms.residual[i];
      const bool moving = movement[i] * residual > telling_share * residual * residual;
      const bool close = score == 0 || score * residual <= divergence.pearson;
      if ((moving || close) && state.prior[i] > 0 && state.recession_sign(i) != 0)
        state.kinds()[i] = RowKind::diverging;
    }
  });
}

// Sorts the rows for a pass that needs their kinds, unless the memo already has them for its scope.
inline void classify_rows(Pass& pass) {
  const Scope& wanted = pass.rows;
  const bool by_divergence = wanted.subset == Subset::diverging || wanted.subset == Subset::settled;
  pass.uses_kinds =
      by_divergence || wanted.recession.cols() > 0 || wanted.subset == Subset::set_aside;
  RowMemo& memo = pass.memo;
  const Scope& known = memo.classified_for;
  const auto same_divergence = [](const Divergence& a, const Divergence& b) {
    return are_same(a.beta, b.beta) && are_same(a.step, b.step) && a.pearson == b.pearson;
  };
  if (!pass.uses_kinds ||
      (!memo.kinds.empty() && known.intercept_only == wanted.intercept_only &&
       are_same(known.recession, wanted.recession) &&
       (!by_divergence || same_divergence(known.divergence, wanted.divergence)))) {
    return;
  }
  Scope all_rows;
  all_rows.typical = wanted.typical;
  Pass whole{all_rows, pass.design, pass.response, pass.family, pass.range, pass.runtime, memo};
  memo.kinds.assign(pass.design.rows, RowKind::settled);
  set_aside_rows(whole, wanted.recession);
  whole.uses_kinds = true;
  if (by_divergence) find_diverging_rows(whole, wanted.divergence);
  memo.classified_for = wanted;
  if (!by_divergence) memo.classified_for.divergence = {};
}

}  // namespace keenglm

#endif
