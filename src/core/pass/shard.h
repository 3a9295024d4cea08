// Rows that are in this process's memory: all of a data set, or one chunk of it.
#ifndef KEENGLM_CORE_PASS_SHARD_H
#define KEENGLM_CORE_PASS_SHARD_H

#include <algorithm>
#include <utility>

#include "core/design/builder.h"
#include "core/pass/probe_pass.h"
#include "core/pass/residual_pass.h"
#include "core/pass/sums_pass.h"
#include "core/pass/survey_pass.h"

namespace keenglm {

// Where to write each row's results.
struct RowOutputs {
  double* eta;
  double* mean;
  double* residual;
  double* weight;
  double* prior;  // may be null
};

class Shard final : public Source {
 public:
  Shard(Design design, const Response& response, Family& family, const Runtime& runtime)
      : design_(std::move(design)),
        null_design_(build_design({design_.rows, true, {}, {}, {}})),
        response_(response),
        family_(family),
        range_(family),
        runtime_(runtime) {}

  const Shape& shape() const { return design_.shape; }

  Totals answer(const Request& request) override {
    const Pass pass = start_pass(request);
    Totals totals;
    if (request.task == Task::survey) {
      totals.survey = run_survey(pass);
    } else if (request.task == Task::exact_residual) {
      totals.sums = run_exact_residual(pass);
    } else if (request.is_probe()) {
      totals.findings = run_probe(pass);
    } else {
      totals.sums = run_sums(pass);
    }
    return totals;
  }

  void write_rows(const Vector& beta, const RowOutputs& out) {
    Request request;
    request.task = Task::deviance;
    request.beta = beta;
    const Pass pass = start_pass(request);
    // As in glm(), a fitted value never quite reaches an end that lies at infinity.
    const double floor = range_.ends()[0].is_at_infinity() ? 1e-300 : -infinity;
    const double ceiling = range_.separable_response(1) == 1 ? 1 - machine_epsilon : infinity;
    visit_rows(pass, [&](RowState& state, RowRange range) {
      state.load(range);
      const auto block = [&](double* values) { return Eigen::Map<Vector>(values, range.count); };
      block(out.eta + range.first) = block(state.eta.data());
      block(out.residual + range.first) = block(state.terms.residual);
      block(out.weight + range.first) = block(state.terms.expected);
      if (out.prior != nullptr) block(out.prior + range.first) = block(state.prior.data());
      for (int i = 0; i < range.count; ++i) {
        out.mean[range.first + i] = std::min(std::max(state.terms.mean[i], floor), ceiling);
      }
    });
  }

 private:
  template <class Visit>
  void visit_rows(const Pass& pass, Visit&& visit) const {
    for_each_block(runtime_, pass.plan(pass.design.shape.score_cost), [&] {
      return [&, state = RowState(pass)](RowRange range) mutable { visit(state, range); };
    });
  }

  Pass start_pass(const Request& request) {
    Pass pass{request,   request.intercept_only ? null_design_ : design_,
              response_, family_,
              range_,    runtime_,
              {},        {},
              {}};
    pass.map_to_raw_columns();
    if (family_.needs_all_rows() && pass.needs_terms()) {
      Vector eta(design_.rows);
      visit_rows(pass, [&](RowState& state, RowRange range) {
        state.load_predictor(range);
        std::copy_n(state.eta.data(), range.count, eta.data() + range.first);
      });
      family_.prepare(eta, request.curvature == Curvature::observed ||
                               request.curvature == Curvature::tempered);
    }
    return pass;
  }

  Design design_;
  Design null_design_;
  Response response_;
  Family& family_;
  Range range_;
  const Runtime& runtime_;
};

}  // namespace keenglm

#endif
