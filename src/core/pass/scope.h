// Which rows a request is about, and where their weights come from. Neither holds any state by
// row, so the rows may be in memory, in chunks or on other machines.
#ifndef KEENGLM_CORE_PASS_SCOPE_H
#define KEENGLM_CORE_PASS_SCOPE_H

#include <optional>
#include <vector>

#include "core/solver/covariance.h"

namespace keenglm {

// The scale of the response, known once it has been surveyed.
struct Typical {
  double mean = 0;
  double eta = 0;
  double weight = 0;
};

enum class Subset {
  active,     // those with a positive weight that are not set aside
  diverging,  // active rows that look separated
  settled,    // the other active rows
  set_aside,  // separated rows
  positive    // active rows with a positive response, which all count as receding upward
};

// A row looks separated if `step` moves it the way it recedes, or if its squared Pearson residual
// at `beta` is below `pearson`.
struct Divergence {
  Vector beta;
  Vector step;
  double pearson = 0;
};

struct Scope {
  bool intercept_only = false;  // use the null model's design
  Index stride = 1;             // visit only every stride-th block of rows
  Typical typical;
  // Directions of recession. A row is set aside if one moves it by over 1 the way it recedes.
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

enum class Around {
  coefficients,
  response,  // the first system of classical IRLS
  constant   // least squares under the prior weights, toward the typical eta
};

enum class Curvature {
  none,
  observed,
  expected,
  tempered,  // observed, but raised in each row where it is not clearly positive
  empirical  // the square of the score, as in the meat of a sandwich
};

// How the squares of the scores are weighted.
struct Empirical {
  // With clusters, a row has the share of each of Response::clusters in which it is alone.
  std::vector<double> shares;
  // Without, each observation counts, over this power of one minus its leverage under `bread`.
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
  // If present, the score has Firth's adjustment, with the leverages that this gives.
  std::optional<Covariance> firth;
  // Equal stamps promise equal weights, so that a source may keep them.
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
