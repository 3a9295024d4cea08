// What the fitting code can ask of the rows: a small type for each question, which names its reply.
#ifndef KEENGLM_CORE_PASS_REQUESTS_H
#define KEENGLM_CORE_PASS_REQUESTS_H

#include "core/pass/exact_sums.h"
#include "core/pass/replies.h"
#include "core/pass/scan_requests.h"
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

// The deviance, the score and, unless it is `none`, the curvature.
struct SumsRequest : Linearisation {
  using Reply = Sums;
  bool triangular = false;  // give the curvature as a QR factor
  // The dense columns' products with each other need only about six digits.
  bool single_precision = false;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    Linearisation::fields(self, visit);
    visit(self.triangular, self.single_precision);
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

// The large factors' part of the curvature, times a vector; see System::wide_product.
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

// The products between different large factors, unless there are over `most`; see System::pairs.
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

// The sum of the rows of X, each times its prior weight. With `by_sign`, each is instead times the
// sign of the direction in which its eta could go to infinity.
struct RowTotalRequest {
  using Reply = Total;
  Scope rows;
  bool by_sign = false;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.by_sign);
  }
};

}  // namespace keenglm

#endif
