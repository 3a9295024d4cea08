// The main pass over the rows. For one block at a time, while it is in the cache, it computes eta,
// the family's terms, the score and the curvature.
#ifndef KEENGLM_CORE_PASS_SUMS_PASS_H
#define KEENGLM_CORE_PASS_SUMS_PASS_H

#include <algorithm>
#include <utility>

#include "core/design/cross_products.h"
#include "core/pass/requests.h"
#include "core/pass/working_rows.h"

namespace keenglm {

inline bool wants_triangle(const SumsRequest& request) {
  return request.triangular && request.curvature != Curvature::none;
}

inline bool wants_information(const SumsRequest& request) {
  return !request.triangular && request.curvature != Curvature::none;
}

class SumsWorker {
 public:
  // Unless `kept_weights` is null, each row's working weight is written there.
  SumsWorker(const Linearised& shared, const SumsRequest& request, double* kept_weights)
      : pass_(shared.pass),
        request_(request),
        clips_zeros_(pass_.family.traits().clips_zeros),
        kept_weights_(kept_weights),
        rows_(shared),
        products_(pass_.design, pass_.kernels(), wants_information(request),
                  request.single_precision),
        expanded_(wants_triangle(request) ? pass_.design.shape.columns : 0) {}

  void add(RowRange range) {
    const bool in_scope = rows_.load(range, !wants_information(request_), [&] { add_terms(); });
    if (kept_weights_ != nullptr)
      keep_weights(in_scope ? rows_.weight : nullptr, range, kept_weights_);
    if (!in_scope) return;
    const double* weight = rows_.weight;
    products_.add(rows_.state.x, rows_.state.terms.score, weight,
                  range.first + request_.rows.stride * block_rows);
    if (!wants_triangle(request_)) return;
    add_weighted_rows(1, sums_.triangle);
    if (std::any_of(weight, weight + range.count, [](double w) { return w < 0; }))
      add_weighted_rows(-1, sums_.negative_triangle);
  }

  void move_sums_to(Sums& sums, CrossProducts& products) {
    sums_.exact_rows = std::exchange(rows_.exact_rows, 0);
    sums.merge(sums_, pass_.kernels());
    sums_ = Sums();
    products_.move_sums_to(products);
  }

 private:
  void add_terms() {
    const RowState& state = rows_.state;
    merge_terms(
        pass_.kernels().sum_terms(state.terms, state.eta.data(), state.y.data(), state.prior.data(),
                                  rows_.weight, pass_.range.separable_response(0),
                                  pass_.range.separable_response(1), state.x.range().padded()),
        sums_);
    for (int i = 0; clips_zeros_ && i < state.count(); ++i) {
      if (state.y[i] == 0) sums_.clipping -= std::min(state.terms.deviance[i], 2 * state.prior[i]);
    }
  }

  // Adds to a QR factor the rows whose weight has this sign, each times the root of its weight.
  void add_weighted_rows(double sign, Matrix& triangle) {
    const Index columns = pass_.design.shape.columns;
    const int rows = rows_.state.x.range().padded();
    RowValues root;
    Eigen::Map<Vector>(root.data(), rows) =
        (sign * Eigen::Map<const Vector>(rows_.weight, rows)).cwiseMax(0).cwiseSqrt();
    rows_.state.x.expand(expanded_);
    for (Index j = 0; j < columns; ++j)
      pass_.kernels().multiply(expanded_.column(j), root.data(), rows, expanded_.column(j));
    if (triangle.size() == 0) triangle.setZero(columns, columns);
    pass_.kernels().update_triangle(expanded_.column(0), static_cast<int>(columns), rows,
                                    triangle.data());
  }

  const Pass& pass_;
  const SumsRequest& request_;
  bool clips_zeros_;
  double* kept_weights_;
  WorkingRows rows_;
  CrossProducts products_;
  ColumnBlock expanded_;
  Sums sums_;
};

inline Sums run(const Pass& pass, const SumsRequest& request) {
  const Shape& shape = pass.design.shape;
  const Linearised shared(pass, request);
  CrossProducts products(pass.design, pass.kernels(), wants_information(request));
  double row_cost =
      shape.score_cost + (request.curvature != Curvature::none ? shape.information_cost : 0);
  Index merged_size = products.size();
  if (wants_triangle(request)) {
    row_cost += square(static_cast<double>(shape.columns)) / 6;
    merged_size += shape.columns * shape.columns * shape.columns / 6;
  }
  // The weights are kept if the products between large factors will be asked for next.
  double* kept_weights =
      wants_information(request) && shape.crossed_count > 0 ? start_weights(pass) : nullptr;
  Sums sums;
  sweep_rows(
      pass.runtime, pass.plan(row_cost, merged_size),
      [&] { return SumsWorker(shared, request, kept_weights); },
      [&](SumsWorker& worker) { worker.move_sums_to(sums, products); });
  if (kept_weights != nullptr) pass.memo.weights_stamp = request.stamp;
  sums.score = products.score();
  if (wants_information(request)) sums.information = products.information();
  if (wants_triangle(request) && sums.triangle.size() == 0)
    sums.triangle.setZero(shape.columns, shape.columns);
  return sums;
}

}  // namespace keenglm

#endif
