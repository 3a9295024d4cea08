// A block of rows as each of a request's probes sees it. Rows that are held out get no weight.
#ifndef KEENGLM_CORE_PASS_PROBE_ROWS_H
#define KEENGLM_CORE_PASS_PROBE_ROWS_H

#include <algorithm>
#include <array>
#include <vector>

#include "core/pass/probes.h"
#include "core/pass/row_state.h"

namespace keenglm {

class ProbeRows {
 public:
  ProbeRows(const Pass& pass, const Folds& folds)
      : state(pass),
        pass_(pass),
        folds_(folds),
        traits_(pass.family.traits()),
        last_in_fold_(folds.count) {}

  void load(RowRange range) {
    state.load(range);
    if (folds_.count > 0) link_folds(range);
  }

  // Sets score() and, if the probe has a curvature, weight(), from the state's eta.
  void evaluate(const Probe& probe, ProbeTotals& totals) {
    probe.is_of_moments() ? use_prior_weights(totals) : state.evaluate();
    RowTerms& terms = state.terms;
    // Newton's curvature suits a convex deviance, but must stay positive where a row has none.
    if (probe.with_curvature && !probe.is_of_moments() && traits_.convex && !traits_.canonical)
      view(terms.expected) = view(terms.observed).max(least_share * view(terms.expected));
    const bool clips = traits_.clips_zeros && !probe.is_of_moments();
    for (int i = probe.fold == none ? -1 : last_in_fold_[probe.fold]; i >= 0; i = previous_[i]) {
      totals.held_out += terms.deviance[i] - (clips ? clipped(i) : 0);
      terms.deviance[i] = terms.score[i] = terms.expected[i] = 0;
    }
    totals.deviance += view(terms.deviance).sum();
    for (int i = 0; clips && i < state.count(); ++i) totals.clipping -= clipped(i);
  }

  const double* score() const { return state.terms.score; }
  const double* weight() const { return state.terms.expected; }

  RowState state;

 private:
  static constexpr double least_share = 1e-3;

  RowValues::View view(double* values) const { return {values, state.x.range().padded()}; }

  double clipped(int i) const {
    return state.y[i] == 0 ? std::min(state.terms.deviance[i], 2 * state.prior[i]) : 0;
  }

  void use_prior_weights(ProbeTotals& totals) {
    RowTerms& terms = state.terms;
    view(terms.deviance) = view(terms.score) = view(terms.expected) = view(state.prior.data());
    for (int i = 0; i < state.count(); ++i) {
      if (state.prior[i] > 0 && state.recession_sign(i) == 0) ++totals.interior_rows;
    }
  }

  // The fold of a run's first row, by the mixing function of SplitMix64 (Steele and others, 2014).
  Index first_dealt(Index run) const {
    auto bits = (static_cast<std::uint64_t>(folds_.seed) << 32U) + static_cast<std::uint64_t>(run);
    bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9ULL;
    bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111ebULL;
    return static_cast<Index>((bits >> 32U) * static_cast<std::uint64_t>(folds_.count) >> 32U);
  }

  // Chains each fold's rows, so that a probe visits only its own.
  void link_folds(RowRange range) {
    std::fill(last_in_fold_.begin(), last_in_fold_.end(), -1);
    const auto link = [&](int i, Index fold) {
      previous_[i] = std::exchange(last_in_fold_[fold], i);
    };
    if (const NumericView& named = pass_.response.fold; named.present()) {
      for (int i = 0; i < range.count; ++i)
        link(i, std::clamp<Index>(static_cast<Index>(named[range.first + i]), 1, folds_.count) - 1);
      return;
    }
    const Index first = pass_.response.first_row + range.first;
    Index run = first / folds_.count;
    Index place = first % folds_.count;
    for (int i = 0; i < range.count; ++run, place = 0) {
      for (const Index dealt = first_dealt(run); place < folds_.count && i < range.count;
           ++place, ++i)
        link(i, dealt + place - (dealt + place < folds_.count ? 0 : folds_.count));
    }
  }

  const Pass& pass_;
  Folds folds_;
  FamilyTraits traits_;
  std::vector<int> last_in_fold_;
  std::array<int, block_rows> previous_{};
};

}  // namespace keenglm

#endif
