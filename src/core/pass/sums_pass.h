// The fused pass: eta, the family's terms, the score and the curvature, one block at a time.
#ifndef KEENGLM_CORE_PASS_SUMS_PASS_H
#define KEENGLM_CORE_PASS_SUMS_PASS_H

#include <algorithm>
#include <optional>

#include "core/design/cross_products.h"
#include "core/design/row_variance.h"
#include "core/pass/row_state.h"
#include "core/pass/totals.h"

namespace keenglm {

class SumsWorker {
 public:
  SumsWorker(const Pass& pass, const Covariance& raw_covariance)
      : pass_(pass),
        request_(pass.request),
        kernels_(*pass.runtime.kernels),
        state_(pass),
        products_(make_products(pass)),
        expanded_(wants_triangle(pass) ? pass.design.shape.columns : 0) {
    if (request_.task == Task::bias_reduction) variance_.emplace(pass.design, raw_covariance);
  }

  static bool wants_triangle(const Pass& pass) {
    return pass.request.triangular && pass.request.curvature != Curvature::none;
  }

  static CrossProducts make_products(const Pass& pass) {
    return {pass.design, *pass.runtime.kernels,
            !pass.request.triangular && pass.request.curvature != Curvature::none};
  }

  void add(RowRange range) {
    state_.load(range);
    if (state_.is_empty() && !wants_triangle(pass_)) return;
    double* weight = request_.sums_family_terms() ? add_family_terms() : use_prior_weights();
    products_.add(state_.x, state_.terms.score, weight, range.first + request_.stride * block_rows);
    if (!wants_triangle(pass_)) return;
    absorb_weighted(weight, 1, sums_.triangle);
    if (std::any_of(weight, weight + range.count, [](double w) { return w < 0; })) {
      absorb_weighted(weight, -1, sums_.negative_triangle);
    }
  }

  void pour_into(Sums& sums, CrossProducts& products) {
    sums.merge(sums_, kernels_);
    sums_ = Sums();
    products_.pour_into(products);
  }

 private:
  // Returns the weights of the curvature.
  double* add_family_terms() {
    RowTerms& terms = state_.terms;
    const bool tempered = request_.curvature == Curvature::tempered;
    double* weight =
        tempered || request_.curvature == Curvature::observed ? terms.observed : terms.expected;
    if (pass_.range.has_wall()) bound_weights_near_walls();
    if (tempered) temper_weights();
    merge_terms(kernels_.sum_terms(terms, state_.eta.data(), state_.y.data(), state_.prior.data(),
                                   weight, pass_.range.separable_response(0),
                                   pass_.range.separable_response(1), state_.x.range().padded()),
                sums_);
    if (request_.task == Task::from_response) {
      for (int i = 0; i < state_.count(); ++i) {
        if (state_.prior[i] > 0) terms.score[i] += weight[i] * (state_.eta[i] - state_.offset[i]);
      }
    }
    if (variance_) adjust_for_bias(weight);
    return weight;
  }

  double* use_prior_weights() {
    double* score = state_.terms.score;
    RowValues& prior = state_.prior;
    Eigen::Map<Eigen::ArrayXd> scores(score, block_rows);
    scores = prior.head(block_rows);
    // A row with no weight may have an infinite offset.
    if (request_.task == Task::from_level)
      scores *= (scores > 0).select(request_.typical.eta - state_.offset.head(block_rows), 0);
    for (int i = 0; request_.task == Task::pulls && i < state_.count(); ++i) {
      if (prior[i] > 0) score[i] = state_.pull(i);
    }
    return state_.prior.data();
  }

  // At a wall a row's expected curvature is infinite, and one that the wall attracts often has no
  // observed curvature at all. Neither suits a linear solver.
  void bound_weights_near_walls() {
    RowTerms& terms = state_.terms;
    const double touching = 1e-9 * std::abs(request_.typical.eta);
    for (int i = 0; i < state_.count(); ++i) {
      const bool attracted = pass_.range.is_drawn_to_wall(state_.y[i]);
      double& observed = terms.observed[i];
      if (!attracted && observed >= 0) continue;
      const double typical = request_.typical.weight * state_.prior[i];
      if (attracted) terms.expected[i] = std::min(terms.expected[i], 1e12 * typical);
      if (observed < 0 && pass_.range.distance_to_wall(state_.eta[i]) <= touching) {
        // A row held at a wall does not move, so its negative curvature need not count.
        observed = std::clamp(-observed, 1e3 * typical, 1e12 * typical);
      } else if (attracted && (std::abs(observed) <= 1e-9 * typical ||
                               request_.curvature == Curvature::tempered)) {
        observed = std::clamp(observed, 1e-3 * typical, 1e12 * typical);
      }
    }
  }

  void temper_weights() {
    RowTerms& terms = state_.terms;
    for (int i = 0; i < state_.count(); ++i) {
      if (pass_.range.is_drawn_to_wall(state_.y[i])) continue;
      terms.observed[i] = std::max(terms.observed[i], 0.1 * terms.expected[i]);
    }
  }

  // Firth's adjustment adds half the leverage times the link's bend to each score. For a
  // probability that is like extra trials, which the weight then counts too.
  void adjust_for_bias(double* weight) {
    RowValues variance;
    variance_->compute(state_.x, variance);
    const bool has_trials = pass_.range.ends()[1].mean == 1;
    for (int i = 0; i < state_.count(); ++i) {
      if (state_.prior[i] == 0) continue;
      const double leverage = std::min(variance[i] * state_.terms.expected[i], 1.0);
      state_.terms.score[i] += leverage * state_.terms.bend[i] / 2;
      if (has_trials) weight[i] *= 1 + leverage / state_.prior[i];
    }
  }

  void absorb_weighted(const double* weight, double sign, Matrix& triangle) {
    const Index columns = pass_.design.shape.columns;
    const int rows = state_.x.range().padded();
    RowValues root;
    Eigen::Map<Vector>(root.data(), rows) =
        (sign * Eigen::Map<const Vector>(weight, rows)).cwiseMax(0).cwiseSqrt();
    state_.x.expand(expanded_);
    for (Index j = 0; j < columns; ++j) {
      kernels_.multiply(expanded_.column(j), root.data(), rows, expanded_.column(j));
    }
    if (triangle.size() == 0) triangle.setZero(columns, columns);
    kernels_.absorb_rows(expanded_.column(0), static_cast<int>(columns), rows, triangle.data());
  }

  const Pass& pass_;
  const Request& request_;
  const Kernels& kernels_;
  RowState state_;
  CrossProducts products_;
  ColumnBlock expanded_;
  std::optional<RowVariance> variance_;
  Sums sums_;
};

inline Sums run_sums(const Pass& pass) {
  const Request& request = pass.request;
  const Shape& shape = pass.design.shape;
  const bool with_curvature = request.curvature != Curvature::none;
  const Covariance raw_covariance = request.task == Task::bias_reduction
                                        ? for_raw_columns(pass.design, request.covariance)
                                        : Covariance{};
  CrossProducts products = SumsWorker::make_products(pass);
  double row_cost = shape.score_cost + (with_curvature ? shape.information_cost : 0);
  Index merged_size = products.size();
  if (SumsWorker::wants_triangle(pass)) {
    row_cost += square(static_cast<double>(shape.columns)) / 6;
    merged_size += shape.columns * shape.columns * shape.columns / 6;
  }
  Sums sums;
  sweep_rows(
      pass.runtime, pass.plan(row_cost, merged_size),
      [&] { return SumsWorker(pass, raw_covariance); },
      [&](SumsWorker& worker) { worker.pour_into(sums, products); });
  sums.score = products.score();
  if (with_curvature && !request.triangular) sums.information = products.information();
  return sums;
}

}  // namespace keenglm

#endif
