// Decides whether a finite maximum exists, and describes the limit when it does not.
#ifndef KEENGLM_CORE_FIT_SEPARATION_H
#define KEENGLM_CORE_FIT_SEPARATION_H

#include <algorithm>

#include "core/fit/aliasing.h"
#include "core/fit/cone.h"
#include "core/fit/walls.h"

namespace keenglm {

// A Newton step changes a row's eta by at most sqrt(decrement / weight). If that is less than
// every pulled row's working residual, the scores that remain after the step keep their signs and
// balance exactly. By Stiemke's lemma no direction then separates. This costs no pass.
inline bool proves_finite_maximum(const Sums& sums, double decrement, double scale) {
  if (sums.least_pearson == infinity) return true;
  return sums.least_weight >= 0 && sums.least_pearson > std::max(4 * decrement, 1e-11 * scale);
}

// The directions that `wider` has and `narrower` lacks.
inline Matrix added_directions(const Matrix& null_space, const Indices& wider,
                               const Indices& narrower) {
  Indices added;
  for (Index k = 0; k < length(wider); ++k) {
    if (std::find(narrower.begin(), narrower.end(), wider[k]) == narrower.end()) added.push_back(k);
  }
  return gather_columns(null_space, added);
}

struct SeparationSearch {
  Vector direction;  // empty if none was found
  bool decided = true;
};

// A separating direction leaves the unsuspected rows still, so it lies in their null space. That
// is usually empty, and otherwise small.
inline SeparationSearch search_for_separation(Objective objective, const Control& control,
                                              const Aliasing& known, const Vector& beta,
                                              const Vector& step, double scale) {
  objective.base.beta = beta;
  objective.base.suspect_step = step;
  objective.base.suspect_pearson = 1e-8 * scale;
  objective.base.rows = Rows::unsuspected;
  const Aliasing calm = find_aliasing(objective, control);
  const Matrix free = added_directions(calm.null_space, calm.dependent, known.dependent);
  if (free.cols() == 0) return {};
  objective.base.rows = Rows::suspects;
  Cone cone(objective, free, known.norms);
  Vector direction = cone.separating_direction();
  return {std::move(direction), cone.is_decided()};
}

inline double signed_infinity(bool rises, bool falls) {
  if (rises == falls) return not_a_number;
  return rises ? infinity : -infinity;
}

// For each of the user's coefficients: 0 if it is finite, Inf or -Inf if it goes that way along
// every separating direction, and otherwise NaN.
inline Vector infinite_coefficients(Cone& cone, const Shape& shape, double noise,
                                    const Vector& inside) {
  const Matrix user_basis = user_directions(cone.basis(), shape, noise);
  Flags rises(shape.columns, false);
  Flags falls(shape.columns, false);
  const Vector sizes = user_basis.rowwise().norm();
  const auto note = [&](const Vector& direction) {
    if (direction.size() == 0) return false;
    const Vector user = shape.to_user(direction);
    const Vector shares = (sizes.array() > 0).select(user.cwiseQuotient(sizes), 0);
    const double negligible = 1e-7 * largest_magnitude(shares);
    for (Index j = 0; j < shape.columns; ++j) {
      if (shares[j] > negligible) rises[j] = true;
      if (shares[j] < -negligible) falls[j] = true;
    }
    return true;
  };
  note(inside);
  cone.seed(inside);
  constexpr Index most_passes = 500;
  Vector limits = Vector::Zero(shape.columns);
  for (Index j = 0; j < shape.columns; ++j) {
    if (sizes[j] == 0) continue;
    const bool affordable = cone.passes() < most_passes;
    Vector gradient = Vector::Unit(shape.columns, j);
    if (j == 0 && shape.intercept) gradient -= shape.centre;
    if (affordable && !rises[j]) rises[j] = note(cone.project(gradient));
    if (affordable && !falls[j]) falls[j] = note(cone.project(-gradient));
    limits[j] = affordable ? signed_infinity(rises[j], falls[j]) : not_a_number;
  }
  return limits;
}

// Moves `beta` along the separating directions until the rows set aside are at their limit to
// within rounding. Later directions may disturb rows that earlier ones move, so they go first.
inline Vector push_to_limit(const Objective& set_aside, const Matrix& directions, Vector beta) {
  const Problem& problem = set_aside.problem;
  Request request = set_aside.request(Task::escape);
  request.cutoff = -infinity;
  for (const RangeEnd& end : problem.range.ends()) {
    if (!end.is_at_infinity() || !std::isfinite(end.mean)) continue;
    const double near_mean = end.mean + 1e-12 * (problem.typical.mean - end.mean);
    const double distance = std::abs(problem.family.link(near_mean) - problem.typical.eta);
    request.margin = std::max(request.margin, std::min(distance, 1e6 * problem.eta_scale()));
  }
  for (Index k = directions.cols() - 1; k >= 0; --k) {
    request.beta = beta;
    request.direction = directions.col(k);
    beta += std::max(-set_aside.probe(request).lowest, 0.0) * request.direction;
  }
  return beta;
}

struct Limit {
  Vector infinite;
  Findings rows;
  Vector beta;
  Matrix divergent;  // spans the directions in which the coefficients are undetermined
};

inline Findings mark_rows(const Objective& objective, Task task, const Vector& direction,
                          double cutoff, Index marks) {
  Request request = objective.request(task);
  request.direction = direction;
  request.cutoff = cutoff;
  request.marks = marks;
  return objective.probe(request);
}

// `design` is the aliasing of all rows, and `rest` that of the rows not set aside.
inline Limit describe_limit(Objective objective, const Aliasing& design, const Aliasing& rest,
                            const Vector& beta, Index marks) {
  objective.base.rows = Rows::set_aside;
  const Matrix clean = rest.clean_null_space();
  Matrix directions = objective.base.separating;
  for (Index k = 0; k < directions.cols(); ++k) {
    directions.col(k) = clean * gather(directions.col(k), rest.dependent);
  }
  Limit limit;
  limit.beta = push_to_limit(objective, directions, beta);
  limit.rows = mark_rows(objective, Task::movement, {}, infinity, marks);
  Cone cone(objective, added_directions(clean, rest.dependent, design.dependent), design.norms);
  limit.infinite = infinite_coefficients(cone, objective.shape, rest.noise, directions.col(0));
  limit.divergent = cone.basis();
  return limit;
}

// Under the log link, a gamma zero's deviance falls linearly with eta and a positive row's rises
// only linearly. So zeros can outweigh positive rows that move up: a direction separates if it
// lowers no positive row and does not raise the weighted sum of eta. No limit is fitted for that.
inline std::optional<Limit> find_outweighing_zeros(Objective objective, const Aliasing& aliasing,
                                                   const Vector& norms, const Vector& beta,
                                                   Index marks) {
  const Index columns = objective.shape.columns;
  const Matrix kept =
      gather_columns(Matrix::Identity(columns, columns), positions_of(aliasing.dropped(), false));
  const Vector total = objective.at({}, Curvature::none, Task::weighted_rows).sums.score;
  objective.base.rows = Rows::positive;
  Cone cone(objective, kept, norms);
  cone.constrain(-total);
  const Vector direction = cone.separating_direction();
  if (direction.size() == 0) return std::nullopt;
  const Vector infinite = infinite_coefficients(cone, objective.shape, 1e-9, direction);
  objective.base.rows = Rows::active;
  return Limit{infinite, mark_rows(objective, Task::movement, direction, -1, marks), beta,
               Matrix(columns, 0)};
}

}  // namespace keenglm

#endif
