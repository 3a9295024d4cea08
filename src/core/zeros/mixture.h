// The log-likelihood of a zero-inflated count, row by row. With probability pi the response is an
// extra zero, and otherwise it is a Poisson or negative binomial count.
//
// The model has up to three linear predictors: the log of the count's mean, the link of pi, and for
// a negative binomial count log(theta), whose design is a constant.
#ifndef KEENGLM_CORE_ZEROS_MIXTURE_H
#define KEENGLM_CORE_ZEROS_MIXTURE_H

#include <algorithm>
#include <array>
#include <vector>

#include "core/design/row_block.h"
#include "core/shape/count_likelihood.h"

namespace keenglm {

constexpr int count_predictor = 0;
constexpr int zero_predictor = 1;
constexpr int theta_predictor = 2;
constexpr int most_predictors = 3;

struct MixturePredictor {
  Design design;
  NumericView offset;
  Vector raw_beta;
};

struct Mixture {
  std::vector<MixturePredictor> predictors;
  NumericView y;
  NumericView prior;
  Link zero_link;
  CountLikelihood counts;
};

// One block of rows. Everything that it computes is multiplied by the prior weights.
class MixtureBlock {
 public:
  // NOLINTNEXTLINE(*-member-init): the terms are written before they are read
  MixtureBlock(const Mixture& mixture, const Kernels& kernels)
      : mixture_(mixture), kernels_(kernels) {
    x.reserve(mixture.predictors.size());
    for (const MixturePredictor& predictor : mixture.predictors)
      x.emplace_back(predictor.design, kernels);
    ones_.fill(1);
  }

  void evaluate(RowRange range) {
    mixture_.y.load(kernels_, range, 0, y_.data());
    mixture_.prior.load(kernels_, range, 1, prior.data());
    for (Index k = 0; k < length(x); ++k) {
      const MixturePredictor& predictor = mixture_.predictors[k];
      x[k].load(range);
      predictor.offset.load(kernels_, range, 0, eta[k].data());
      x[k].add_product(predictor.raw_beta.data(), eta[k].data());
    }
    evaluate_components(range);
    log_likelihood = 0;
    for (int i = 0; i < range.padded(); ++i) prior[i] > 0 ? mix_row(i) : clear_row(i);
  }

  // The position in `information` of the pair of predictors a <= b.
  static constexpr Index pair(Index a, Index b) { return b * (b + 1) / 2 + a; }

  RowValues prior;
  std::array<RowValues, most_predictors> eta;
  // The derivatives of each row's log-likelihood by the predictors, and minus the second ones.
  std::array<RowValues, most_predictors> score;
  std::array<RowValues, most_predictors*(most_predictors + 1) / 2> information;
  std::vector<RowBlock> x;
  double log_likelihood = 0;

 private:
  // The kernels of ordinary fits give the pieces. A binomial response of 1 has the log-likelihood
  // log(pi), and a response of 0 has log(1 - pi).
  void evaluate_components(RowRange range) {
    const NativeModel binomial{Distribution::binomial, 0, mixture_.zero_link, 0};
    const int rows = range.padded();
    const double* zero_eta = eta[zero_predictor].data();
    kernels_.row_terms(binomial, zero_eta, ones_.data(), ones_.data(), rows, extra_);
    kernels_.row_terms(binomial, zero_eta, zeros_.data(), ones_.data(), rows, not_extra_);
    kernels_.row_terms(mixture_.counts.model(Link::log, 0), eta[count_predictor].data(), y_.data(),
                       ones_.data(), rows, count_);
    // For a zero, these are the odds of the less likely of its two sources, and log(1 + odds).
    for (int i = 0; i < rows; ++i) lesser_odds_[i] = -std::abs(log_odds_of_extra(i));
    kernels_.exp(lesser_odds_.data(), rows, lesser_odds_.data());
    log_total_odds_.head(rows) = 1 + lesser_odds_.head(rows);
    kernels_.log(log_total_odds_.data(), rows, log_total_odds_.data());
  }

  // The log odds that a zero is an extra one, given that it was observed.
  double log_odds_of_extra(int i) const {
    return (not_extra_.deviance[i] + count_.deviance[i] - extra_.deviance[i]) / 2;
  }

  // The score of a mixture is the posterior mean of its components' scores. Its information is the
  // posterior mean of theirs, less the posterior variance of their scores (Louis, 1982).
  void mix_row(int i) {
    const Derivatives count = mixture_.counts.of_count(y_[i], count_.mean[i], count_.deviance[i]);
    double value = count.value - not_extra_.deviance[i] / 2;
    // The posterior probabilities that the response is an extra zero, and that it is a count.
    double extra = 0;
    double counted = 1;
    if (y_[i] == 0) {
      const double greater = 1 / (1 + lesser_odds_[i]);
      const bool is_likely_extra = log_odds_of_extra(i) > 0;
      extra = is_likely_extra ? greater : greater * lesser_odds_[i];
      counted = is_likely_extra ? greater * lesser_odds_[i] : greater;
      value = (is_likely_extra ? -extra_.deviance[i] / 2 : value) + log_total_odds_[i];
    }
    const double weight = prior[i];
    log_likelihood += weight * value;
    const double as_extra = weight * extra;
    const double as_count = weight * counted;
    const double variance = as_extra * counted;
    // How much each score is greater for a count than for an extra zero.
    const double count_gap = count_.score[i];
    const double zero_gap = not_extra_.score[i] - extra_.score[i];
    const double theta_gap = count.first;

    score[count_predictor][i] = as_count * count_gap;
    score[zero_predictor][i] = as_extra * extra_.score[i] + as_count * not_extra_.score[i];
    score[theta_predictor][i] = as_count * theta_gap;
    information[pair(count_predictor, count_predictor)][i] =
        as_count * count_.observed[i] - variance * count_gap * count_gap;
    information[pair(count_predictor, zero_predictor)][i] = -variance * count_gap * zero_gap;
    information[pair(zero_predictor, zero_predictor)][i] = as_extra * extra_.observed[i] +
                                                           as_count * not_extra_.observed[i] -
                                                           variance * zero_gap * zero_gap;
    information[pair(count_predictor, theta_predictor)][i] =
        -as_count * mixture_.counts.mixed_derivative(y_[i], count_.mean[i]) -
        variance * count_gap * theta_gap;
    information[pair(zero_predictor, theta_predictor)][i] = -variance * zero_gap * theta_gap;
    information[pair(theta_predictor, theta_predictor)][i] =
        -as_count * count.second - variance * theta_gap * theta_gap;
  }

  // A row with no weight may have an infinite offset, so its terms are not multiplied by 0.
  void clear_row(int i) {
    for (RowValues& values : score) values[i] = 0;
    for (RowValues& values : information) values[i] = 0;
  }

  RowTerms extra_;
  RowTerms not_extra_;
  RowTerms count_;
  RowValues y_;
  RowValues ones_;
  RowValues zeros_;
  RowValues lesser_odds_;
  RowValues log_total_odds_;
  const Mixture& mixture_;
  const Kernels& kernels_;
};

}  // namespace keenglm

#endif
