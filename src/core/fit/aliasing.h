// Which columns depend on earlier ones. This is judged under the prior weights, so that it is a
// fact about the design and not about an iterate.
#ifndef KEENGLM_CORE_FIT_ALIASING_H
#define KEENGLM_CORE_FIT_ALIASING_H

#include <algorithm>
#include <optional>

#include "core/fit/objective.h"
#include "core/solver/triangle.h"

namespace keenglm {

struct Aliasing {
  Indices dependent;
  // Centred. Column k is 1 at dependent[k], and 0 at the other dependent columns.
  Matrix null_space;
  Vector norms;      // of the centred columns
  double noise = 0;  // relative rounding error in the null space
  bool needs_qr = false;

  Flags dropped() const {
    Flags flags(null_space.rows(), false);
    for (const Index j : dependent) flags[j] = true;
    return flags;
  }

  // The null space with its rounding errors set to exactly 0.
  Matrix clean_null_space() const {
    Matrix clean = null_space;
    for (Index k = 0; k < clean.cols(); ++k) {
      const Vector sizes = clean.col(k).cwiseAbs().cwiseProduct(norms);
      const double negligible = noise * sizes.maxCoeff();
      for (Index j = 0; j < clean.rows(); ++j) {
        if (j != dependent[k] && sizes[j] <= negligible) clean(j, k) = 0;
      }
    }
    return clean;
  }
};

// Converts directions to the user's columns. An intercept that cancels becomes exactly 0.
inline Matrix user_directions(const Matrix& centred, const Shape& shape, double noise) {
  Matrix user = shape.to_user(centred);
  for (Index k = 0; shape.intercept && k < user.cols(); ++k) {
    const double terms = shape.centre.cwiseAbs().dot(centred.col(k).cwiseAbs());
    if (std::abs(user(0, k)) <= noise * terms) user(0, k) = 0;
  }
  return user;
}

// Rearranges a null space so that each vector ends at its own column, as late as possible.
inline void reduce_to_echelon(Aliasing& aliasing) {
  Matrix& null = aliasing.null_space;
  const Vector scale = (aliasing.norms.array() > 0).select(aliasing.norms, 1);
  const auto size_of = [&](Index k) { return largest_magnitude(null.col(k).cwiseProduct(scale)); };
  Vector sizes(null.cols());
  for (Index k = 0; k < null.cols(); ++k) sizes[k] = size_of(k);
  Index open = null.cols();
  for (Index j = null.rows() - 1; j >= 0 && open > 0; --j) {
    Index pivot = 0;
    const double share = null.row(j)
                             .head(open)
                             .transpose()
                             .cwiseAbs()
                             .cwiseQuotient(sizes.head(open))
                             .maxCoeff(&pivot);
    if (share * scale[j] < 1e-7) continue;
    null.col(pivot).swap(null.col(--open));
    std::swap(sizes[pivot], sizes[open]);
    null.col(open) /= double{null(j, open)};
    aliasing.dependent[open] = j;
    for (Index k = 0; k < null.cols(); ++k) {
      if (k == open || null(j, k) == 0) continue;
      null.col(k) -= double{null(j, k)} * null.col(open);
      sizes[k] = size_of(k);
    }
  }
}

// A suspect that needs later columns to explain it was only nearly dependent on the earlier ones.
inline bool leans_on_later_columns(const Aliasing& aliasing) {
  for (Index k = 0; k < aliasing.null_space.cols(); ++k) {
    const Vector sizes = aliasing.null_space.col(k).cwiseAbs().cwiseProduct(aliasing.norms);
    const Vector later = sizes.tail(sizes.size() - 1 - aliasing.dependent[k]);
    if (largest_magnitude(later) > 10 * aliasing.noise * sizes.maxCoeff()) return true;
  }
  return false;
}

// One generic mix of the suspected null vectors is multiplied by the data.
inline bool data_confirm(const Objective& objective, const Matrix& null_space,
                         const Vector& user_norms, double tolerance) {
  Vector mix = generic_vector(null_space.cols());
  for (Index k = 0; k < mix.size(); ++k) {
    const double size =
        objective.shape.to_user(Vector(null_space.col(k))).cwiseProduct(user_norms).norm();
    mix[k] = size > 0 ? mix[k] / size : 0;
  }
  if (mix.isZero(0)) return true;
  Request request = objective.request(Task::movement);
  request.direction = null_space * mix;
  request.cutoff = -infinity;
  return std::sqrt(objective.probe(request).squares) <= tolerance;
}

inline Point prior_weighted(const Objective& objective, bool triangular) {
  Request request = objective.request(Task::from_level);
  request.curvature = Curvature::expected;
  request.triangular = triangular;
  return objective.evaluate(request);
}

// Exact aliasing is everyday input, so it is found without QR where that can be trusted.
inline std::optional<Aliasing> aliasing_by_cholesky(const Objective& objective,
                                                    const Control& control) {
  const Shape& shape = objective.shape;
  const Information information = prior_weighted(objective, false).sums.information;
  const Cholesky found =
      cholesky(information, shape, Flags(shape.columns, false), objective.problem.runtime);
  const Vector user_norms = uncentred_norms(shape, information);
  if (!found.is_well_conditioned() ||
      !clears_rank_tolerance(found.factor, user_norms, control.rank_tolerance)) {
    return std::nullopt;
  }
  Aliasing aliasing{found.suspects, Matrix::Zero(shape.columns, length(found.suspects)),
                    found.factor.norms,
                    std::max(1e-12, 10 * machine_epsilon / found.factor.inverse_condition)};
  for (Index k = 0; k < length(found.suspects); ++k) {
    const Index j = found.suspects[k];
    if (k % 16 == 15) objective.problem.runtime.poll();
    if (aliasing.norms[j] > 0) {
      const Index position =
          std::lower_bound(shape.rest.begin(), shape.rest.end(), j) - shape.rest.begin();
      aliasing.null_space.col(k) = -found.factor.solve(information.rest_column(shape, position));
    }
    aliasing.null_space(j, k) = 1;
  }
  if (!data_confirm(objective, aliasing.null_space, user_norms, control.rank_tolerance))
    return std::nullopt;
  if (!shape.eliminated.empty()) {
    reduce_to_echelon(aliasing);
  } else if (leans_on_later_columns(aliasing)) {
    return std::nullopt;
  }
  return aliasing;
}

inline Aliasing aliasing_by_qr(const Objective& objective, const Control& control) {
  const Runtime& runtime = objective.problem.runtime;
  const Matrix triangle = prior_weighted(objective, true).sums.triangle;
  if (!triangle.allFinite()) throw NumericalError("the predictors are too large to square");
  TriangleRank rank = find_rank(triangle, objective.shape, control.rank_tolerance, runtime);
  Aliasing aliasing{std::move(rank.dependent), std::move(rank.null_space),
                    triangle.colwise().norm().transpose()};
  const double inverse_condition =
      factor_of_triangle(triangle, aliasing.dropped(), runtime).inverse_condition;
  // A dependence may be exact only before centring, where the data's own rounding is larger.
  double hidden = 1;
  for (Index j = 0; j < aliasing.norms.size(); ++j) {
    const bool varies = aliasing.norms[j] > control.rank_tolerance * rank.user_norms[j];
    if (varies) hidden = std::max(hidden, rank.user_norms[j] / aliasing.norms[j]);
  }
  aliasing.noise =
      std::clamp(10 * machine_epsilon * hidden / std::sqrt(inverse_condition), 1e-12, 1e-6);
  aliasing.needs_qr = inverse_condition < least_safe_eigenvalue;
  return aliasing;
}

inline Aliasing find_aliasing(const Objective& objective, const Control& control) {
  if (!control.always_qr) {
    if (auto aliasing = aliasing_by_cholesky(objective, control)) return std::move(*aliasing);
  }
  return aliasing_by_qr(objective, control);
}

}  // namespace keenglm

#endif
