// The two parts that most requests share. A Scope says which rows to visit, and a Linearisation how
// to weight them. Neither holds anything by row, so the rows may be in memory, in chunks or on
// other machines.
#ifndef KEENGLM_CORE_PASS_SCOPE_H
#define KEENGLM_CORE_PASS_SCOPE_H

#include <optional>
#include <vector>

#include "core/solver/covariance.h"

namespace keenglm {

// The mean response, moved inside the valid range, with its linear predictor and working weight.
struct Typical {
  double mean = 0;
  double eta = 0;
  double weight = 0;
};

enum class Subset {
  active,     // those with a positive weight that are not set aside
  diverging,  // active rows that look separated
  settled,    // the other active rows
  set_aside,  // separated rows, which take no further part in the fit
  positive    // active rows with a positive response; see find_outweighing_zeros()
};

// A row whose response is at an end of the range looks separated if `step` moves it toward that
// end, or if its squared Pearson residual at `beta` is below `pearson`.
struct Divergence {
  Vector beta;
  Vector step;
  double pearson = 0;
};

struct Scope {
  bool intercept_only = false;  // use the null model's design
  Index stride = 1;             // visit only every stride-th block of rows
  Typical typical;
  // Directions of recession, in columns (see fit/cone.h). A row is set aside if one of them moves
  // its linear predictor by more than 1, the way in which it is fitted ever better.
  Matrix recession;
  Subset subset = Subset::active;
  Divergence divergence;

  Scope with(Subset other) const {
    Scope scope = *this;
    scope.subset = other;
    return scope;
  }

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.intercept_only, self.stride, self.typical.mean, self.typical.eta,
          self.typical.weight, self.recession, self.subset, self.divergence.beta,
          self.divergence.step, self.divergence.pearson);
  }
};

// Where the working weights and residuals are taken.
enum class Around {
  coefficients,
  response,  // at means close to the responses, as in the first iteration of glm()
  constant   // nowhere: the weights are the prior ones, and the target is the typical eta
};

// The *curvature* is X'WX. With the observed weights it is the Hessian of half the deviance, and
// with the expected ones it is Fisher's information.
enum class Curvature {
  none,
  observed,
  expected,
  tempered,  // observed, but raised in each row where it is not clearly positive
  empirical  // each row's weight is its squared score, as in the meat of a sandwich
};

// How the squares of the scores are weighted.
struct Empirical {
  // With clusters, there is a share for each of Response::clusters. A row's weight is the sum of
  // the shares of those in which it is a cluster by itself.
  std::vector<double> shares;
  // Without clusters, it is divided by this power of one minus the leverage that `bread` gives.
  int leverage_power = 0;
  std::optional<Covariance> bread;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.shares, self.leverage_power, self.bread);
  }
};

// A weighted least-squares problem that approximates the deviance.
struct Linearisation {
  Scope rows;
  Around around = Around::coefficients;
  Vector beta;
  Curvature curvature = Curvature::none;
  // If present, the score has Firth's adjustment, with leverages from this inverse information.
  std::optional<Covariance> firth;
  // A serial number. Requests with the same one have the same weights, which a source may keep.
  Index stamp = none;
  Empirical empirical{};

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.around, self.beta, self.curvature, self.firth, self.stamp,
          self.empirical);
  }
};

}  // namespace keenglm

#endif
