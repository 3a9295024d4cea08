// Firth's (1993) bias reduction. Each row's score gains a term in its leverage, and the estimate is
// where this adjusted score is 0. It is finite even if the data are separated.
//
// Under a canonical link that estimate minimises the deviance less the log determinant of the
// information. Under other links the adjusted score is the gradient of no function.
#ifndef KEENGLM_CORE_FIT_FIRTH_H
#define KEENGLM_CORE_FIT_FIRTH_H

#include <utility>

#include "core/fit/estimator.h"

namespace keenglm {

// The information H of the model that equalities C beta = r leave, which has fewer parameters.
// Inequalities, and equalities that are being tested, leave the model and so its penalty alone.
class RestrictedInformation {
 public:
  RestrictedInformation(const Solver& solver, const ConstraintsPointer& constraints)
      : solver_(solver), log_determinant_(solver.log_determinant()) {
    const Index count = constraints ? constraints->equalities - constraints->tested : 0;
    if (count > 0) restrict_by(constraints->rows.pick(sequence(0, count)).as_columns());
  }

  // log |H| + log |C H^-1 C'|, which is the restricted design's up to a constant.
  double log_determinant() const { return log_determinant_; }

  // H^-1 - H^-1 C' (C H^-1 C')^-1 C H^-1, which gives the restricted design's leverages.
  Covariance inverse() const {
    Covariance inverse = solver_.covariance();
    if (lost_.cols() == 0) return inverse;
    inverse.root_partner = inverse.root;
    append_columns(inverse.root, lost_);
    append_columns(*inverse.root_partner, -lost_);
    return inverse;
  }

 private:
  // Orthogonalises the equalities in the inner product of H^-1, by the Gram-Schmidt process.
  void restrict_by(const Matrix& equalities) {
    // An equality that follows from earlier ones leaves only rounding, which is far below this.
    constexpr double least_independent = 1e-9;
    const Whitened whitened = solver_.whiten(equalities);
    Matrix basis(whitened.coordinates.rows(), 0);
    for (Index k = 0; k < equalities.cols(); ++k) {
      Vector rest = whitened.coordinates.col(k);
      for (int twice = 0; twice < 2; ++twice) rest -= basis * (basis.transpose() * rest);
      if (!(rest.norm() > least_independent * whitened.coordinates.col(k).norm())) continue;
      log_determinant_ += std::log(rest.squaredNorm());
      append_columns(basis, rest.normalized());
      append_columns(lost_, whitened.to_solution(rest.normalized()));
    }
  }

  const Solver& solver_;
  double log_determinant_;
  Matrix lost_;  // the equalities take lost_ lost_' from H^-1
};

class BiasReduction final : public Estimator {
 public:
  BiasReduction(const Objective& objective, Factorizer& factorizer)
      : objective_(objective), factorizer_(factorizer) {}

  // The first pass gives the information, and so the leverages. The second adjusts the score. A
  // curvature adds little to that cost, so every point gets one. It is the expected curvature,
  // which gives the safer steps, except that a boundary needs the observed one.
  Point at(const Vector& beta, Curvature curvature) const override {
    Point plain = objective_.at(beta, Curvature::expected);
    if (!plain.is_valid()) return plain;
    const SolverPointer solver = factorizer_.factorize(plain);
    const RestrictedInformation information(*solver, objective_.constraints);
    if (!objective_.problem.range.has_boundary()) curvature = Curvature::expected;
    if (curvature == Curvature::none) curvature = Curvature::observed;
    Linearisation adjusted = objective_.linearise(Around::coefficients, beta, curvature);
    adjusted.firth = information.inverse();
    Point point = objective_.evaluate(std::move(adjusted));
    point.penalty = -information.log_determinant();
    return point;
  }

  // Where there is no objective, the adjusted score is integrated along the step by the trapezoid
  // rule. Over a short step that is also more accurate than the difference of two determinants.
  double decrease(const Point& from, const Point& to) const override {
    // In squared standard errors. The trapezoid rule's relative error is about the root of this.
    constexpr double short_step = 1e-4;
    const Vector step = to.beta() - from.beta();
    if (!objective_.problem.traits.canonical || from.sums.score.dot(step) < short_step)
      return (from.sums.score + to.sums.score).dot(step);
    return (from.sums.deviance + from.penalty) - (to.sums.deviance + to.penalty);
  }

  // The curvature leaves out how the leverages change, so plain steps converge only linearly.
  // Anderson's (1965) acceleration makes up for that from the last few steps.
  void improve(const Point& from, const Solver& solver, double last_step_length,
               Step& step) override {
    // Earlier steps are no guide once they have misled, or other constraints have come to bind.
    const bool misled = std::exchange(was_accelerated_, false) && last_step_length < 1;
    if (misled || step.on_boundary || step.binding != binding_) {
      betas_.resize(0, 0);
      steps_.resize(0, 0);
    }
    binding_ = step.binding;
    remember(from.beta(), step.direction);
    if (betas_.cols() < 2) return;
    Vector direction = accelerated(step.direction, solver.norms);
    const ConstraintsPointer& constraints = objective_.constraints;
    // A direction that keeps less than this share of the plain step's slope is nearly sideways.
    constexpr double least_slope = 0.01;
    was_accelerated_ =
        direction.dot(from.sums.score) > least_slope * step.decrement &&
        (!constraints || constraints->room(from.beta(), direction, solver.norms) >= 1);
    if (was_accelerated_) step.direction = std::move(direction);
  }

  bool may_be_infinite() const override { return false; }

 private:
  void remember(const Vector& beta, const Vector& step) {
    // The usual choice. Older steps are nearly dependent on the newer ones, and add nothing.
    constexpr Index most_remembered = 5;
    append_columns(betas_, beta);
    append_columns(steps_, step);
    if (betas_.cols() <= most_remembered) return;
    betas_ = betas_.rightCols(most_remembered).eval();
    steps_ = steps_.rightCols(most_remembered).eval();
  }

  // Finds by least squares the combination of recent points whose step would be shortest, and goes
  // to where that step would lead. Scaling by the columns' `norms` removes their units.
  Vector accelerated(const Vector& step, const Vector& norms) const {
    // Keeps the normal equations positive definite when the steps are nearly dependent.
    constexpr double ridge = 1e-8;
    const Index count = betas_.cols() - 1;
    const Matrix beta_changes = betas_.rightCols(count) - betas_.leftCols(count);
    const Matrix step_changes = steps_.rightCols(count) - steps_.leftCols(count);
    const Matrix scaled = norms.asDiagonal() * step_changes;
    Matrix gram = scaled.transpose() * scaled;
    gram.diagonal() *= 1 + ridge;
    const Vector weights = gram.llt().solve(scaled.transpose() * step.cwiseProduct(norms));
    return step - (beta_changes + step_changes) * weights;
  }

  const Objective& objective_;
  Factorizer& factorizer_;
  // Recent points and the plain step from each, in columns, and the constraints that bound them.
  Matrix betas_;
  Matrix steps_;
  Indices binding_;
  bool was_accelerated_ = false;
};

}  // namespace keenglm

#endif
