// A block of rows as a pass sees them: which take part, their eta, and the family's terms.
#ifndef KEENGLM_CORE_PASS_ROW_STATE_H
#define KEENGLM_CORE_PASS_ROW_STATE_H

#include <algorithm>
#include <cstring>

#include "core/design/row_block.h"
#include "core/pass/pass.h"

namespace keenglm {

class RowState {
 public:
  // NOLINTNEXTLINE(*-member-init): `terms` is written before it is read
  explicit RowState(const Pass& pass) : x(pass.design, pass.kernels()), pass_(pass) {
    for (const RowKind kind : {RowKind::settled, RowKind::diverging, RowKind::set_aside})
      is_counted_.at(static_cast<int>(kind)) = is_in_scope(kind) ? 1 : 0;
  }

  // Rows outside the scope get a prior weight of 0. Returns false, and leaves the design unread, if
  // all of them are outside. See RowBlock::load() for `prefetch`.
  bool load(RowRange range, bool prefetch = true) {
    if (!load_response(range)) return false;
    x.load(range, prefetch);
    return true;
  }

  bool load_response(RowRange range) {
    const Response& response = pass_.response;
    const bool resized = range.count != range_.count;
    range_ = range;
    // In most blocks the rows are all of one kind, and need not be looked at one by one.
    const bool uniform =
        !pass_.uses_kinds || std::memcmp(kinds(), kinds() + 1, range.count - 1) == 0;
    if (pass_.uses_kinds && (uniform ? multiplier(0) == 0 : !has_row_in_scope())) {
      range_.count = -1;
      return false;
    }
    const auto load = [&](const NumericView& view, double absent, RowValues& out) {
      view.load(pass_.kernels(), range, absent, out.data(), 0, pass_.design.lead(range));
    };
    load(response.y, 0, y);
    if (resized || masked_ || response.prior.present()) load(response.prior, 1, prior);
    if (response.offset.present()) load(response.offset, 0, offset);
    masked_ = false;
    if (!uniform) keep([&](int i) { return multiplier(i); });
    if (pass_.rows.subset == Subset::positive) keep([&](int i) { return y[i] > 0; });
    return true;
  }

  // An empty `raw_beta` is 0.
  void predict(const Vector& raw_beta) {
    eta = offset;
    if (raw_beta.size() > 0) x.add_product(raw_beta.data(), eta.data());
  }

  // Sets eta as classical IRLS does at its start: from the user's values, or from the response.
  void predict_from_response() {
    if (pass_.response.starting_eta.present()) {
      pass_.response.starting_eta.load(pass_.kernels(), range_, 0, eta.data());
      return;
    }
    // Counts and proportions repeat, so recent starting values are cached, by the response's whole
    // part modulo the size of the cache.
    for (int i = 0; i < count(); ++i) {
      Start& start =
          starts_[std::abs(y[i]) < 1e9 ? static_cast<int>(y[i]) & (known_starts - 1) : 0];
      if (start.y != y[i] || start.prior != prior[i])
        start = {y[i], prior[i],
                 pass_.family.starting_eta(y[i], prior[i], pass_.rows.typical.mean)};
      eta[i] = start.eta;
    }
  }

  void evaluate() { pass_.family.row_terms(range_, eta.data(), y.data(), prior.data(), terms); }

  int count() const { return range_.count; }
  RowKind* kinds() const { return pass_.memo.kinds.data() + range_.first; }
  double recession_sign(int i) const {
    return pass_.rows.subset == Subset::positive ? 1 : pass_.range.recession_sign(y[i]);
  }

  RowValues y;
  RowValues prior;
  RowValues offset;
  RowValues eta;
  RowTerms terms;
  RowBlock x;

 private:
  struct Start {
    double y = not_a_number;
    double prior = 0;
    double eta = 0;
  };
  static constexpr int known_starts = 64;

  bool is_in_scope(RowKind kind) const {
    switch (pass_.rows.subset) {
      case Subset::set_aside:
        return kind == RowKind::set_aside;
      case Subset::diverging:
        return kind == RowKind::diverging;
      case Subset::settled:
        return kind == RowKind::settled;
      default:
        return kind != RowKind::set_aside;
    }
  }

  double multiplier(int i) const { return is_counted_[static_cast<int>(kinds()[i])]; }

  bool has_row_in_scope() const {
    return std::any_of(kinds(), kinds() + count(), [&](RowKind kind) { return is_in_scope(kind); });
  }

  template <class Predicate>
  void keep(Predicate&& is_kept) {
    for (int i = 0; i < count(); ++i) prior[i] *= static_cast<double>(is_kept(i));
    masked_ = true;
  }

  const Pass& pass_;
  RowRange range_{0, -1};
  std::array<double, 3> is_counted_{};  // for each kind of row, 1 if it is in scope
  bool masked_ = false;
  std::array<Start, known_starts> starts_;
};

// For passes that write each row's result in place: calls visit(state) on each block in scope.
template <class Visit>
void visit_rows(const Pass& pass, Visit&& visit) {
  for_each_block(pass.runtime, pass.plan(pass.design.shape.score_cost), [&] {
    return [&, state = RowState(pass)](RowRange range) mutable {
      if (state.load(range)) visit(state);
    };
  });
}

// A family that is written in R computes its terms for all the rows in one call, before the pass.
// `predict` sets a state's eta.
template <class Predict>
void prepare_family(const Pass& pass, bool with_observed, Predict&& predict) {
  if (!pass.family.needs_all_rows()) return;
  Vector eta = Vector::Constant(pass.design.rows, pass.rows.typical.eta);
  const bool skips_set_aside = pass.uses_kinds && pass.rows.subset != Subset::set_aside;
  Scope all_rows;
  all_rows.typical = pass.rows.typical;
  const Pass whole{all_rows,   pass.design,  pass.response, pass.family,
                   pass.range, pass.runtime, pass.memo};
  visit_rows(whole, [&](RowState& state) {
    predict(state);
    for (int i = 0; i < state.count(); ++i) {
      if (!skips_set_aside || state.kinds()[i] != RowKind::set_aside)
        eta[state.x.range().first + i] = state.eta[i];
    }
  });
  pass.family.prepare(eta, with_observed);
}

}  // namespace keenglm

#endif
