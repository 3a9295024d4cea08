// The deviance as a function of the coefficients, over some of a source's rows.
#ifndef KEENGLM_CORE_FIT_OBJECTIVE_H
#define KEENGLM_CORE_FIT_OBJECTIVE_H

#include <algorithm>
#include <functional>
#include <utility>

#include "core/family/family.h"
#include "core/pass/totals.h"

namespace keenglm {

struct Control {
  double epsilon = 1e-8;
  int max_iterations = 100;
  double rank_tolerance = 1e-11;
  bool always_qr = false;
  // Given the iteration, the deviance, the user's coefficients and whether the system is singular.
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

  Problem(Source& source, const Family& family, const Runtime& runtime)
      : source(source),
        family(family),
        runtime(runtime),
        traits(family.traits()),
        range(family),
        survey(source.answer(Request{}).survey) {
    typical.mean = mean_is_interior() ? mean_response() : interior_mean();
    typical.eta = family.link(typical.mean);
    typical.weight = family.weight_at(typical.mean);
  }

  double mean_response() const { return survey.weighted_response / survey.weight; }

  bool mean_is_interior() const {
    const double mean = mean_response();
    return !range.ends()[0].attracts(mean) && !range.ends()[1].attracts(mean) &&
           std::isfinite(family.link(mean));
  }

  // With gamma zeros the deviance has no floor of 0, and no natural scale.
  bool deviance_is_adjusted() const { return traits.gamma && survey.likelihood.zero_weight > 0; }
  double eta_scale() const { return traits.unitless ? 1 : std::abs(typical.eta); }

 private:
  double interior_mean() const {
    if (traits.highest_mean == 1) return (std::clamp(mean_response(), 0.0, 1.0) + 0.5) / 2;
    return survey.weighted_magnitude > 0 ? survey.weighted_magnitude / survey.weight : 0.1;
  }
};

// A request for sums, with its answer.
struct Point {
  Request request;
  Sums sums;

  const Vector& beta() const { return request.beta; }
  Curvature curvature() const { return request.curvature; }
  bool is_valid() const { return std::isfinite(sums.deviance) && sums.score.allFinite(); }
};

class Objective {
 public:
  Objective(const Problem& problem, const Shape& shape) : problem(problem), shape(shape) {
    base.typical = problem.typical;
  }

  Request request(Task task, const Vector& beta = {}) const {
    Request made = base;
    made.task = task;
    if (beta.size() > 0) made.beta = beta;
    if (made.beta.size() == 0) made.beta.setZero(shape.columns);
    return made;
  }

  Point evaluate(Request request) const {
    if (shape.columns > 100) problem.runtime.poll();
    Sums sums = problem.source.answer(request).sums;
    if (ridge.size() > 0 && request.task == Task::deviance) add_ridge(request, sums);
    return {std::move(request), std::move(sums)};
  }

  Point at(const Vector& beta, Curvature curvature, Task task = Task::deviance) const {
    Request made = request(task, beta);
    made.curvature = curvature;
    return evaluate(std::move(made));
  }

  Findings probe(const Request& request) const { return problem.source.answer(request).findings; }

  const Problem& problem;
  const Shape& shape;
  Request base;  // which rows, and how the curvature is returned
  Vector ridge;  // if present, adds sum(ridge * beta^2) to the deviance

  void add_ridge(const Request& request, Sums& sums) const {
    const Vector pull = ridge.cwiseProduct(request.beta);
    sums.deviance += pull.dot(request.beta);
    sums.score -= pull;
    if (request.curvature == Curvature::none) return;
    if (request.triangular) {
      absorb(ridge.cwiseSqrt().asDiagonal(), *problem.runtime.kernels, sums.triangle);
    } else {
      sums.information.add_to_diagonal(shape, ridge);
    }
  }
};

}  // namespace keenglm

#endif
