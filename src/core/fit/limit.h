// Describes the limit that a fit approaches when no finite maximum exists: which coefficients are
// infinite, and what finite numbers stand in for them. cone.h explains directions of recession.
#ifndef KEENGLM_CORE_FIT_LIMIT_H
#define KEENGLM_CORE_FIT_LIMIT_H

#include <algorithm>
#include <optional>
#include <vector>

#include "core/fit/aliasing.h"
#include "core/fit/cone.h"

namespace keenglm {

struct Limit {
  Vector infinite;          // see infinite_coefficients()
  Scan rows;                // those that are separated
  Vector beta;              // finite, but far enough out to put those rows at their limit
  SparseRows divergent;     // spans the directions in which the coefficients are undetermined
  Matrix recession{};       // the directions by which the rows were set aside; see Scope
  double observations = 0;  // the rows set aside, each counted by its frequency
  Index lost_rank = 0;      // the rank of all the rows, less that of the others
};

inline double signed_infinity(bool rises, bool falls) {
  if (rises == falls) return not_a_number;
  return rises ? infinity : -infinity;
}

// Whether each coefficient has risen, and whether it has fallen, along the directions noted so far.
struct SeenSigns {
  const Shape& shape;
  const Vector& sizes;  // the most that a unit direction can move each coefficient
  Flags rises = Flags(shape.columns, false);
  Flags falls = Flags(shape.columns, false);

  // Returns false if the direction is 0.
  bool note(const SparseRows& direction) {
    if (direction.nonzeros() == 0) return false;
    const SparseRows user = shape.to_user(direction, 0);
    const auto share = [&](SparseEntry entry) {
      return sizes[entry.column] > 0 ? entry.value / sizes[entry.column] : 0;
    };
    double largest = 0;
    for (const auto entry : user.row(0)) largest = std::max(largest, std::abs(share(entry)));
    for (const auto entry : user.row(0)) {
      if (std::abs(share(entry)) > Cone::telling_share * largest)
        (entry.value > 0 ? rises : falls)[entry.column] = true;
    }
    return true;
  }
};

// For each reported coefficient: 0 if it is finite, Inf or -Inf if it goes that way along every
// direction of recession, and otherwise NaN. `inside` is one such direction.
inline Vector infinite_coefficients(Cone& cone, const Shape& shape, double noise,
                                    const Vector& inside) {
  // Either limit is some seconds' work. Beyond that, the remaining signs are left as unknown.
  constexpr Index most_passes = 500;
  constexpr double most_effort = 1e11;
  const SparseRows gradients = shape.to_user(cone.basis(), noise).transposed();
  Vector limits = Vector::Zero(shape.columns);
  Vector sizes(shape.columns);
  const Vector ones = Vector::Ones(gradients.columns());
  for (Index j = 0; j < shape.columns; ++j) sizes[j] = gradients.row(j).norm(ones);
  if (sizes.tail(shape.columns - shape.absorbed).isZero(0)) return limits;

  SeenSigns seen{shape, sizes};
  seen.note(SparseRows::from_columns(inside));
  cone.seed(inside);
  for (Index j = shape.absorbed; j < shape.columns; ++j) {
    if (sizes[j] == 0) continue;
    limits[j] = not_a_number;
    if (!cone.is_decided() || cone.passes() >= most_passes || cone.effort() >= most_effort)
      continue;
    if (!seen.rises[j]) seen.rises[j] = seen.note(cone.project(gradients.row(j), 1));
    if (!seen.falls[j]) seen.falls[j] = seen.note(cone.project(gradients.row(j), -1));
    if (!cone.is_decided()) continue;
    // Constraints can hold a coefficient that the rows leave free.
    const bool is_held = cone.is_constrained() && !seen.rises[j] && !seen.falls[j];
    limits[j] = is_held ? 0 : signed_infinity(seen.rises[j], seen.falls[j]);
  }
  return limits;
}

// Moves `beta` along the directions until the means of the rows set aside are at their limit, to
// within rounding. The last direction goes first: it was found without the rows that the earlier
// ones move, and so may move those the wrong way.
inline Vector push_to_limit(const Objective& set_aside, const Matrix& directions,
                            const Vector& norms, Vector beta) {
  // A link with a heavy tail needs so large an eta that the finite terms would be lost in its
  // rounding. It stops at this many times its scale.
  constexpr double farthest = 1e6;
  const Problem& problem = set_aside.problem;
  auto request = set_aside.scan_request<LimitScan>({}, {});
  request.wanted.cutoff = -infinity;
  for (const RangeEnd& end : problem.range.ends()) {
    if (!end.is_at_infinity() || !std::isfinite(end.mean)) continue;
    const double near_mean = end.mean + least_rounding * (problem.typical.mean - end.mean);
    const double distance = std::abs(problem.family.link(near_mean) - problem.typical.eta);
    request.distance =
        std::max(request.distance, std::min(distance, farthest * problem.eta_scale()));
  }
  for (Index k = directions.cols() - 1; k >= 0; --k) {
    request.beta = beta;
    request.direction = directions.col(k);
    // An inequality that lapsed along this direction must end up clear of its bound.
    const ConstraintsPointer& constraints = set_aside.constraints;
    const double least =
        constraints ? 2 * constraints->shortfall(beta, request.direction, norms) : 0;
    beta += std::max(-set_aside.ask(request).lowest, least) * request.direction;
  }
  return beta;
}

// The rows that a direction moves by less than `cutoff`.
inline Scan list_rows(const Objective& objective, const Vector& direction, double cutoff,
                      Index most_listed) {
  auto request = objective.scan_request<MovementScan>({}, direction);
  request.wanted.cutoff = cutoff;
  request.wanted.most_listed = most_listed;
  return objective.ask(request);
}

// A basis of the directions that the whole `design` determines, but the `rest` of the rows do not.
// If a reference level is separated, one null vector of the rest involves all the other separated
// levels, which would join their small problems in the cone into one large one. It is replaced by
// the reference level's own indicator, which is among `references`.
inline SparseRows divergent_directions(const Aliasing& design, const Aliasing& rest,
                                       std::vector<Vector> references) {
  const Indices added = rest.beyond(design);
  const SparseRows clean = rest.clean_null_space();
  Flags replaced(clean.rows(), false);
  SparseRows basis(clean.columns());
  for (Vector& indicator : references) design.zero_dependent(indicator);
  std::vector<Vector> reduced = references;
  for (Index r = 0; r < length(references); ++r) {
    const auto coordinate = [&](Index of, Index k) { return reduced[of][rest.dependent[k]]; };
    const auto pivot = std::find_if(added.begin(), added.end(), [&](Index k) {
      return !replaced[k] && clean.row(k).size() > 1 && std::abs(coordinate(r, k)) > most_noise;
    });
    if (pivot == added.end()) continue;
    replaced[*pivot] = true;
    basis.append(references[r]);
    for (Index later = r + 1; later < length(references); ++later)
      reduced[later] -= coordinate(later, *pivot) / coordinate(r, *pivot) * reduced[r];
  }
  for (const Index k : added) {
    if (!replaced[k]) basis.append(clean.row(k));
  }
  return basis;
}

// `design` is the aliasing of all rows, and `rest` that of the rows not set aside.
inline Limit describe_limit(const Objective& objective, const Aliasing& design,
                            const Aliasing& rest, const std::vector<Vector>& references,
                            const Vector& beta, Index most_listed) {
  const Shape& shape = objective.shape;
  const Objective set_aside = objective.over(Subset::set_aside);
  SparseRows basis = divergent_directions(design, rest, references);
  const SparseRows clean = rest.clean_null_space();
  Matrix directions = objective.rows.recession;
  for (Index k = 0; k < directions.cols(); ++k) {
    Vector direction = directions.col(k);
    design.zero_dependent(direction);
    // Rebuilding a direction from the null space removes its rounding errors. With several absorbed
    // factors that is done for the reported columns only.
    const Index known = shape.matrix_free ? shape.columns - shape.absorbed : shape.columns;
    direction.tail(known) = clean.transposed_times(gather(direction, rest.dependent)).tail(known);
    if (shape.matrix_free && rest.drops_reported_column(shape)) basis.append(direction);
    directions.col(k) = direction;
  }
  Cone cone(set_aside, basis, design.norms);
  return {infinite_coefficients(cone, shape, rest.noise, directions.col(0)),
          list_rows(set_aside, {}, infinity, most_listed),
          push_to_limit(set_aside, directions, design.norms, beta), cone.basis(),
          objective.rows.recession};
}

// Gives the covariance a huge variance along each divergent direction.
inline void add_placeholder_variances(const Objective& set_aside, const Limit& limit,
                                      Covariance& covariance) {
  // The standard error that a typical separated row's eta gets, in units of its scale. It makes any
  // Wald test null, and costs the finite variances no more than six digits where they are summed.
  constexpr double huge_error = 1e3;
  const SparseRows& divergent = limit.divergent;
  if (divergent.rows() == 0) return;
  auto request = set_aside.scan_request<MovementScan>(
      {}, divergent.transposed_times(generic_vector(divergent.rows())));
  request.by_sign = true;
  const double typical_movement =
      std::sqrt(set_aside.ask(request).squares / static_cast<double>(limit.rows.count));
  SparseRows root(divergent.columns());
  for (Index k = 0; k < divergent.rows(); ++k)
    root.append(divergent.row(k), huge_error * set_aside.problem.eta_scale() / typical_movement);
  covariance.sparse_root = side_by_side(covariance.sparse_root, root.transposed());
  covariance.stand_ins = root.rows();
}

// Separation for a gamma response with zeros, under the log link. As eta falls, a zero's deviance
// falls linearly without bound, and as eta rises, a positive row's deviance rises only linearly. So
// a direction separates if it lowers no positive row, and does not raise the weighted sum of eta.
inline std::optional<Limit> find_outweighing_zeros(const Objective& objective,
                                                   const Aliasing& aliasing, const Vector& norms,
                                                   const Vector& beta, Index most_listed) {
  const Index columns = objective.shape.columns;
  const Vector total = objective.ask(RowTotalRequest{objective.rows, false}).values;
  Cone cone(objective.over(Subset::positive),
            SparseRows::units(positions_of(aliasing.dropped(), false), columns), norms);
  cone.constrain(SparseRows::from_columns(total).row(0), -1);
  const std::optional<Vector> direction = cone.separating_direction();
  if (!direction) return std::nullopt;
  return Limit{infinite_coefficients(cone, objective.shape, Cone::negligible_share, *direction),
               list_rows(objective, *direction, -1, most_listed), beta, SparseRows(columns)};
}

}  // namespace keenglm

#endif
