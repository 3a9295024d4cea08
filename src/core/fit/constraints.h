// The user's linear constraints on the coefficients. They must be estimable, so that moving along
// the design's null space leaves them as they are.
#ifndef KEENGLM_CORE_FIT_CONSTRAINTS_H
#define KEENGLM_CORE_FIT_CONSTRAINTS_H

#include <algorithm>
#include <memory>

#include "core/base/sparse.h"
#include "core/solver/nearest_point.h"

namespace keenglm {

// rows * beta >= bounds, with equality in the first `equalities` of them.
struct Constraints {
  SparseRows rows;
  Vector bounds;
  Index equalities = 0;
  // The last so many equalities are a hypothesis under test, and no part of the model. Only Firth's
  // penalty depends on the difference.
  Index tested = 0;

  Index count() const { return rows.rows(); }

  // How far inside each one `beta` lies. A few units in the last place of its terms count as 0.
  Vector slack(const Vector& beta) const {
    Vector values = rows.times(beta) - bounds;
    const Vector sizes = beta.cwiseAbs();
    for (Index k = 0; k < count(); ++k) {
      const double terms = std::abs(bounds[k]) + rows.row(k).norm(sizes);
      if (std::abs(values[k]) <= 16 * machine_epsilon * terms) values[k] = 0;
    }
    return values;
  }

  bool hold_at(const Vector& beta) const {
    const Vector values = slack(beta);
    return values.head(equalities).isZero(0) && (values.array() >= 0).all();
  }

  // The rate at which each constraint changes along each direction: a row for each constraint, and
  // a column for each direction. Entries of a direction that are mere rounding count as 0, and the
  // `norms` of the design's columns make that free of units.
  SparseRows rates(const SparseRows& directions, const Vector& norms) const {
    // Directions come from solves that keep at least half of their digits.
    constexpr double noise = 1e-7;
    SparseRows clean(directions.columns());
    for (Index k = 0; k < directions.rows(); ++k) {
      const double negligible = noise * directions.row(k).norm(norms);
      for (const auto entry : directions.row(k)) {
        const double size = std::abs(entry.value) * norms[entry.column];
        if (size == 0 || size > negligible) clean.add(entry.column, entry.value);
      }
      clean.end_row();
    }
    return product(rows, clean.transposed(), noise);
  }

  Vector rates(const Vector& direction, const Vector& norms) const {
    return rates(SparseRows::from_columns(direction), norms).times(Vector::Ones(1));
  }

  // True if they go on holding however far the coefficients move along `direction`.
  bool allow(const Vector& direction, const Vector& norms) const {
    const Vector values = rates(direction, norms);
    return values.head(equalities).isZero(0) && (values.array() >= 0).all();
  }

  // The largest multiple of `direction` that the inequalities allow.
  double room(const Vector& beta, const Vector& direction, const Vector& norms) const {
    const Vector inside = slack(beta);
    const Vector values = rates(direction, norms);
    double most = infinity;
    for (Index k = equalities; k < count(); ++k) {
      if (values[k] < 0) most = std::min(most, -inside[k] / values[k]);
    }
    return most;
  }

  // The least multiple of `direction` that meets each inequality that it moves away from.
  double shortfall(const Vector& beta, const Vector& direction, const Vector& norms) const {
    const Vector inside = slack(beta);
    const Vector values = rates(direction, norms);
    double least = 0;
    for (Index k = equalities; k < count(); ++k) {
      if (values[k] > 0) least = std::max(least, -inside[k] / values[k]);
    }
    return least;
  }

  // Those that still matter infinitely far along a direction that they allow. The others become
  // 0 >= 0, so that all keep their positions.
  Constraints left_by(const Vector& direction, const Vector& norms) const {
    const Vector values = rates(direction, norms);
    Constraints left{SparseRows(rows.columns()), bounds, equalities, tested};
    for (Index k = 0; k < count(); ++k) {
      if (k < equalities || !(values[k] > 0)) {
        left.rows.add(rows.row(k));
      } else {
        left.bounds[k] = 0;
      }
      left.rows.end_row();
    }
    return left;
  }

  // Those that hold with equality at an estimate. `limiting` are those that limited its last step,
  // in order, and `errors` are rough standard errors of the coefficients.
  Indices binding(const Vector& beta, const Indices& limiting, const Vector& errors) const {
    // In standard errors. No test could tell the first from 0, and no sound fit is outside by the
    // second.
    constexpr double touching = 1e-9;
    constexpr double broken = 1e-4;
    const Vector inside = slack(beta);
    const Vector sizes = beta.cwiseAbs();
    // An exact fit has no error, yet any coefficient may take on the rounding of the largest.
    const Vector floor =
        Vector::Constant(beta.size(), NearestPoint::rounding * largest_magnitude(beta));
    Indices found;
    for (Index k = 0; k < count(); ++k) {
      const double error = rows.row(k).norm(errors);
      const double size = rows.row(k).norm(sizes);
      const double outside = k < equalities ? std::abs(inside[k]) : -inside[k];
      if (error > 0 && outside > broken * (error + size) + rows.row(k).norm(floor))
        throw NumericalError("no coefficients that meet the constraints were found");
      // A standard error can be far larger than its coefficient, so it cannot show by itself that a
      // constraint binds. One that limited no step binds only by a tie, to within rounding.
      const bool limits = std::binary_search(limiting.begin(), limiting.end(), k);
      const double tolerance =
          (limits ? touching : NearestPoint::rounding) * error + NearestPoint::rounding * size;
      if (k < equalities || inside[k] <= tolerance) found.push_back(k);
    }
    return found;
  }

  // A minimal set of constraints that contradict each other. It is empty if all can be met.
  Indices conflict(const Runtime& runtime) const {
    const SparseRows by_column = rows.transposed();
    const Vector ones = Vector::Ones(count());
    // Each column in use is scaled to unit length, so that the verdict does not depend on units.
    SparseRows used(count());
    for (Index j = 0; j < by_column.rows(); ++j) {
      const SparseRow column = by_column.row(j);
      if (!column.empty()) used.append(column, 1 / column.norm(ones));
    }
    Matrix normals = used.transposed().as_columns();
    Vector scaled = bounds;
    for (Index k = 0; k < count(); ++k) {
      const double size = normals.col(k).norm();
      if (size == 0 && (k < equalities ? bounds[k] != 0 : bounds[k] > 0)) return {k};
      if (size == 0) continue;
      normals.col(k) /= size;
      scaled[k] /= size;
    }
    const Vector origin = Vector::Zero(normals.rows());
    return NearestPoint(normals, scaled, origin, runtime, equalities).conflict();
  }
};

// Null if there are none.
using ConstraintsPointer = std::shared_ptr<const Constraints>;

}  // namespace keenglm

#endif
