// The first pass of a fit. It counts the rows, and sums the weights, the response and the offset.
#ifndef KEENGLM_CORE_PASS_SURVEY_PASS_H
#define KEENGLM_CORE_PASS_SURVEY_PASS_H

#include <utility>

#include "core/pass/requests.h"
#include "core/pass/row_state.h"

namespace keenglm {

class SurveyWorker {
 public:
  explicit SurveyWorker(const Pass& pass)
      : pass_(pass), counts_zeros_(pass.family.traits().gamma) {}

  void add(RowRange range) {
    const Response& response = pass_.response;
    const Kernels& kernels = *pass_.runtime.kernels;
    response.y.load(kernels, range, 0, y_.data());
    response.prior.load(kernels, range, 1, prior_.data());
    if (response.offset.present()) response.offset.load(kernels, range, 0, offset_.data());
    (response.trials.present() ? response.trials : response.prior)
        .load(kernels, range, 1, trials_.data());
    const int count = range.count;
    // A survey of the separated rows gives the others no weight.
    for (int i = 0; pass_.rows.subset == Subset::set_aside && i < count; ++i) {
      if (pass_.memo.kinds[range.first + i] != RowKind::set_aside) prior_[i] = 0;
    }
    const auto y = y_.head(count);
    const auto prior = prior_.head(count);
    // The values of rows with no weight are set to 0, so that no sum has to test for them.
    const bool has_idle_rows = prior.minCoeff() == 0;
    for (int i = 0; has_idle_rows && i < count; ++i) {
      if (prior_[i] == 0) y_[i] = offset_[i] = trials_[i] = 0;
    }
    const auto rows = static_cast<double>(has_idle_rows ? (prior > 0).count() : count);
    survey.rows += rows;
    survey.observations += response.frequency.present() ? count_observations(range) : rows;
    survey.weight += prior.sum();
    survey.weighted_response += (prior * y).sum();
    survey.weighted_magnitude += (prior * y.abs()).sum();
    if (response.offset.present()) {
      survey.weighted_offset += (prior * offset_.head(count)).sum();
      survey.offset_magnitude += offset_.head(count).abs().sum();
    }
    if (counts_zeros_) survey.zero_weight += (y == 0).select(prior, 0).sum();
    pass_.family.survey_likelihood({y_.data(), prior_.data(), trials_.data(), count},
                                   survey.likelihood);
  }

  Survey survey;

 private:
  // The sum of the frequencies. Where `trials_` holds the prior weights, which include the
  // frequencies, this also divides them out.
  double count_observations(RowRange range) {
    const Response& response = pass_.response;
    double total = 0;
    for (int i = 0; i < range.count; ++i) {
      if (prior_[i] == 0) continue;
      const double frequency = response.frequency[range.first + i];
      if (!response.trials.present()) trials_[i] /= frequency;
      total += frequency;
    }
    return total;
  }

  const Pass& pass_;
  bool counts_zeros_;
  RowValues y_;
  RowValues prior_;
  RowValues offset_;
  RowValues trials_;
};

inline Survey run(const Pass& pass, const SurveyRequest& /*request*/) {
  constexpr double row_cost = 15;  // processor cycles, roughly
  Survey survey;
  sweep_rows(
      pass.runtime, pass.plan(row_cost), [&] { return SurveyWorker(pass); },
      [&](SurveyWorker& worker) { survey.merge(std::exchange(worker.survey, {})); });
  return survey;
}

}  // namespace keenglm

#endif
