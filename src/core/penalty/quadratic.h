// Minimises a quadratic model of the deviance plus the penalty: the proximal Newton step.
// Coordinate descent decides which coefficients are 0. It crawls where columns are correlated, as a
// factor's are with the intercept, so conjugate gradients then solve for the others.
#ifndef KEENGLM_CORE_PENALTY_QUADRATIC_H
#define KEENGLM_CORE_PENALTY_QUADRATIC_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/penalty/hessian.h"
#include "core/penalty/penalty.h"

namespace keenglm {

// The model around `centre`, over the `working` columns.
struct Quadratic {
  const Hessian& hessian;
  const Penalty& penalty;
  const Flags& working;
  double level;
  const Vector& centre;
  const Vector& score;
};

// The coefficients around which the penalty is smooth, and Newton's step for them.
class Face {
 public:
  // `image` is that of beta's distance from the model's centre.
  Face(const Quadratic& model, const Indices& working_singles, const Vector& beta,
       const Vector& image)
      : model_(model) {
    const Penalty& penalty = model.penalty;
    for (const Index j : working_singles) {
      if (beta[j] != 0 || model.level * penalty.lasso[j] == 0) columns_.push_back(j);
    }
    singles_ = length(columns_);
    for (const Group& group : penalty.groups) {
      const Vector b = group.orthonormalised(gather(beta, group.columns));
      if (b.norm() == 0) continue;
      groups_.push_back({&group, length(columns_), b.size(), b.normalized(), b.norm()});
      columns_.insert(columns_.end(), group.columns.begin(), group.columns.end());
    }
    beta_ = gather(beta, columns_);
    ridge_ = model.level * gather(penalty.ridge, columns_);
    inverse_spread_ = gather(penalty.spread, columns_).cwiseInverse();
    linearise(image);
  }

  // Moves along the step as far as lowers the model. A coefficient that would change sign stops at
  // 0.
  void improve(double tolerance, Checkpoint& checkpoint, Vector& beta, Vector& image) {
    constexpr int retreats = 4;
    const Vector step = conjugate_gradients(tolerance, checkpoint);
    const double shortest = safe_share(step);
    for (int k = 0; k <= retreats; ++k) {
      const Vector move = projected(std::pow(shortest, static_cast<double>(k) / retreats) * step);
      if (!(change_of(move) < 0)) continue;
      scatter(beta_ + move, columns_, beta);
      image += image_;
      return;
    }
  }

 private:
  struct ActiveGroup {
    const Group* group;
    Index first;
    Index size;
    Vector direction;  // of its orthonormalised coefficients
    double norm;

    Vector part_of(const Vector& values) const {
      return group->orthonormalised(values.segment(first, size));
    }
  };

  void linearise(const Vector& image) {
    excess_.resize(length(columns_));
    diagonal_ = ridge_;
    for (Index k = 0; k < length(columns_); ++k) {
      const Index j = columns_[k];
      excess_[k] = model_.penalty.excess(
          j, beta_[k], model_.score[j] - model_.hessian.product(j, image), model_.level);
      diagonal_[k] += model_.hessian.diagonal(j);
    }
    for (const ActiveGroup& active : groups_) {
      const Group& group = *active.group;
      const double stiffness = model_.level * (group.lasso / active.norm + group.ridge);
      excess_.segment(active.first, active.size) -=
          stiffness * active.norm * group.restored(active.direction);
      for (Index j = 0; j < active.size; ++j)
        diagonal_.segment(active.first, active.size) +=
            stiffness * group.root.lower().col(j).cwiseAbs2();
    }
  }

  Vector times(const Vector& move) {
    Vector product = model_.hessian.times(columns_, move, image_) + ridge_.cwiseProduct(move);
    for (const ActiveGroup& active : groups_) {
      const Group& group = *active.group;
      const Vector b = active.part_of(move);
      const Vector across = b - active.direction.dot(b) * active.direction;
      product.segment(active.first, active.size) +=
          model_.level * group.restored(group.lasso / active.norm * across + group.ridge * b);
    }
    return product;
  }

  Vector conjugate_gradients(double tolerance, Checkpoint& checkpoint) {
    // Aliased columns have no curvature, and the step then runs on until a coefficient reaches 0.
    constexpr double flat = 1e-13;
    const Vector scale = (diagonal_.array() > 0).select(diagonal_.cwiseInverse(), 0);
    Vector step = Vector::Zero(excess_.size());
    Vector residual = excess_;
    Vector direction = scale.cwiseProduct(residual);
    double size = direction.dot(residual);
    // Exact arithmetic would need a step for each column at most.
    for (Index left = 3 * step.size() + 10; left > 0 && size > 0; --left) {
      if (largest_magnitude(residual.cwiseProduct(inverse_spread_)) <= tolerance) break;
      checkpoint();
      const Vector product = times(direction);
      const double curvature = direction.dot(product);
      const double least = flat * direction.cwiseAbs2().dot(diagonal_);
      step += size / std::max(curvature, least) * direction;
      if (curvature <= least) break;
      residual -= size / curvature * product;
      const double before = std::exchange(size, residual.cwiseAbs2().dot(scale));
      direction = scale.cwiseProduct(residual) + size / before * direction;
    }
    return step;
  }

  bool crosses_zero(Index k, double move) const {
    return model_.level * model_.penalty.lasso[columns_[k]] > 0 && beta_[k] * (beta_[k] + move) < 0;
  }

  // Up to the first change of sign the model is quadratic, except in a group's norm.
  double safe_share(const Vector& step) const {
    double share = groups_.empty() ? 1 : 0.05;
    for (Index k = 0; k < singles_; ++k) {
      if (crosses_zero(k, step[k])) share = std::min(share, -beta_[k] / step[k]);
    }
    return share;
  }

  Vector projected(Vector move) const {
    for (Index k = 0; k < singles_; ++k) {
      if (crosses_zero(k, move[k])) move[k] = -beta_[k];
    }
    for (const ActiveGroup& active : groups_) {
      if (model_.level * active.group->lasso > 0 &&
          active.direction.dot(active.part_of(move)) < -active.norm)
        move.segment(active.first, active.size) = -beta_.segment(active.first, active.size);
    }
    return move;
  }

  // The model's change, in terms that do not cancel when the move is small.
  double change_of(const Vector& move) {
    const Vector product = model_.hessian.times(columns_, move, image_) + ridge_.cwiseProduct(move);
    double change = move.dot(product / 2 - excess_);
    for (const ActiveGroup& active : groups_) {
      const Vector b = active.part_of(move);
      const double along = active.direction.dot(b);
      const double norm = (active.norm * active.direction + b).norm();
      const double growth = (2 * active.norm * along + b.squaredNorm()) / (active.norm + norm);
      change += model_.level * (active.group->lasso * (growth - along) +
                                active.group->ridge * b.squaredNorm() / 2);
    }
    return change;
  }

  const Quadratic& model_;
  Indices columns_;  // the singles, and then the groups'
  Index singles_ = 0;
  std::vector<ActiveGroup> groups_;
  Vector beta_;
  Vector ridge_;
  Vector inverse_spread_;
  Vector excess_;
  Vector diagonal_;
  Vector image_;  // of the last vector that was multiplied
};

class QuadraticSolver {
 public:
  explicit QuadraticSolver(const Quadratic& model)
      : model_(model), beta_(model.centre), image_(model.hessian.no_image()) {
    for (const Index j : model.penalty.singles) {
      if (model.working[j]) singles_.push_back(j);
    }
  }

  // The model's optimality conditions are met to `tolerance`, unless that takes too many rounds.
  // The model is lower in any case.
  Vector solve(double tolerance, Checkpoint& checkpoint) {
    constexpr int most_rounds = 100;
    // Most zeros stay so, and are looked at again only once the rest have nearly settled.
    double recheck = infinity;
    for (int round = 0; round < most_rounds; ++round) {
      checkpoint();
      support_changed_ = false;
      double violation = round == 0 ? 0 : sweep(false);
      if (violation <= recheck) {
        violation = std::max(violation, sweep(true));
        if (violation <= tolerance && round > 0) break;
        recheck = std::max(tolerance, 0.05 * violation);
      }
      // While coefficients come and go, an exact step would be for the wrong ones.
      const double wanted = std::max(tolerance / 2, support_changed_ ? 0.3 * violation : 0);
      Face(model_, singles_, beta_, image_).improve(wanted, checkpoint, beta_, image_);
    }
    return beta_;
  }

  // The change in half the deviance from the centre to the solution.
  double change_in_loss() const {
    double change = 0;
    for (Index j = 0; j < beta_.size(); ++j) {
      if (model_.working[j])
        change -= (beta_[j] - model_.centre[j]) * (model_.score[j] + score(j)) / 2;
    }
    return change;
  }

 private:
  double score(Index j) const { return model_.score[j] - model_.hessian.product(j, image_); }

  // Over the coefficients that are not 0, or over all. Returns the largest violation that it met.
  double sweep(bool with_zeros) {
    double largest = 0;
    for (const Index j : singles_) {
      if (with_zeros || beta_[j] != 0) largest = std::max(largest, update(j));
    }
    for (const Group& group : model_.penalty.groups) {
      if (model_.working[group.columns[0]] && (with_zeros || beta_[group.columns[0]] != 0))
        largest = std::max(largest, update(group));
    }
    return largest;
  }

  double update(Index j) {
    const Penalty& penalty = model_.penalty;
    const double pull = score(j);
    const double excess = penalty.excess(j, beta_[j], pull, model_.level);
    const double curvature = model_.hessian.diagonal(j);
    const double stiffness = curvature + model_.level * penalty.ridge[j];
    if (excess == 0 || !(stiffness > 0)) return 0;
    const double next =
        soft_threshold(pull + curvature * beta_[j], model_.level * penalty.lasso[j]) / stiffness;
    model_.hessian.add(j, next - beta_[j], image_);
    support_changed_ = support_changed_ || (beta_[j] == 0) != (next == 0);
    beta_[j] = next;
    return std::abs(excess) / penalty.spread[j];
  }

  // A proximal gradient step in the orthonormalised coefficients, with backtracking.
  double update(const Group& group) {
    const Indices& columns = group.columns;
    const Vector beta = gather(beta_, columns);
    Vector pull(beta.size());
    for (Index k = 0; k < pull.size(); ++k) pull[k] = score(columns[k]);
    const Vector excess = group.excess(beta, pull, model_.level);
    if (excess.isZero(0)) return 0;
    const Vector b = group.orthonormalised(beta);
    pull = group.root.forward(pull);
    Vector image;
    const auto curvature_along = [&](const Vector& move) {
      return move.dot(model_.hessian.times(columns, move, image)) /
             group.orthonormalised(move).squaredNorm();
    };
    double curvature = curvature_along(group.root.backward(group.root.forward(excess)));
    while (curvature > 0 && std::isfinite(curvature)) {
      const Vector target = pull + curvature * b;
      const double kept = std::max(1 - model_.level * group.lasso / target.norm(), 0.0);
      const Vector next =
          group.root.backward(kept / (curvature + model_.level * group.ridge) * target);
      // The step lowers the model unless it meets twice the curvature that it assumed.
      const double met = curvature_along(next - beta);
      if (met > 1.5 * curvature) {
        curvature = met;
        continue;
      }
      if (std::isnan(met)) break;
      scatter(next, columns, beta_);
      image_ += image;
      break;
    }
    return model_.penalty.standardised_size(columns, excess);
  }

  const Quadratic& model_;
  Indices singles_;  // the working ones
  Vector beta_;
  Vector image_;
  bool support_changed_ = false;
};

}  // namespace keenglm

#endif
