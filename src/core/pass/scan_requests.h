// Requests that scan the rows along a direction. scan_pass.h answers them.
#ifndef KEENGLM_CORE_PASS_SCAN_REQUESTS_H
#define KEENGLM_CORE_PASS_SCAN_REQUESTS_H

#include "core/pass/replies.h"
#include "core/pass/scope.h"

namespace keenglm {

// A scan computes a number for each row, from its linear predictor eta at `beta` and its *movement*
// x'direction. The reply has the extremes of those numbers, and the rows that `wanted` selects.
// Each kind of scan below says what its number is. An empty vector stands for 0.
struct ScanRequest {
  using Reply = Scan;
  Scope rows;
  Vector beta;
  Vector direction;
  Selection wanted;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.beta, self.direction, self.wanted);
  }
};

// The movement times the root of the prior weight or, `by_sign`, times the sign of recession: the
// direction of eta in which the row is fitted ever better, or 0 if there is none.
struct MovementScan : ScanRequest {
  bool by_sign = false;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    ScanRequest::fields(self, visit);
    visit(self.by_sign);
  }
};

// The size of the movement beside the row's own scale. That is the size of eta, and at least 1 if
// eta is `unitless`. Otherwise an eta below `least_size` counts as 0, and its row is passed over.
struct RelativeChangeScan : ScanRequest {
  bool unitless = true;
  double least_size = 0;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    ScanRequest::fields(self, visit);
    visit(self.unitless, self.least_size);
  }
};

// The room that the whole step leaves before a boundary. It is negative if the row blocks the step.
struct FeasibilityScan : ScanRequest {
  Clearance clearance;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    ScanRequest::fields(self, visit);
    visit(self.clearance.margin, self.clearance.from_outside);
  }
};

// The distance from a boundary, less a margin. There is one margin for the rows whose response lies
// on that boundary, and one for the others.
struct BoundaryScan : ScanRequest {
  double attracted_margin = 0;
  double other_margin = 0;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    ScanRequest::fields(self, visit);
    visit(self.attracted_margin, self.other_margin);
  }
};

// The step length at which eta nears a pole, or has gone `radius` beyond both its present value and
// the typical one.
struct StepLimitScan : ScanRequest {
  double radius = infinity;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    ScanRequest::fields(self, visit);
    visit(self.radius);
  }
};

// Minus the multiple of the direction that takes a separated row `distance` from the typical eta.
struct LimitScan : ScanRequest {
  double distance = 0;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    ScanRequest::fields(self, visit);
    visit(self.distance);
  }
};

}  // namespace keenglm

#endif
