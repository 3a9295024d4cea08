// Each row's log-likelihood as a function of a family's shape parameter, with the means held fixed.
// Parameter 0 is log(theta) for counts, and the power for a Tweedie response. Parameter 1 is the
// log of the Tweedie dispersion.
#ifndef KEENGLM_CORE_SHAPE_SHAPE_LIKELIHOOD_H
#define KEENGLM_CORE_SHAPE_SHAPE_LIKELIHOOD_H

#include <algorithm>
#include <optional>
#include <stdexcept>

#include "core/design/columns.h"
#include "core/shape/count_likelihood.h"
#include "core/shape/tweedie.h"

namespace keenglm {

// Each thread needs its own.
class ShapeLikelihood {
 public:
  // The `family` gives the link and the kind of distribution. `shape` replaces its own theta or
  // power, so the means of a Poisson fit can be tried with any theta.
  // NOLINTNEXTLINE(*-member-init): `terms_` is written before it is read
  ShapeLikelihood(const Family& family, double shape, double dispersion, const Kernels& kernels)
      : kernels_(kernels) {
    if (family.native_model() == nullptr) throw std::invalid_argument("a family has no shape");
    model_ = *family.native_model();
    if (model_.distribution == Distribution::tweedie) {
      tweedie_.emplace(shape, dispersion);
    } else {
      counts_.emplace(shape);
    }
    ones_.fill(1);
  }

  // Calls visit(i, log-likelihood) for each row i whose `weight` is positive. Both the weight and
  // the log-likelihood are those of one observation, whatever the row's frequency. A very low `eta`
  // may be raised.
  template <class Visit>
  void visit(RowRange range, RowValues& eta, const RowValues& y, const RowValues& weight,
             Visit&& visit_row) {
    if (tweedie_) {
      for (int i = 0; i < range.count; ++i) {
        if (weight[i] > 0) visit_row(i, (*tweedie_)(y[i], log_mean(eta[i]), weight[i]));
      }
      return;
    }
    if (model_.truncated) eta.head(range.count) = eta.head(range.count).max(least_count_eta);
    kernels_.row_terms(counts_->model(model_.link, model_.link_power), eta.data(), y.data(),
                       ones_.data(), range.padded(), terms_);
    for (int i = 0; i < range.count; ++i) {
      if (!(weight[i] > 0)) continue;
      const Derivatives row =
          model_.truncated ? counts_->of_positive_count(y[i], terms_.mean[i], terms_.deviance[i])
                           : counts_->of_count(y[i], terms_.mean[i], terms_.deviance[i]);
      // As in MASS::glm.nb(), a count's weight multiplies its log-likelihood.
      SecondOrder weighted{weight[i] * row.value};
      weighted.gradient[0] = weight[i] * row.first;
      weighted.hessian(0, 0) = weight[i] * row.second;
      visit_row(i, weighted);
    }
  }

  // A mean on the boundary has a log of minus infinity, which is kept finite.
  double log_mean(double eta) const {
    if (model_.link == Link::log) return eta;
    return std::log(std::max(eta, std::numeric_limits<double>::min())) / model_.link_power;
  }

 private:
  RowTerms terms_;
  RowValues ones_;
  const Kernels& kernels_;
  NativeModel model_{};
  std::optional<TweedieDensity> tweedie_;
  std::optional<CountLikelihood> counts_;
};

}  // namespace keenglm

#endif
