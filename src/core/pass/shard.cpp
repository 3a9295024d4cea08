#include "core/pass/shard.h"

#include <algorithm>
#include <utility>

#include "core/design/builder.h"
#include "core/pass/cluster_pass.h"
#include "core/pass/cluster_rows_pass.h"
#include "core/pass/level_layout.h"
#include "core/pass/level_passes.h"
#include "core/pass/moved_rows_pass.h"
#include "core/pass/path_column_passes.h"
#include "core/pass/path_sums_pass.h"
#include "core/pass/product_passes.h"
#include "core/pass/residual_pass.h"
#include "core/pass/row_kinds.h"
#include "core/pass/scan_pass.h"
#include "core/pass/shape_pass.h"
#include "core/pass/sums_pass.h"
#include "core/pass/survey_pass.h"

namespace keenglm {

Shard::Shard(Design design, Response response, Family& family, const Runtime& runtime)
    : design_(std::move(design)),
      null_design_(intercept_design(design_.rows)),
      response_(std::move(response)),
      family_(family),
      range_(family),
      runtime_(runtime) {}

AnyReply Shard::answer(Requests::Pointer request) {
  return std::visit(
      [&](const auto* asked) { return AnyReply(run(start_pass(asked->rows), *asked)); }, request);
}

LevelRowsPointer Shard::rows_by_level(const Linearisation& at) {
  if (!can_lay_out_by_level(design_)) return nullptr;
  if (!memo_.layout)
    memo_.layout = std::make_shared<LevelLayout>(LevelSorter(design_, runtime_).sort());
  working_weights(start_pass(at.rows), at);
  return std::make_shared<LevelRows>(memo_.layout, memo_.weights);
}

void Shard::write_rows(const Vector& beta, const RowOutputs& out) {
  memo_ = RowMemo();
  const Scope all_rows;
  const Pass pass = start_pass(all_rows);
  const Vector raw_beta = design_.to_raw(beta);
  prepare_family(pass, false, [&](RowState& state) { state.predict(raw_beta); });
  // As in glm(), a fitted value never quite reaches an end that lies at infinity.
  const double floor = range_.ends()[0].is_at_infinity() ? 1e-300 : -infinity;
  const double ceiling = range_.separable_response(1) == 1 ? 1 - machine_epsilon : infinity;
  visit_rows(pass, [&](RowState& state) {
    state.predict(raw_beta);
    state.evaluate();
    const Index first = state.x.range().first;
    const int count = state.count();
    std::copy_n(state.eta.data(), count, out.eta + first);
    std::copy_n(state.terms.residual, count, out.residual + first);
    std::copy_n(state.terms.expected, count, out.weight + first);
    if (out.prior != nullptr) std::copy_n(state.prior.data(), count, out.prior + first);
    for (int i = 0; out.mean != out.eta && i < count; ++i)
      out.mean[first + i] = std::min(std::max(state.terms.mean[i], floor), ceiling);
  });
}

Pass Shard::start_pass(const Scope& rows) {
  Pass pass{
      rows, rows.intercept_only ? null_design_ : design_, response_, family_, range_, runtime_,
      memo_};
  classify_rows(pass);
  return pass;
}

}  // namespace keenglm
