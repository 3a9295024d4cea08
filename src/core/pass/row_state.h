// A block of rows as a request sees them: which take part, their eta, and the family's terms.
#ifndef KEENGLM_CORE_PASS_ROW_STATE_H
#define KEENGLM_CORE_PASS_ROW_STATE_H

#include <vector>

#include "core/design/row_block.h"
#include "core/family/family.h"
#include "core/pass/request.h"

namespace keenglm {

// The per-row inputs beside the design. All but `y` may be absent.
struct Response {
  NumericView y;
  NumericView prior;
  NumericView offset;
  NumericView trials;
  NumericView starting_eta;
  Index first_row = 0;  // the number of rows in earlier chunks
};

// What the threads of one pass share.
struct Pass {
  const Request& request;
  const Design& design;
  const Response& response;
  const Family& family;
  const Range& range;
  const Runtime& runtime;
  Vector raw_beta;
  Vector raw_suspect_step;
  std::vector<Vector> raw_separating;
  bool beta_is_zero = false;

  Vector raw(const Vector& beta) const {
    return beta.size() == 0 ? Vector::Zero(design.raw_count()) : design.map.times(beta);
  }

  void map_to_raw_columns() {
    raw_beta = raw(request.beta);
    beta_is_zero = raw_beta.isZero(0);
    if (splits_suspects()) raw_suspect_step = raw(request.suspect_step);
    for (Index k = 0; k < request.separating.cols(); ++k) {
      raw_separating.push_back(raw(request.separating.col(k)));
    }
  }

  bool splits_suspects() const {
    return request.rows == Rows::suspects || request.rows == Rows::unsuspected;
  }

  bool needs_terms() const { return request.sums_family_terms() || splits_suspects(); }

  RowPlan plan(double row_cost, Index merged_size = 0) const {
    return {design.rows, least_part_rows(row_cost, merged_size), request.stride};
  }
};

class RowState {
 public:
  // NOLINTNEXTLINE(*-member-init): `terms` is written before it is read
  explicit RowState(const Pass& pass) : x(pass.design, *pass.runtime.kernels), pass_(pass) {}

  // Rows that the request leaves out get a prior weight of 0.
  void load(RowRange range) {
    load_predictor(range);
    if (!pass_.raw_separating.empty() || pass_.request.rows == Rows::set_aside) set_aside();
    if (pass_.needs_terms())
      pass_.family.row_terms(range, eta.data(), y.data(), prior.data(), terms);
    if (pass_.splits_suspects()) split_suspects();
    if (pass_.request.rows == Rows::positive) keep([&](int i) { return y[i] > 0; });
  }

  void load_predictor(RowRange range) {
    const Response& response = pass_.response;
    const Kernels& kernels = x.kernels();
    const bool resized = range.count != x.range().count;
    x.load(range, pass_.request.curvature == Curvature::none || pass_.request.triangular);
    response.y.load(kernels, range, 0, y.data());
    if (resized || masked_ || response.prior.present())
      response.prior.load(kernels, range, 1, prior.data());
    if (response.offset.present()) response.offset.load(kernels, range, 0, offset.data());
    masked_ = false;
    if (pass_.request.task == Task::from_response) {
      load_starting_eta(range);
    } else {
      eta = offset;
      if (!pass_.beta_is_zero) x.add_product(pass_.raw_beta, eta.data());
    }
  }

  bool is_empty() { return masked_ && prior.head(count()).maxCoeff() == 0; }
  int count() const { return x.range().count; }
  double pull(int i) const {
    return pass_.request.rows == Rows::positive ? 1 : pass_.range.pull(y[i]);
  }

  RowValues y;
  RowValues prior;
  RowValues offset;
  RowValues eta;
  RowTerms terms;
  RowBlock x;

 private:
  template <class Predicate>
  void keep(Predicate&& is_kept) {
    for (int i = 0; i < count(); ++i) prior[i] = is_kept(i) ? prior[i] : 0;
    masked_ = true;
  }

  void load_starting_eta(RowRange range) {
    if (pass_.response.starting_eta.present()) {
      pass_.response.starting_eta.load(x.kernels(), range, 0, eta.data());
      return;
    }
    for (int i = 0; i < range.count; ++i) {
      const bool repeated = i > 0 && y[i] == y[i - 1] && prior[i] == prior[i - 1];
      eta[i] = repeated ? eta[i - 1]
                        : pass_.family.starting_eta(y[i], prior[i], pass_.request.typical.mean);
    }
  }

  void set_aside() {
    std::array<bool, block_rows> separated{};
    bool any_moves = false;
    RowValues movement;
    for (const Vector& direction : pass_.raw_separating) {
      x.product(direction, movement);
      if (movement.head(count()).abs().maxCoeff() <= 1) continue;
      any_moves = true;
      for (int i = 0; i < count(); ++i) {
        if (std::abs(movement[i]) > 1 && pass_.range.pull(y[i]) * movement[i] > 0)
          separated[i] = true;
      }
    }
    const bool wanted = pass_.request.rows == Rows::set_aside;
    if (any_moves) {
      keep([&](int i) { return separated[i] == wanted; });
    } else if (wanted) {
      prior = RowValues();
      masked_ = true;
    }
  }

  // A Newton step moves a separated row by about its whole working residual, and others by little.
  void split_suspects() {
    constexpr double telling_share = 0.05;
    RowValues movement;
    x.product(pass_.raw_suspect_step, movement);
    const bool wanted = pass_.request.rows == Rows::suspects;
    keep([&](int i) {
      const double residual = terms.residual[i];
      const bool moving = movement[i] * residual > telling_share * residual * residual;
      const bool close =
          terms.score[i] == 0 || terms.score[i] * residual <= pass_.request.suspect_pearson;
      return ((moving || close) && pull(i) != 0) == wanted;
    });
  }

  const Pass& pass_;
  bool masked_ = false;
};

}  // namespace keenglm

#endif
