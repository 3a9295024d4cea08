// What the fitting code can ask of the rows: a small type for each question, which names its reply.
#ifndef KEENGLM_CORE_PASS_REQUESTS_H
#define KEENGLM_CORE_PASS_REQUESTS_H

#include "core/pass/replies.h"
#include "core/pass/scope.h"

namespace keenglm {

// For questions that need nothing but the rows.
template <class Answer>
struct PlainRequest {
  using Reply = Answer;
  Scope rows;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows);
  }
};

using SurveyRequest = PlainRequest<Survey>;
using LevelSignsRequest = PlainRequest<LevelSigns>;
using ComponentsRequest = PlainRequest<Components>;

// The deviance, the score and, unless it is `none`, the curvature.
struct SumsRequest : Linearisation {
  using Reply = Sums;
  bool triangular = false;  // give the curvature as a QR factor

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    Linearisation::fields(self, visit);
    visit(self.triangular);
  }
};

// The curvature times some vectors.
struct ProductsRequest : Linearisation {
  using Reply = Products;
  Matrix vectors;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    Linearisation::fields(self, visit);
    visit(self.vectors);
  }
};

// See System::wide_product.
struct WideProductRequest : Linearisation {
  using Reply = Total;
  Vector vector;
  Onto onto = Onto::crossed;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    Linearisation::fields(self, visit);
    visit(self.vector, self.onto);
  }
};

// See System::pairs.
struct PairsRequest : Linearisation {
  using Reply = Pairs;
  double most = infinity;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    Linearisation::fields(self, visit);
    visit(self.most);
  }
};

// The scores, summed over the clusters of one of Response::clusters.
struct ClusterSumsRequest : Linearisation {
  using Reply = ClusterSums;
  Index grouping = 0;
  Index clusters = 0;
  Matrix vectors;
  bool with_columns = false;  // without, only the products with the vectors are wanted
  Indices tabled;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    Linearisation::fields(self, visit);
    visit(self.grouping, self.clusters, self.vectors, self.with_columns, self.tabled);
  }
};

// The sum of the rows of X, each times its sign of recession or else its prior weight.
struct RowTotalRequest {
  using Reply = Total;
  Scope rows;
  bool by_sign = false;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.by_sign);
  }
};

// The deviance and score of least squares, in twice the working precision.
struct ExactScoreRequest {
  using Reply = Sums;
  Scope rows;
  Vector beta;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.beta);
  }
};

// A scan finds a number for each row, from its eta at `beta` and its movement x'direction. An empty
// vector is 0.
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

// The movement, times the row's sign of recession or else the root of its prior weight.
struct MovementScan : ScanRequest {
  bool by_sign = false;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    ScanRequest::fields(self, visit);
    visit(self.by_sign);
  }
};

// How far a step stays from where it must stop before a boundary.
struct FeasibilityScan : ScanRequest {
  Clearance clearance;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    ScanRequest::fields(self, visit);
    visit(self.clearance.margin, self.clearance.from_outside);
  }
};

// The distance from a boundary, less `margin`; unless `any_row`, only of the rows that it attracts.
struct BoundaryScan : ScanRequest {
  double margin = 0;
  bool any_row = false;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    ScanRequest::fields(self, visit);
    visit(self.margin, self.any_row);
  }
};

// The share of a step that keeps eta within `radius` of familiar values, and short of a pole.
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
