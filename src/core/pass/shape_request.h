// What the search for a shape parameter asks of the rows.
#ifndef KEENGLM_CORE_PASS_SHAPE_REQUEST_H
#define KEENGLM_CORE_PASS_SHAPE_REQUEST_H

#include "core/pass/replies.h"
#include "core/pass/scope.h"

namespace keenglm {

// The log-likelihood at the means that `beta` gives, for some shape and dispersion. The reply holds
// its value, then its gradient, then its Hessian, in the two parameters of shape_likelihood.h.
struct ShapeRequest {
  using Reply = Total;
  static constexpr Index reply_size = 7;

  Scope rows;
  Vector beta;
  double shape = 0;
  double dispersion = 1;
  // A zero response whose log mean is below this is separated. In the limit it adds nothing.
  double separated_log_mean = -infinity;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.beta, self.shape, self.dispersion, self.separated_log_mean);
  }
};

}  // namespace keenglm

#endif
