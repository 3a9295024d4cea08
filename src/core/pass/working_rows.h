// Each row's working weight and score, for the weighted least-squares problem that a request
// describes (see Linearisation in scope.h).
#ifndef KEENGLM_CORE_PASS_WORKING_ROWS_H
#define KEENGLM_CORE_PASS_WORKING_ROWS_H

#include <algorithm>
#include <optional>

#include "core/pass/row_state.h"
#include "core/pass/row_variance.h"

namespace keenglm {

// What all the threads of a pass need of that description, computed once.
struct Linearised {
  const Pass& pass;
  const Linearisation& at;
  Vector raw_beta;
  std::optional<RawCovariance> covariance;  // for leverages

  Linearised(const Pass& pass, const Linearisation& at) : pass(pass), at(at) {
    if (!at.beta.isZero(0)) raw_beta = pass.design.to_raw(at.beta);
    if (at.firth) covariance.emplace(pass.design, *at.firth);
    if (at.empirical.bread) covariance.emplace(pass.design, *at.empirical.bread);
    if (at.around != Around::constant)
      prepare_family(pass, wants_observed(), [&](RowState& state) { predict(state); });
  }

  bool wants_observed() const {
    return at.curvature == Curvature::observed || at.curvature == Curvature::tempered;
  }

  void predict(RowState& state) const {
    at.around == Around::response ? state.predict_from_response() : state.predict(raw_beta);
  }
};

class WorkingRows {
 public:
  explicit WorkingRows(const Linearised& shared)
      : state(shared.pass),
        shared_(shared),
        range_(shared.pass.range),
        typical_(shared.at.rows.typical) {
    if (shared.covariance) variance_.emplace(shared.pass.design, *shared.covariance);
  }

  // Returns false if no row of the block is in scope. summarise() is called while the terms are
  // still the family's own, before any adjustment of the scores.
  template <class Summarise>
  bool load(RowRange range, bool prefetch, Summarise&& summarise) {
    if (!state.load(range, prefetch)) return false;
    if (shared_.at.around == Around::constant) {
      use_prior_weights();
      return true;
    }
    shared_.predict(state);
    state.evaluate();
    weight = shared_.wants_observed() ? state.terms.observed : state.terms.expected;
    if (range_.has_boundary()) bound_weights_near_boundary();
    if (shared_.at.curvature == Curvature::tempered) temper_weights();
    summarise();
    if (shared_.at.around == Around::response) {
      for (int i = 0; i < state.count(); ++i) {
        if (state.prior[i] > 0)
          state.terms.score[i] += weight[i] * (state.eta[i] - state.offset[i]);
      }
    }
    if (shared_.at.firth) adjust_for_bias();
    if (shared_.at.curvature == Curvature::empirical) square_scores();
    return true;
  }

  RowState state;  // the scores are among its terms
  double* weight = nullptr;
  double exact_rows = 0;  // counts those whose empirical weight is lost to a leverage of 1

 private:
  // Limits for a row's weight near a boundary, as multiples of the typical weight. Between them a
  // curvature is neither singular, nor so large that QR loses the other rows to rounding.
  static constexpr double least_weight = 1e-3;
  static constexpr double most_weight = 1e12;
  // A distance or a curvature below this fraction of the typical one counts as 0.
  static constexpr double vanishing = 1e-9;
  // A tempered curvature lets a step be at most ten times as long as Fisher scoring's.
  static constexpr double tempered_fraction = 0.1;

  void use_prior_weights() {
    weight = state.prior.data();
    // A row with no weight may have an infinite offset.
    const auto prior = state.prior.head(block_rows);
    Eigen::Map<Eigen::ArrayXd>(state.terms.score, block_rows) =
        prior * (prior > 0).select(typical_.eta - state.offset.head(block_rows), 0);
  }

  // On a boundary a row's expected curvature is infinite. A row whose response lies on that
  // boundary often has an observed curvature of 0. A linear solver can use neither, so both are
  // limited.
  void bound_weights_near_boundary() {
    RowTerms& terms = state.terms;
    const bool tempered = shared_.at.curvature == Curvature::tempered;
    for (int i = 0; i < state.count(); ++i) {
      const bool attracted = range_.is_drawn_to_boundary(state.y[i]);
      double& observed = terms.observed[i];
      if (!attracted && observed >= 0) continue;
      const double typical = typical_.weight * state.prior[i];
      if (attracted) terms.expected[i] = std::min(terms.expected[i], most_weight * typical);
      if (observed < 0 &&
          range_.distance_to_boundary(state.eta[i]) <= vanishing * std::abs(typical_.eta)) {
        // A row held on a boundary does not move, so its negative curvature need not count.
        observed = std::clamp(-observed, typical / least_weight, most_weight * typical);
      } else if (attracted && (std::abs(observed) <= vanishing * typical || tempered)) {
        observed = std::clamp(observed, least_weight * typical, most_weight * typical);
      }
    }
  }

  void temper_weights() {
    RowTerms& terms = state.terms;
    for (int i = 0; i < state.count(); ++i) {
      if (range_.is_drawn_to_boundary(state.y[i])) continue;
      terms.observed[i] = std::max(terms.observed[i], tempered_fraction * terms.expected[i]);
    }
  }

  // Firth's adjustment adds h mu'' / (2 mu') to each row's score, where h is its leverage and the
  // derivatives are by eta (Kosmidis and Firth, 2009). For a probability that acts like h further
  // trials, so the weight counts them too.
  void adjust_for_bias() {
    RowValues variance;
    variance_->compute(state.x, variance);
    const bool has_trials = range_.ends()[1].mean == 1;
    for (int i = 0; i < state.count(); ++i) {
      if (state.prior[i] == 0) continue;
      const double leverage = std::min(variance[i] * state.terms.expected[i], 1.0);
      state.terms.score[i] += leverage * state.terms.slope_rate[i] / 2;
      if (has_trials) weight[i] *= 1 + leverage / state.prior[i];
    }
  }

  // Makes each row's weight its squared score, for the middle of a sandwich covariance. The weights
  // overwrite the observed curvature, which is not needed with them.
  void square_scores() {
    const Response& response = shared_.pass.response;
    const std::vector<double>& shares = shared_.at.empirical.shares;
    const RowRange range = state.x.range();
    RowValues factors;
    for (Index k = 0; k < length(shares); ++k) {
      const int* codes = response.clusters.at(k) + range.first;
      for (int i = 0; i < range.count; ++i) factors[i] += codes[i] == 0 ? shares[k] : 0;
    }
    if (shares.empty()) weigh_observations(factors);
    weight = state.terms.observed;
    for (int i = 0; i < range.count; ++i) weight[i] = factors[i] * square(state.terms.score[i]);
    std::fill(weight + range.count, weight + range.padded(), 0.0);
  }

  // A row with a frequency of f stands for f observations, each with 1 / f of its score and of its
  // leverage.
  void weigh_observations(RowValues& factors) {
    // A leverage from a cross-product may keep only half of its digits, so one this near to 1 is 1.
    constexpr double least_remainder = 1e-8;
    RowValues frequency;
    shared_.pass.response.frequency.load(shared_.pass.kernels(), state.x.range(), 1,
                                         frequency.data());
    for (int i = 0; i < state.count(); ++i) factors[i] = state.prior[i] > 0 ? 1 / frequency[i] : 0;
    if (!variance_) return;
    RowValues variance;
    variance_->compute(state.x, variance);
    for (int i = 0; i < state.count(); ++i) {
      const double remainder = 1 - variance[i] * state.terms.expected[i] * factors[i];
      if (remainder < least_remainder) {
        factors[i] = 0;
        ++exact_rows;
      } else {
        factors[i] /= shared_.at.empirical.leverage_power == 1 ? remainder : square(remainder);
      }
    }
  }

  const Linearised& shared_;
  const Range& range_;
  const Typical& typical_;
  std::optional<RowVariance> variance_;
};

// Room in the memo for the weights of a pass that is about to write them.
inline double* start_weights(const Pass& pass) {
  std::shared_ptr<Vector>& weights = pass.memo.weights;
  if (weights.use_count() != 1) {
    weights = std::make_shared<Vector>(large_vector<Vector>(pass.design.rows + row_multiple));
    weights->tail(row_multiple).setZero();
  }
  pass.memo.weights_stamp = none;
  return weights->data();
}

// `weight` is null for a block that is out of scope.
inline void keep_weights(const double* weight, RowRange range, double* kept) {
  weight == nullptr ? std::fill_n(kept + range.first, range.count, 0.0)
                    : std::copy_n(weight, range.count, kept + range.first);
}

// Every row's working weight, followed by zeros up to a whole vector.
inline const double* working_weights(const Pass& pass, const Linearisation& at) {
  if (pass.memo.weights_stamp == at.stamp && at.stamp != none) return pass.memo.weights->data();
  double* kept = start_weights(pass);
  const Linearised shared(pass, at);
  for_each_block(pass.runtime, pass.plan(pass.design.shape.score_cost), [&] {
    return [&, rows = WorkingRows(shared)](RowRange range) mutable {
      keep_weights(rows.load(range, true, [] {}) ? rows.weight : nullptr, range, kept);
    };
  });
  pass.memo.weights_stamp = at.stamp;
  return kept;
}

}  // namespace keenglm

#endif
