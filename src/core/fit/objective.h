// The deviance as a function of the coefficients, over some of a source's rows. Its score and its
// curvature are minus the gradient and the Hessian of half the deviance.
#ifndef KEENGLM_CORE_FIT_OBJECTIVE_H
#define KEENGLM_CORE_FIT_OBJECTIVE_H

#include <algorithm>
#include <functional>
#include <memory>
#include <utility>

#include "core/family/family.h"
#include "core/fit/constraints.h"
#include "core/pass/source.h"

namespace keenglm {

// The user's settings, as keenglm_control() documents them.
struct Control {
  double epsilon = 1e-8;
  int max_iterations = 100;
  double rank_tolerance = 1e-11;
  bool always_qr = false;
  Index most_dense_columns = 10000;  // the side of the largest dense matrix
  // Is called after each iteration with its number, the deviance, the user's coefficients and
  // whether the system is singular.
  std::function<void(int, double, const Vector&, bool)> trace;
};

// What stays the same throughout a fit.
struct Problem {
  Source& source;
  const Family& family;
  const Runtime& runtime;
  FamilyTraits traits;
  Range range;
  Survey survey;
  Typical typical;
  mutable Index next_stamp = 0;  // see Linearisation::stamp

  Problem(Source& source, const Family& family, const Runtime& runtime)
      : source(source),
        family(family),
        runtime(runtime),
        traits(family.traits()),
        range(family),
        survey(source.ask(SurveyRequest{})) {
    typical.mean = mean_is_interior() ? mean_response() : interior_mean();
    typical.eta = family.link(typical.mean);
    typical.weight = family.weight_at(typical.mean);
  }

  double mean_response() const { return survey.weighted_response / survey.weight; }

  // Does the mean response lie strictly within the range of the mean?
  bool mean_is_interior() const {
    const double mean = mean_response();
    return !range.ends()[0].attracts(mean) && !range.ends()[1].attracts(mean) &&
           std::isfinite(family.link(mean));
  }

  // With gamma zeros the deviance has no floor of 0, and no natural scale.
  bool deviance_is_adjusted() const { return traits.gamma && survey.zero_weight > 0; }
  // The size of a large change in a typical row's linear predictor.
  double eta_scale() const { return traits.unitless ? 1 : std::abs(typical.eta); }

 private:
  // Any valid mean of about the response's size will do. 0.1 is for a response that is all 0.
  double interior_mean() const {
    if (traits.highest_mean == 1) return (std::clamp(mean_response(), 0.0, 1.0) + 0.5) / 2;
    const double lowest = std::isnan(traits.lowest_mean) ? 0 : traits.lowest_mean;
    const double magnitude = survey.weighted_magnitude / survey.weight;
    return magnitude > lowest ? magnitude : lowest + 0.1;
  }
};

// The curvature of Newton's method. Under a canonical link the two are the same.
inline Curvature newton_curvature(const FamilyTraits& traits) {
  return traits.canonical ? Curvature::expected : Curvature::observed;
}

// Some coefficients, with the sums over the rows there.
struct Point {
  SumsRequest request;
  Sums sums;
  double penalty = 0;  // what Firth's method adds to the deviance

  const Vector& beta() const { return request.beta; }
  Curvature curvature() const { return request.curvature; }
  bool is_valid() const { return std::isfinite(sums.deviance) && sums.score.allFinite(); }
};

class Objective {
 public:
  Objective(const Problem& problem, const Shape& shape) : problem(problem), shape(shape) {
    rows.typical = problem.typical;
  }

  // The same function over another subset of the rows.
  Objective over(Subset subset) const {
    Objective narrowed = *this;
    narrowed.rows.subset = subset;
    return narrowed;
  }

  bool sets_rows_aside() const { return rows.recession.cols() > 0; }
  bool has_ridge() const { return ridge.size() > 0; }

  template <class Request>
  typename Request::Reply ask(const Request& request) const {
    return problem.source.ask(request);
  }

  template <class Kind>
  Kind scan_request(const Vector& beta, const Vector& direction) const {
    Kind request;
    static_cast<ScanRequest&>(request) = {rows, beta, direction, {}};
    return request;
  }

  // Describes a weighted least-squares problem, without asking for it. An empty `beta` is 0.
  Linearisation linearise(Around around, const Vector& beta = {},
                          Curvature curvature = Curvature::expected) const {
    return {rows,      around, beta.size() > 0 ? beta : Vector::Zero(shape.columns),
            curvature, {},     problem.next_stamp++};
  }

  Point evaluate(Linearisation at) const {
    // Lets the user interrupt. With fewer columns a pass is either brief, or has so many rows that
    // it checks for an interrupt itself.
    constexpr Index most_quick_columns = 100;
    if (shape.columns > most_quick_columns) problem.runtime.poll();
    Point point{{std::move(at), triangular, single_precision && !triangular}, {}};
    point.sums = ask(point.request);
    if (has_ridge(point.request)) add_ridge(point);
    return point;
  }

  Point at(const Vector& beta, Curvature curvature) const {
    return evaluate(linearise(Around::coefficients, beta, curvature));
  }

  // Asks again at the same coefficients, as the curvature, its form or the rows have changed.
  void reevaluate(Point& point, Curvature curvature) const {
    Linearisation again = linearise(point.request.around, point.beta(), curvature);
    again.firth = std::move(point.request.firth);
    const double penalty = point.penalty;
    point = Point();  // frees its memory for the new sums
    point = evaluate(std::move(again));
    point.penalty = penalty;
  }

  // The score summed in twice the usual precision, and under least squares the deviance too.
  ExactSums exact_sums(const Linearisation& at) const { return ask(ExactScoreRequest{at}); }

  // The curvature times some vectors, without forming the curvature.
  Products multiply(const Linearisation& at, const Matrix& vectors) const {
    Products products = ask(ProductsRequest{at, vectors});
    if (!has_ridge(at)) return products;
    products.with_columns += ridge.asDiagonal() * vectors;
    for (Index k = 0; k < vectors.cols(); ++k)
      products.gram.col(k) += vectors.transpose() * ridge.cwiseProduct(vectors.col(k));
    return products;
  }

  // What a solver needs of a point. Products between large factors are asked for only on demand.
  System system(const Point& point) const {
    System made{shape, point.sums.information, problem.runtime, {}, {}, {}};
    if (shape.crossed_count == 0) return made;
    // Chunks send the pairs of absorbed levels that share rows only if there are at most 32 for
    // each level, so that messages stay in proportion to the levels. The pairs only serve a
    // preconditioner, which levels with more neighbours than that nearly never need.
    const bool limited = shape.matrix_free && !problem.source.is_in_memory();
    const double most = limited ? 32.0 * static_cast<double>(shape.wide.size()) : infinity;
    const auto request =
        std::make_shared<WideProductRequest>(WideProductRequest{point.request, {}});
    made.pairs = [&source = problem.source, request, most] {
      return source.ask(PairsRequest{*request, most}).products;
    };
    made.wide_product = [&source = problem.source, request](const Vector& vector, Onto onto) {
      request->vector = vector;
      request->onto = onto;
      return source.ask(*request).values;
    };
    made.rows_by_level = [&source = problem.source, request] {
      return source.rows_by_level(*request);
    };
    return made;
  }

  void add_ridge(Point& point) const {
    const Vector gradient = ridge.cwiseProduct(point.beta());
    Sums& sums = point.sums;
    sums.deviance += gradient.dot(point.beta());
    sums.score -= gradient;
    if (point.curvature() == Curvature::none) return;
    if (point.request.triangular) {
      add_rows_to_triangle(ridge.cwiseSqrt().asDiagonal(), *problem.runtime.kernels, sums.triangle);
    } else {
      sums.information.add_to_diagonal(shape, ridge);
    }
  }

  const Problem& problem;
  const Shape& shape;
  Scope rows;
  bool triangular = false;        // curvatures come as QR factors
  bool single_precision = false;  // curvatures are rough; see SumsRequest
  Vector ridge;                   // if present, adds sum(ridge * beta^2) to the deviance
  // Those in force. An inequality lapses when the fit moves infinitely far inside it.
  ConstraintsPointer constraints;

 private:
  bool has_ridge(const Linearisation& at) const {
    return has_ridge() && at.around == Around::coefficients;
  }
};

}  // namespace keenglm

#endif
