// One look at the response before fitting.
#ifndef KEENGLM_CORE_PASS_SURVEY_PASS_H
#define KEENGLM_CORE_PASS_SURVEY_PASS_H

#include <utility>

#include "core/pass/row_state.h"
#include "core/pass/totals.h"

namespace keenglm {

class SurveyWorker {
 public:
  explicit SurveyWorker(const Pass& pass) : pass_(pass) {}

  void add(RowRange range) {
    const Response& response = pass_.response;
    const Kernels& kernels = *pass_.runtime.kernels;
    response.y.load(kernels, range, 0, y_.data());
    response.prior.load(kernels, range, 1, prior_.data());
    response.offset.load(kernels, range, 0, offset_.data());
    (response.trials.present() ? response.trials : response.prior)
        .load(kernels, range, 1, trials_.data());
    Survey block;
    for (int i = 0; i < range.count; ++i) {
      const double y = y_[i];
      const double prior = prior_[i];
      if (prior == 0) continue;
      block.rows += 1;
      block.weight += prior;
      block.weighted_response += prior * y;
      block.weighted_magnitude += prior * std::abs(y);
      block.weighted_offset += prior * offset_[i];
      block.likelihood_constant += pass_.family.likelihood_constant(y, prior, trials_[i]);
      block.zeros += static_cast<double>(y == 0);
      block.zero_weight += y == 0 ? prior : 0;
      block.offset_rows += static_cast<double>(offset_[i] != 0);
      block.fractional_counts += static_cast<double>(fraction(y) > 1e-7);
      block.fractional_successes +=
          static_cast<double>(std::max(fraction(y * trials_[i]), fraction(trials_[i])) > 1e-3);
    }
    survey.merge(block);
  }

  Survey survey;

 private:
  // The distance to the nearest whole number; adding 2^52 rounds, and is quicker than round().
  static double fraction(double x) {
    const double size = std::abs(x);
    return size < 0x1p52 ? std::abs(size - ((size + 0x1p52) - 0x1p52)) : 0;
  }

  const Pass& pass_;
  RowValues y_;
  RowValues prior_;
  RowValues offset_;
  RowValues trials_;
};

inline Survey run_survey(const Pass& pass) {
  Survey survey;
  sweep_rows(
      pass.runtime, pass.plan(15), [&] { return SurveyWorker(pass); },
      [&](SurveyWorker& worker) { survey.merge(std::exchange(worker.survey, {})); });
  return survey;
}

}  // namespace keenglm

#endif
