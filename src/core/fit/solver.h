// Chooses between Cholesky and QR for each system, and remembers the design's aliasing.
#ifndef KEENGLM_CORE_FIT_SOLVER_H
#define KEENGLM_CORE_FIT_SOLVER_H

#include <optional>
#include <utility>

#include "core/fit/aliasing.h"

namespace keenglm {

class Solver {
 public:
  Solver(Objective& objective, const Control& control) : objective_(objective), control_(control) {
    aliasing_.null_space.resize(objective.shape.columns, 0);
    dropped_ = aliasing_.dropped();
    use_qr(false);
  }

  const Aliasing& aliasing() const { return aliasing_; }
  bool rank_changed() const { return rank_changed_; }
  void assume_full_rank() { aliasing_known_ = true; }

  void find_aliasing() {
    aliasing_ = keenglm::find_aliasing(objective_, control_);
    aliasing_known_ = true;
    dropped_ = aliasing_.dropped();
    use_qr(aliasing_.needs_qr);
  }

  // Factors a point's curvature by the method now in use, or gives up if that is unsafe. Where
  // the observed curvature is not positive definite, the point changes to a tempered one.
  std::optional<Factor> try_factorize(Point& point) {
    if (auto factor = attempt(point)) return factor;
    if (!aliasing_known_) {
      find_aliasing();
      if (point.request.triangular != objective_.base.triangular)
        reevaluate(point, point.curvature());
      if (auto factor = attempt(point)) return factor;
    }
    if (point.curvature() != Curvature::observed) return std::nullopt;
    reevaluate(point, Curvature::tempered);
    return attempt(point);
  }

  Factor factorize_by_qr(Point& point) {
    use_qr(true);
    if (!point.request.triangular) reevaluate(point, point.curvature());
    auto factor = try_factorize(point);
    if (!factor) throw NumericalError("the working weights overflowed");
    return std::move(*factor);
  }

  Factor factorize(Point& point) {
    auto factor = try_factorize(point);
    return factor ? std::move(*factor) : factorize_by_qr(point);
  }

  void reevaluate(Point& point, Curvature curvature) const {
    point = objective_.at(point.beta(), curvature, point.request.task);
  }

 private:
  void use_qr(bool needed) { objective_.base.triangular = needed || control_.always_qr; }

  std::optional<Factor> attempt(const Point& point) {
    auto factor = point.request.triangular ? attempt_qr(point) : attempt_cholesky(point);
    if (factor && !aliasing_known_) {
      aliasing_known_ = true;
      aliasing_.norms = factor->norms;
    }
    return factor;
  }

  std::optional<Factor> attempt_cholesky(const Point& point) const {
    const Information& information = point.sums.information;
    Cholesky found = cholesky(information, objective_.shape, dropped_, objective_.problem.runtime);
    if (!found.is_safe()) return std::nullopt;
    if (!aliasing_known_ &&
        !clears_rank_tolerance(found.factor, uncentred_norms(objective_.shape, information),
                               control_.rank_tolerance)) {
      return std::nullopt;
    }
    return std::move(found.factor);
  }

  std::optional<Factor> attempt_qr(const Point& point) {
    const Runtime& runtime = objective_.problem.runtime;
    const Sums& sums = point.sums;
    if (!sums.triangle.allFinite()) return std::nullopt;
    Factor factor = factor_of_triangle(sums.triangle, dropped_, runtime);
    if (!aliasing_known_) {
      Vector user_norms;
      scaled_user_triangle(sums.triangle, objective_.shape, user_norms);
      if (!clears_rank_tolerance(factor, user_norms, control_.rank_tolerance)) return std::nullopt;
    }
    const bool singular = factor.is_singular(control_.rank_tolerance);
    if (singular && point.curvature() == Curvature::observed) return std::nullopt;
    if (sums.negative_triangle.size() > 0 &&
        !subtract_triangle(sums.negative_triangle, runtime, factor)) {
      return std::nullopt;
    }
    rank_changed_ = rank_changed_ || singular;
    use_qr(!(factor.inverse_condition > 10 * least_safe_eigenvalue));
    return factor;
  }

  Objective& objective_;
  const Control& control_;
  Aliasing aliasing_;
  Flags dropped_;
  bool aliasing_known_ = false;
  bool rank_changed_ = false;
};

}  // namespace keenglm

#endif
