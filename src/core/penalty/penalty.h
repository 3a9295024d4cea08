// The penalty on the coefficients as the data scale them, and its optimality conditions. It is
// added to half the deviance, times a *level*: lambda times the rows' total weight.
#ifndef KEENGLM_CORE_PENALTY_PENALTY_H
#define KEENGLM_CORE_PENALTY_PENALTY_H

#include <algorithm>
#include <vector>

#include "core/solver/dense.h"

namespace keenglm {

// Columns that enter together. With C = LL' their covariance, the penalty is
// lasso * |L'beta| + ridge * |L'beta|^2 / 2.
struct Group {
  Indices columns;
  Triangle root;
  double lasso = 0;
  double ridge = 0;

  Vector orthonormalised(const Vector& beta) const {
    Vector b(beta.size());
    for (Index j = 0; j < b.size(); ++j)
      b[j] = root.lower().col(j).tail(b.size() - j).dot(beta.tail(b.size() - j));
    return b;
  }

  // L b, which is C beta if b is beta orthonormalised.
  Vector restored(const Vector& b) const {
    Vector product = Vector::Zero(b.size());
    for (Index j = 0; j < b.size(); ++j)
      product.tail(b.size() - j) += b[j] * root.lower().col(j).tail(b.size() - j);
    return product;
  }

  // The part of the score that the penalty does not balance.
  Vector excess(const Vector& beta, const Vector& score, double level) const {
    const Vector b = orthonormalised(beta);
    const double norm = b.norm();
    if (norm > 0) return score - level * (lasso / norm + ridge) * restored(b);
    const double pull = root.forward(score).norm();
    return (pull > level * lasso ? 1 - level * lasso / pull : 0) * score;
  }
};

inline double soft_threshold(double value, double threshold) {
  return std::copysign(std::max(std::abs(value) - threshold, 0.0), value);
}

struct Penalty {
  // Each column's standard deviation, or 0 if its coefficient is held at 0.
  Vector spread;
  // The columns that are in no group, and are not held. They add lasso * |beta| + ridge * beta^2
  // / 2.
  Indices singles;
  Vector lasso;
  Vector ridge;
  std::vector<Group> groups;
  Flags is_penalised;
  // The least multiple of the level that bounds the score of a column of unit spread.
  double least_factor = infinity;

  Flags unpenalised() const {
    Flags flags(spread.size(), false);
    for (const Index j : singles) flags[j] = !is_penalised[j];
    return flags;
  }

  Flags varying() const {
    Flags flags(spread.size());
    for (Index j = 0; j < spread.size(); ++j) flags[j] = spread[j] > 0;
    return flags;
  }

  double value(const Vector& beta) const {
    double sum = lasso.dot(beta.cwiseAbs()) + ridge.dot(beta.cwiseAbs2()) / 2;
    for (const Group& group : groups) {
      const double norm = group.orthonormalised(gather(beta, group.columns)).norm();
      sum += group.lasso * norm + group.ridge * square(norm) / 2;
    }
    return sum;
  }

  double excess(Index j, double beta, double score, double level) const {
    if (beta == 0) return soft_threshold(score, level * lasso[j]);
    return score - level * (std::copysign(lasso[j], beta) + ridge[j] * beta);
  }

  // The largest of some columns' scores, once they have unit spread.
  double standardised_size(const Indices& columns, const Vector& scores) const {
    return largest_magnitude(scores.cwiseQuotient(gather(spread, columns)));
  }

  // How far the `working` columns are from their optimality conditions.
  double violation(const Vector& beta, const Vector& score, double level,
                   const Flags& working) const {
    double largest = 0;
    for (const Index j : singles) {
      if (working[j])
        largest = std::max(largest, std::abs(excess(j, beta[j], score[j], level)) / spread[j]);
    }
    for (const Group& group : groups) {
      const Indices& columns = group.columns;
      if (!working[columns[0]]) continue;
      const Vector unbalanced = group.excess(gather(beta, columns), gather(score, columns), level);
      largest = std::max(largest, standardised_size(columns, unbalanced));
    }
    return largest;
  }

  // The size of the scores that the penalty balances.
  double pull(const Vector& score, double level, const Flags& working) const {
    double largest = 0;
    for (Index j = 0; j < spread.size(); ++j) {
      if (working[j] && is_penalised[j])
        largest = std::max(largest, std::abs(score[j]) / spread[j]);
    }
    return level == 0 ? 0 : std::min(largest, level * least_factor);
  }

  // Adds to `working` what is not 0, or would not stay so at this level. Returns true if any is
  // new.
  bool admit(const Vector& beta, const Vector& score, double level, Flags& working) const {
    const Flags before = working;
    for (const Index j : singles) {
      if (beta[j] != 0 || std::abs(score[j]) >= level * lasso[j]) working[j] = true;
    }
    for (const Group& group : groups) {
      const bool enters =
          !gather(beta, group.columns).isZero(0) ||
          group.root.forward(gather(score, group.columns)).norm() >= level * group.lasso;
      for (const Index j : group.columns) working[j] = working[j] || enters;
    }
    return working != before;
  }
};

}  // namespace keenglm

#endif
