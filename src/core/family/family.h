// A distribution with a link, as the rest of the core sees it.
#ifndef KEENGLM_CORE_FAMILY_FAMILY_H
#define KEENGLM_CORE_FAMILY_FAMILY_H

#include <algorithm>
#include <array>

#include "core/base/runtime.h"
#include "core/base/types.h"

namespace keenglm {

// The facts about a family that decide how it is fitted. Eta is the linear predictor.
struct FamilyTraits {
  // The ends of the mean's range; NaN where the link has no such end, or it is not known.
  double lowest_mean = not_a_number;
  double highest_mean = not_a_number;
  bool canonical = false;      // the observed and the expected information are equal
  bool convex = false;         // the deviance is convex in the coefficients, for any response
  bool least_squares = false;  // the deviance is quadratic in the coefficients
  bool log_linear = false;     // the mean is exp(eta), and the variance is proportional to it
  bool unitless = true;        // eta has no units, as under the log and logit links
  bool normal = false;         // the deviance is finite for any mean
  bool outruns_range = false;  // a response may lie beyond an end of the mean's range
  bool gamma = false;          // a zero response has a deviance that is unbounded below
  // R's quasi(variance = "mu^2") reports max(deviance - 2, 0) for a zero response of unit weight.
  // The score is not the gradient of that, so the fit minimises the unclipped deviance, and clips
  // only what it reports.
  bool clips_zeros = false;
  // The relative error of the family's deviance, beyond ordinary rounding.
  double deviance_error = 0;
};

struct ResponseBlock {
  const double* y;
  const double* prior;
  const double* trials;  // of a binomial row; otherwise the prior weight of one observation
  int count;
};

// What the log-likelihood needs of the response, beside the deviance and the dispersion.
struct LikelihoodSums {
  double constant = 0;
  double fractional_rows = 0;  // the number of rows whose counts are not whole numbers
};

class Family {
 public:
  Family() = default;
  Family(const Family&) = delete;
  Family& operator=(const Family&) = delete;
  virtual ~Family() = default;

  virtual FamilyTraits traits() const = 0;
  virtual double link(double mean) const = 0;
  // The working weight of a row with this mean and a prior weight of 1.
  virtual double weight_at(double mean) const = 0;
  // A valid eta near link(y). `typical` is the response's mean, moved inside the range.
  virtual double starting_eta(double y, double prior, double typical) const = 0;
  virtual void survey_likelihood(const ResponseBlock& rows, LikelihoodSums& sums) const = 0;
  // Null unless the kernels compute the family.
  virtual const NativeModel* native_model() const { return nullptr; }

  // A family written in R must see every row's eta at once, and on R's own thread. It does all its
  // work in prepare(), and its row_terms() only copies the results.
  virtual bool needs_all_rows() const { return false; }
  virtual void prepare(const Vector& /*eta*/, bool /*with_observed*/) {}
  virtual void row_terms(RowRange range, const double* eta, const double* y, const double* prior,
                         RowTerms& out) const = 0;
};

// One end of the mean's range. If the link puts it at a finite eta it is a boundary that the fit
// may rest on. If it puts it at infinity, the rows whose response lies there may be separated.
struct RangeEnd {
  double mean = not_a_number;
  double eta = not_a_number;
  double mean_direction = 0;  // -1 for the low end, +1 for the high one
  double eta_direction = 0;   // the sign of a change in eta that moves toward this end

  bool is_boundary() const { return std::isfinite(eta); }
  bool is_at_infinity() const { return std::isinf(eta); }
  // A response at this end, or beyond it, is fitted better the nearer its mean comes to the end.
  bool attracts(double y) const { return mean_direction * (y - mean) >= 0; }
  double distance(double from_eta) const { return eta_direction * (eta - from_eta); }
};

// The two ends of the range of a family's mean.
class Range {
 public:
  explicit Range(const Family& family) {
    const FamilyTraits traits = family.traits();
    if (std::isnan(traits.lowest_mean)) {
      has_pole_ = family.link(infinity) == 0;
      return;
    }
    const double low = traits.lowest_mean;
    const double rising = family.link(low + 0.5) > family.link(low + 0.25) ? 1 : -1;
    ends_[0] = {traits.lowest_mean, family.link(traits.lowest_mean), -1, -rising};
    ends_[1] = {traits.highest_mean, family.link(traits.highest_mean), 1, rising};
  }

  const std::array<RangeEnd, 2>& ends() const { return ends_; }
  bool has_boundary() const { return ends_[0].is_boundary() || ends_[1].is_boundary(); }

  // True if the mean is infinite at an eta of 0 and valid on both sides, as for
  // gaussian("inverse").
  bool has_pole() const { return has_pole_; }

  // The mean at the low (0) or the high (1) end, if only an infinite eta reaches it; otherwise NaN.
  double separable_response(int end) const {
    return ends_[end].is_at_infinity() ? ends_[end].mean : not_a_number;
  }

  // +1 or -1 if the row fits ever better as eta goes that way; otherwise 0.
  double recession_sign(double y) const {
    for (const RangeEnd& end : ends_) {
      if (end.is_at_infinity() && end.attracts(y)) return end.eta_direction;
    }
    return 0;
  }

  double distance_to_boundary(double eta) const {
    double nearest = infinity;
    for (const RangeEnd& end : ends_) {
      if (end.is_boundary()) nearest = std::min(nearest, end.distance(eta));
    }
    return nearest;
  }

  bool is_drawn_to_boundary(double y) const {
    return (ends_[0].is_boundary() && ends_[0].attracts(y)) ||
           (ends_[1].is_boundary() && ends_[1].attracts(y));
  }

 private:
  std::array<RangeEnd, 2> ends_;
  bool has_pole_ = false;
};

// How near a step may bring a row to a boundary.
struct Clearance {
  double margin = 0;
  bool from_outside = false;  // the step may begin at an invalid point

  // The distance from the boundary that a row must keep after the step. A row that the boundary
  // attracts may go straight to the margin. Any other row's deviance is infinite on the boundary,
  // so it covers at most nine tenths of its distance, as in an interior-point method.
  double required(double distance, bool attracted) const {
    if (from_outside) return margin;
    if (distance <= 2 * margin) return distance;
    return attracted ? margin : std::max(margin, 0.1 * distance);
  }
};

}  // namespace keenglm

#endif
