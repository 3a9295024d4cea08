// Coordinate descent is slow where columns are correlated. But once it has found which coefficients
// are 0, at a bound or tied, the objective is smooth in the others, and conjugate gradients give
// Newton's step for all of those at once.
#ifndef KEENGLM_CORE_PENALTY_SMOOTH_STEP_H
#define KEENGLM_CORE_PENALTY_SMOOTH_STEP_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/penalty/penalty.h"
#include "core/penalty/preconditioner.h"

namespace keenglm {

// The quadratic model of half the deviance around `centre`, plus the penalty. Only the coefficients
// in the `working` blocks may change.
struct QuadraticModel {
  const Hessian& hessian;
  const Vector& damping;  // added to the Hessian's diagonal
  const Penalty& penalty;
  const Blocks& working;
  Lambda lambda;
  const Vector& centre;
  const Vector& score;
  CholeskyPreconditioner* preconditioner = nullptr;  // for the single columns

  // Column j's score at the point whose step from the centre has this product.
  double score_at(Index j, const StepProduct& product) const {
    return score[j] - hessian.entry(j, product);
  }
};

class SmoothStep {
 public:
  // `product` is that of beta's step from the model's centre.
  SmoothStep(const QuadraticModel& model, const Vector& beta, const StepProduct& product)
      : model_(model), penalty_(model.penalty), all_beta_(beta) {
    singles_ = penalty_.smooth_singles(beta, model.lambda, model.working);
    columns_ = singles_;
    for (const Index k : model.working.chains) add_chain(penalty_.chains[k]);
    for (const Index k : model.working.groups) add_group(penalty_.groups[k]);
    linearise(product);
  }

  // Moves `beta` along the step as far as lowers the model, and updates its product. Returns true
  // if the smooth coefficients then meet the tolerance.
  bool take(double tolerance, Index most_iterations, Checkpoint& checkpoint, Vector& beta,
            StepProduct& product) {
    // The lengths that are tried fall geometrically from the longest to one that is sure to help.
    constexpr int most_cuts = 3;
    if (model_.preconditioner != nullptr) model_.preconditioner->update(singles_, checkpoint);
    StepProduct whole = model_.hessian.no_step();
    const Vector step = conjugate_gradients(tolerance, most_iterations, checkpoint, whole);
    const double longest = length_within_chains(step);
    const double safe = safe_length(step);
    if (longest == 1 && safe == 1 && step.allFinite()) {
      scatter(beta_ + step, columns_, beta);
      product.add(1, whole);
      return residual_size_ <= tolerance;
    }
    const double ratio = std::pow(std::min(safe / longest, 1.0), 1.0 / most_cuts);
    for (int cuts = 0; cuts <= most_cuts; ++cuts) {
      const double step_length = longest * std::pow(ratio, cuts);
      if (!(step_length > 0)) break;
      const Vector move = projected(step_length * step);
      if (move.isZero(0)) break;
      if (!(change_of(move) < 0)) continue;
      scatter(beta_ + move, columns_, beta);
      product.add(1, product_);
      break;
    }
    return false;
  }

  Index iterations = 0;  // of conjugate gradients

 private:
  // Some adjacent positions in `columns_`.
  struct Span {
    Index first;
    Index size;
  };

  struct ActiveGroup : Span {
    const Group* group;
    Vector direction;  // of its orthonormalised coefficients
    double norm;

    Vector part_of(const Vector& values) const {
      return group->orthonormalised(values.segment(first, size));
    }
  };

  bool has_kink(Index j) const { return model_.lambda.lasso * penalty_.lasso[j] > 0; }

  bool is_smooth(Index j) const { return penalty_.is_smooth(j, all_beta_[j], model_.lambda); }

  // Levels that are tied move together.
  void add_chain(const Indices& chain) {
    for_each_tie(chain, all_beta_, [&](Index first, Index last) {
      const auto begin = chain.begin() + first;
      const auto end = chain.begin() + last;
      if (!std::all_of(begin, end, [&](Index j) { return is_smooth(j); })) return;
      ties_.push_back({length(columns_), last - first});
      columns_.insert(columns_.end(), begin, end);
    });
  }

  void add_group(const Group& group) {
    const Vector b = group.orthonormalised(gather(all_beta_, group.columns));
    if (b.norm() == 0 || group.is_constrained()) return;
    groups_.push_back({{length(columns_), b.size()}, &group, b.normalized(), b.norm()});
    columns_.insert(columns_.end(), group.columns.begin(), group.columns.end());
  }

  void linearise(const StepProduct& product) {
    const Lambda lambda = model_.lambda;
    beta_ = gather(all_beta_, columns_);
    for (Vector* values : {&ridge_, &diagonal_, &inverse_sd_}) values->resize(beta_.size());
    model_.hessian.entries(columns_, product, excess_);
    for (Index k = 0; k < beta_.size(); ++k) {
      const Index j = columns_[k];
      excess_[k] = penalty_.net_score(j, beta_[k], model_.score[j] - excess_[k], lambda);
      ridge_[k] = lambda.ridge * penalty_.ridge[j] + model_.damping[j];
      diagonal_[k] = model_.hessian.diagonal(j) + ridge_[k];
      inverse_sd_[k] = 1 / penalty_.sd[j];
    }
    for (const ActiveGroup& active : groups_) {
      const Group& group = *active.group;
      const double curvature =
          lambda.lasso * group.lasso / active.norm + lambda.ridge * group.ridge;
      excess_.segment(active.first, active.size) -=
          curvature * active.norm * group.original_score(active.direction);
      for (Index j = 0; j < active.size; ++j)
        diagonal_.segment(active.first, active.size) +=
            curvature * group.root.lower().col(j).cwiseAbs2();
    }
  }

  // The Hessian of the model, without the groups' penalties, times a move.
  void multiply_quadratic(const Vector& move, Vector& out) {
    model_.hessian.multiply(columns_, move, product_, out);
    out += ridge_.cwiseProduct(move);
  }

  void multiply(const Vector& move, Vector& out) {
    multiply_quadratic(move, out);
    for (const ActiveGroup& active : groups_) {
      const Group& group = *active.group;
      const Vector b = active.part_of(move);
      const Vector across = b - active.direction.dot(b) * active.direction;
      out.segment(active.first, active.size) +=
          group.original_score(model_.lambda.lasso * group.lasso / active.norm * across +
                               model_.lambda.ridge * group.ridge * b);
    }
  }

  // Tied levels act as one coefficient, so they share their residual.
  void share_within_ties(Vector& residual) const {
    for (const Span& tie : ties_) {
      const auto diagonal = diagonal_.segment(tie.first, tie.size);
      auto own = residual.segment(tie.first, tie.size);
      own = own.sum() / diagonal.sum() * diagonal;
    }
  }

  // Divides by the diagonal, where there is nothing better.
  void precondition(const Vector& residual, Vector& out) const {
    out = residual.cwiseQuotient(diagonal_);
    if (model_.preconditioner != nullptr) model_.preconditioner->solve(singles_, residual, out);
    // Rounding must not break a tie.
    for (const Span& tie : ties_)
      out.segment(tie.first, tie.size).setConstant(double{out[tie.first]});
  }

  // Returns the step, and adds its product to `whole`.
  Vector conjugate_gradients(double tolerance, Index most_iterations, Checkpoint& checkpoint,
                             StepProduct& whole) {
    // A curvature below this fraction of the diagonal's is rounding: the columns are aliased. The
    // step then runs on, until it is cut where a coefficient reaches 0.
    constexpr double flat = 1e-13;
    Vector step = Vector::Zero(excess_.size());
    Vector residual = excess_;
    Vector direction = step;
    Vector product;
    // Exact arithmetic would need at most an iteration for each column.
    most_iterations = std::min(3 * step.size() + 10, most_iterations);
    for (double size = infinity; step.size() > 0;) {
      share_within_ties(residual);
      residual_size_ = residual.cwiseProduct(inverse_sd_).cwiseAbs().maxCoeff();
      // With a preconditioner, this step stands in for the sweep that every descent makes.
      const bool must_iterate = iterations == 0 && model_.preconditioner != nullptr;
      if ((residual_size_ <= tolerance && !must_iterate) || iterations == most_iterations) break;
      precondition(residual, product);
      const double before = std::exchange(size, residual.dot(product));
      if (!(size > 0)) break;
      direction = product + size / before * direction;
      if (++iterations % 8 == 0) checkpoint();
      multiply(direction, product);
      const double curvature = direction.dot(product);
      const double least = flat * direction.cwiseAbs2().dot(diagonal_);
      const double step_length = size / std::max(curvature, least);
      step += step_length * direction;
      whole.add(step_length, product_);
      if (curvature <= least) break;
      residual -= step_length * product;
    }
    return step;
  }

  // A quick test that position k meets no bound, and does not reach 0. Nearly every move passes it.
  bool stays_smooth(Index k, double move) const {
    const double moved = beta_[k] + move;
    return moved * beta_[k] > 0 && penalty_.is_smooth(columns_[k], moved, model_.lambda);
  }

  // How far position k can move, in the direction of `move`, before it meets a bound or a kink.
  double room(Index k, double move) const {
    const Index j = columns_[k];
    const bool meets_zero = has_kink(j) && beta_[k] * move < 0;
    const double to_bound = std::abs((move > 0 ? penalty_.upper[j] : penalty_.lower[j]) - beta_[k]);
    return meets_zero ? std::min(std::abs(beta_[k]), to_bound) : to_bound;
  }

  // The longest step length, up to 1, at which no level of a chain has passed another, or a kink.
  double length_within_chains(const Vector& step) const {
    double longest = 1;
    if (ties_.empty()) return longest;
    Vector moves = Vector::Zero(all_beta_.size());
    scatter(step, columns_, moves);
    for (const Span& tie : ties_) {
      for (Index k = tie.first; k < tie.first + tie.size; ++k)
        longest = std::min(longest, room(k, step[k]) / std::abs(step[k]));
    }
    for (const Index position : model_.working.chains) {
      const Indices& chain = penalty_.chains[position];
      for (Index k = 1; k < length(chain); ++k) {
        const double closing = moves[chain[k - 1]] - moves[chain[k]];
        if (closing > 0)
          longest = std::min(longest, (all_beta_[chain[k]] - all_beta_[chain[k - 1]]) / closing);
      }
    }
    return longest;
  }

  // Up to the first kink or bound the model is quadratic, so the step lowers it. A group's norm is
  // only nearly quadratic, and a twentieth of the step is short enough for that.
  double safe_length(const Vector& step) const {
    double safe = groups_.empty() ? 1 : 0.05;
    for (Index k = 0; k < length(singles_); ++k) {
      if (!stays_smooth(k, step[k])) safe = std::min(safe, room(k, step[k]) / std::abs(step[k]));
    }
    return safe;
  }

  // A coefficient or a group that would pass 0, or a bound, stops there.
  Vector projected(Vector move) const {
    for (Index k = 0; k < length(singles_); ++k) {
      if (!stays_smooth(k, move[k]))
        move[k] = std::copysign(std::min(std::abs(move[k]), room(k, move[k])), move[k]);
    }
    for (const ActiveGroup& active : groups_) {
      if (model_.lambda.lasso > 0 && active.direction.dot(active.part_of(move)) < -active.norm)
        move.segment(active.first, active.size) = -beta_.segment(active.first, active.size);
    }
    return move;
  }

  // The model's change, written in terms that do not cancel when the move is small.
  double change_of(const Vector& move) {
    Vector product;
    multiply_quadratic(move, product);
    double change = move.dot(product / 2 - excess_);
    for (const ActiveGroup& active : groups_) {
      const Vector b = active.part_of(move);
      const double along = active.direction.dot(b);
      const double norm = (active.norm * active.direction + b).norm();
      const double growth = (2 * active.norm * along + b.squaredNorm()) / (active.norm + norm);
      change += model_.lambda.lasso * active.group->lasso * (growth - along) +
                model_.lambda.ridge * active.group->ridge * b.squaredNorm() / 2;
    }
    return change;
  }

  const QuadraticModel& model_;
  const Penalty& penalty_;
  const Vector& all_beta_;
  Indices columns_;  // those that move: the singles, then the chains', then the groups'
  Indices singles_;
  std::vector<Span> ties_;
  std::vector<ActiveGroup> groups_;
  // For each of `columns_`:
  Vector beta_;
  Vector excess_;
  Vector ridge_;
  Vector diagonal_;
  Vector inverse_sd_;
  double residual_size_ = 0;  // the largest violation that conjugate gradients left
  StepProduct product_;       // of the last vector that was multiplied
};

}  // namespace keenglm

#endif
