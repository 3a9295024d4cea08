// A block of rows in a cross-validation. The rows of the held-out fold are scored, and then get no
// weight in the fit.
#ifndef KEENGLM_CORE_PASS_PATH_ROWS_H
#define KEENGLM_CORE_PASS_PATH_ROWS_H

#include <algorithm>
#include <array>
#include <utility>
#include <vector>

#include "core/pass/path_requests.h"
#include "core/pass/row_state.h"

namespace keenglm {

class PathRows {
 public:
  PathRows(const Pass& pass, const Folds& folds)
      : state(pass),
        pass_(pass),
        folds_(folds),
        traits_(pass.family.traits()),
        last_in_fold_(folds.count) {}

  void load(RowRange range) {
    state.load(range);
    if (folds_.count > 0) link_folds(range);
  }

  // Sets score() and weight() to the prior weights of the training rows.
  void use_prior_weights(Index fold, PathTotals& totals) {
    RowTerms& terms = state.terms;
    view(terms.deviance) = view(terms.score) = view(terms.expected) = view(state.prior.data());
    for (int i = 0; i < state.count(); ++i) {
      if (state.prior[i] > 0 && state.recession_sign(i) == 0) ++totals.interior_rows;
    }
    for (int i = last_in(fold); i >= 0; i = previous_[i]) {
      totals.held_out.weight += state.prior[i];
      hold_out(i);
    }
    totals.deviance += view(terms.deviance).sum();
  }

  // Sets score() and weight() from the state's eta. `movement` is null, or has a value for each
  // row: see PathQuery::direction.
  void evaluate(Index fold, const double* movement, Weighting weighting, PathTotals& totals) {
    state.evaluate();
    RowTerms& terms = state.terms;
    if ((traits_.convex || weighting.observed) && !traits_.canonical)
      view(terms.expected) = view(terms.observed).max(least_weight_ratio * view(terms.expected));
    if (movement != nullptr) std::copy_n(movement, state.count(), moves_.data());
    if (weighting.pushes_exact_rows) push_exact_rows();
    for (int i = last_in(fold); i >= 0; i = previous_[i]) {
      const double adverse = movement == nullptr ? 0 : adverse_move(i);
      if (adverse < -1) {
        terms.deviance[i] = 0;
        terms.mean[i] = state.y[i];
      }
      if (state.prior[i] > 0 && adverse <= 1) score_held_out(i, totals.held_out);
      hold_out(i);
    }
    totals.deviance += view(terms.deviance).sum();
    for (int i = 0; traits_.clips_zeros && i < state.count(); ++i) totals.clipping -= clipped(i);
    if (movement != nullptr) add_moves(fold, totals);
  }

  const double* score() const { return state.terms.score; }
  const double* weight() const { return state.terms.expected; }

  RowState state;

 private:
  // A convex deviance gets Newton's method, with the observed weights. Those are 0 in some rows, as
  // for a Tweedie zero, so they are kept above this fraction of the expected ones.
  static constexpr double least_weight_ratio = 1e-3;

  RowValues::View view(double* values) const { return {values, state.x.range().padded()}; }

  // The part of a row's deviance that is minimised but not reported: see FamilyTraits::clips_zeros.
  double clipped(int i) const {
    return state.y[i] == 0 ? std::min(state.terms.deviance[i], 2 * state.prior[i]) : 0;
  }

  // A response inside its range is fitted worse by a long move either way.
  double adverse_move(int i) const {
    const double sign = state.recession_sign(i);
    return sign == 0 ? std::abs(moves_[i]) : -sign * moves_[i];
  }

  void add_moves(Index fold, PathTotals& totals) const {
    for (int i = 0; i < state.count(); ++i) {
      if (state.prior[i] == 0) continue;
      totals.largest_move = std::max(totals.largest_move, std::abs(moves_[i]));
      totals.largest_adverse_move = std::max(totals.largest_adverse_move, adverse_move(i));
      totals.exact_rows += static_cast<double>(is_exact(i));
    }
    // A held-out row has no score, but is not fitted exactly.
    for (int i = last_in(fold); i >= 0; i = previous_[i])
      totals.exact_rows -= static_cast<double>(is_exact(i));
  }

  // At the default tolerance, the iterations stop when separated rows have about this score.
  double least_score(int i) const {
    return 1e-8 * std::min(pass_.rows.typical.weight, 1.0) * state.prior[i];
  }

  bool is_exact(int i) const {
    return std::abs(state.terms.score[i]) < least_score(i) && state.recession_sign(i) != 0;
  }

  // The pushes vary between 1 and 2, so that they do not cancel in a held-out row, as they would in
  // one that has both a level with only events and a level with none. Each falls off exponentially
  // with the row's move, as a separated row's own score would.
  void push_exact_rows() {
    for (int i = 0; i < state.count(); ++i) {
      if (!is_exact(i)) continue;
      const Index row = pass_.response.first_row + state.x.range().first + i;
      state.terms.expected[i] = least_score(i) * std::exp(std::min(adverse_move(i), 5.0));
      state.terms.score[i] =
          state.terms.expected[i] * state.recession_sign(i) * (1 + FixedRandom(row)());
    }
  }

  void hold_out(int i) {
    state.terms.deviance[i] = state.terms.score[i] = state.terms.expected[i] = moves_[i] = 0;
  }

  void score_held_out(int i, HeldOut& sums) const {
    const double weight = state.prior[i];
    const double y = state.y[i];
    const double mean = state.terms.mean[i];
    sums.weight += weight;
    sums.deviance += state.terms.deviance[i] - (traits_.clips_zeros ? clipped(i) : 0);
    switch (folds_.measure) {
      case Measure::squared_error:
        sums.loss += weight * square(y - mean);
        break;
      case Measure::absolute_error:
        sums.loss += weight * std::abs(y - mean);
        break;
      case Measure::misclassification:
        sums.loss += weight * (mean > 0.5 ? 1 - y : y);
        break;
      case Measure::auc:
        sums.rows.push_back({mean, y, weight});
        break;
      case Measure::deviance:
        break;
    }
  }

  int last_in(Index fold) const { return fold == none ? -1 : last_in_fold_[fold]; }

  // The fold of a run's first row, by the mixing function of SplitMix64 (Steele and others, 2014).
  Index first_dealt(Index run) const {
    auto bits = (static_cast<std::uint64_t>(folds_.seed) << 32U) + static_cast<std::uint64_t>(run);
    bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9ULL;
    bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111ebULL;
    return static_cast<Index>((bits >> 32U) * static_cast<std::uint64_t>(folds_.count) >> 32U);
  }

  // Makes a linked list of each fold's rows in the block, so that a query visits only its own.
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

  RowValues moves_;
  const Pass& pass_;
  Folds folds_;
  FamilyTraits traits_;
  std::vector<int> last_in_fold_;
  std::array<int, block_rows> previous_{};
};

}  // namespace keenglm

#endif
