// Minimises a quadratic model of half the deviance plus the penalty, which gives the proximal
// Newton step. It updates one block of coefficients at a time.
#ifndef KEENGLM_CORE_PENALTY_COORDINATE_DESCENT_H
#define KEENGLM_CORE_PENALTY_COORDINATE_DESCENT_H

#include <algorithm>
#include <limits>
#include <utility>
#include <vector>

#include "core/penalty/smooth_step.h"

namespace keenglm {

class CoordinateDescent {
 public:
  explicit CoordinateDescent(const QuadraticModel& model)
      : beta(model.centre),
        product(model.hessian.no_step()),
        model_(model),
        penalty_(model.penalty) {}

  // Starts from a feasible guess in place of the model's centre.
  void start_from(const Vector& guess) {
    Indices moving = movable_columns();
    const auto stays = [&](Index j) { return guess[j] == beta[j]; };
    moving.erase(std::remove_if(moving.begin(), moving.end(), stays), moving.end());
    model_.hessian.set_product(moving, gather(guess, moving) - gather(beta, moving), product);
    for (const Index j : moving) beta[j] = guess[j];
  }

  // Meets the model's optimality conditions to `tolerance`, unless that takes too many rounds. Once
  // the sweeps are known to be slow, each is followed by a step of conjugate gradients.
  void solve(double tolerance, bool is_slow, Checkpoint& checkpoint) {
    // A caller that needs more asks again, from a model at the new point.
    constexpr int most_rounds = 100;
    // The sweeps are slow if, at their present rate, this many more would not be enough. That is
    // about the least that a step of conjugate gradients costs.
    constexpr double patience = 6;
    if (is_preconditioned() && solve_by_smooth_steps(tolerance, checkpoint)) return;
    double before = infinity;
    for (int round = 1; round <= most_rounds; ++round) {
      checkpoint();
      const double violation = sweep(true);
      ++extra_products;
      const double rate = violation / std::exchange(before, violation);
      // While each sweep gains a whole digit, a digit and a half beyond the tolerance come cheaply.
      const bool is_worth_more = round == 1 ? is_slow : rate < 0.1 && violation > tolerance / 30;
      if (violation == 0 || (violation <= tolerance && !is_worth_more)) return;
      is_slow = is_slow || violation * std::pow(rate, patience) > tolerance;
      // While coefficients enter and leave, an exact step would be for the wrong ones.
      if ((is_slow || is_preconditioned()) && round < most_rounds)
        take_smooth_step(std::max(tolerance / 2, support_changed_ ? violation / 10 : 0), round,
                         checkpoint);
    }
  }

  // The model's change in the deviance, from its centre to `beta`.
  double change_in_deviance() const {
    double change = 0;
    for (const Index j : movable_columns()) {
      if (beta[j] != model_.centre[j])
        change -= (beta[j] - model_.centre[j]) * (model_.score[j] + model_.score_at(j, product));
    }
    return change;
  }

  Vector beta;
  StepProduct product;  // of the step from the centre to `beta`
  // How many products with the Hessian a new preconditioner might have saved.
  double extra_products = 0;

 private:
  Indices movable_columns() const {
    Indices columns = penalty_.columns_of(model_.working);
    columns.erase(columns.begin(), columns.begin() + length(penalty_.eliminated));
    return columns;
  }

  bool is_preconditioned() const { return model_.preconditioner != nullptr; }

  // With a preconditioner, sweeps need only let coefficients enter. Returns false if the model's
  // coefficients have not settled after a few rounds.
  bool solve_by_smooth_steps(double tolerance, Checkpoint& checkpoint) {
    constexpr int most_rounds = 4;
    sweep(false);
    for (int round = 1; round <= most_rounds; ++round) {
      const bool is_solved = take_smooth_step(tolerance / 2, round, checkpoint);
      if (sweep(false) <= tolerance && is_solved) return true;
    }
    return false;
  }

  // Until the coefficients in the model have settled, each round allows a few more iterations.
  bool take_smooth_step(double tolerance, Index round, Checkpoint& checkpoint) {
    const Index most_iterations = support_changed_ ? 5 * round : std::numeric_limits<Index>::max();
    SmoothStep step(model_, beta, product);
    const bool is_solved = step.take(tolerance, most_iterations, checkpoint, beta, product);
    const auto iterations = static_cast<double>(step.iterations);
    // A preconditioner doubles the cost of an iteration, and even a new one needs one.
    extra_products += is_preconditioned() ? 2 * std::max(iterations - 1, 0.0) : iterations;
    return is_solved;
  }

  // Updates every block once, but the single coefficients in which the objective is smooth only
  // `with_smooth`. Returns the largest violation that it met.
  double sweep(bool with_smooth) {
    support_changed_ = false;
    double largest = 0;
    const Blocks& working = model_.working;
    for (const Index j : working.singles) {
      if (with_smooth || !penalty_.is_smooth(j, beta[j], model_.lambda))
        largest = std::max(largest, update_single(j));
    }
    for (const Index k : working.chains)
      largest = std::max(largest, update_chain(penalty_.chains[k]));
    for (const Index k : working.groups)
      largest = std::max(largest, update_group(penalty_.groups[k]));
    return largest;
  }

  void move_to(Index j, double value) {
    if (value == beta[j]) return;
    model_.hessian.add(j, value - beta[j], product);
    support_changed_ = support_changed_ || beta[j] == 0 || value == 0;
    beta[j] = value;
  }

  // The model as a function of coefficient j alone, given its score and a curvature.
  CoordinateProblem along(Index j, double score, double curvature) const {
    curvature += model_.damping[j];
    return {curvature + model_.lambda.ridge * penalty_.ridge[j], score + curvature * beta[j],
            model_.lambda.lasso * penalty_.lasso[j], penalty_.lower[j], penalty_.upper[j]};
  }

  double update_single(Index j) {
    const double score = model_.score_at(j, product);
    const double excess = penalty_.excess(j, beta[j], score, model_.lambda);
    if (excess == 0) return 0;
    move_to(j, along(j, score, model_.hessian.diagonal(j)).minimiser());
    return std::abs(excess) / penalty_.sd[j];
  }

  // A factor's indicators are orthogonal, and eliminating other columns only lowers their Hessian.
  // So a step that takes their sums of squares for the Hessian lowers the model.
  double update_chain(const Indices& chain) {
    std::vector<CoordinateProblem> problems;
    for (const Index j : chain)
      problems.push_back(along(j, model_.score_at(j, product), model_.hessian.sum_of_squares(j)));
    const Vector values = minimise_in_order(problems);
    double largest = 0;
    for (Index k = 0; k < length(chain); ++k) {
      const Index j = chain[k];
      const double excess = problems[k].curvature * std::abs(values[k] - beta[j]);
      largest = std::max(largest, excess / penalty_.sd[j]);
      move_to(j, values[k]);
    }
    return largest;
  }

  // A proximal gradient step in the orthonormalised coefficients.
  double update_group(const Group& group) {
    const Indices& columns = group.columns;
    const Lambda lambda = model_.lambda;
    const Vector own = gather(beta, columns);
    Vector score(own.size());
    for (Index k = 0; k < score.size(); ++k) score[k] = model_.score_at(columns[k], product);
    const Vector excess = group.excess(own, score, lambda);
    if (excess.isZero(0)) return 0;
    const Vector b = group.orthonormalised(own);
    score = group.root.forward(score);
    StepProduct moved;
    const auto curvature_along = [&](const Vector& move) {
      Vector image;
      model_.hessian.multiply(columns, move, moved, image);
      image += gather(model_.damping, columns).cwiseProduct(move);
      return move.dot(image) / group.orthonormalised(move).squaredNorm();
    };
    double curvature = curvature_along(group.root.backward(group.root.forward(excess)));
    while (curvature > 0 && std::isfinite(curvature)) {
      const double with_ridge = curvature + lambda.ridge * group.ridge;
      const Vector next = group.root.backward(group.proximal_point(
          (score + curvature * b) / with_ridge, lambda.lasso * group.lasso / with_ridge));
      // The step lowers the model unless it meets twice the curvature that it assumed.
      const double met = curvature_along(next - own);
      if (met > 1.5 * curvature) {
        curvature = met;
        continue;
      }
      if (std::isnan(met)) break;
      scatter(next, columns, beta);
      product.add(1, moved);
      break;
    }
    return penalty_.standardised_size(columns, excess);
  }

  const QuadraticModel& model_;
  const Penalty& penalty_;
  bool support_changed_ = false;  // in the last sweep, a coefficient became 0 or ceased to be
};

}  // namespace keenglm

#endif
