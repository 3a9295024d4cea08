// The penalty and the constraints for one set of training rows, and their optimality conditions.
// The objective is half the deviance plus the penalty. The score is minus the gradient of the
// first.
#ifndef KEENGLM_CORE_PENALTY_PENALTY_H
#define KEENGLM_CORE_PENALTY_PENALTY_H

#include <algorithm>
#include <vector>

#include "core/penalty/chain.h"
#include "core/penalty/group.h"

namespace keenglm {

// Some of a penalty's coefficients, in the blocks that descent updates together.
struct Blocks {
  Indices singles;  // columns
  Indices chains;   // positions in Penalty::chains
  Indices groups;   // positions in Penalty::groups
};

struct Penalty {
  // Each column's standard deviation, or 0 if its coefficient is not fitted.
  Vector sd;
  // Outside a group, a coefficient adds lambda.lasso * lasso * |beta| + lambda.ridge * ridge *
  // beta^2 / 2. Both factors include the total weight of the rows.
  Vector lasso;
  Vector ridge;
  Vector lower;
  Vector upper;
  Flags is_penalised;
  // The least score that a lambda of 1 balances in any column, once that has an sd of 1.
  double least_factor = infinity;

  // Each fitted column is in exactly one of these four.
  Indices eliminated;  // free of penalty and constraints, and solved for by the Hessian
  Indices singles;
  std::vector<Indices> chains;  // the columns of a monotone factor, from its lowest effect up
  std::vector<Group> groups;

  // Every monotone factor's columns, whether they are fitted or not.
  std::vector<Indices> orders;

  Blocks all_blocks() const {
    return {singles, sequence(0, length(chains)), sequence(0, length(groups))};
  }

  // The columns whose scores a descent on these blocks needs.
  Indices columns_of(const Blocks& blocks) const {
    Indices columns;
    columns.reserve(eliminated.size() + blocks.singles.size());
    const auto append = [&](const Indices& more) {
      columns.insert(columns.end(), more.begin(), more.end());
    };
    append(eliminated);
    append(blocks.singles);
    for (const Index k : blocks.chains) append(chains[k]);
    for (const Index k : blocks.groups) append(groups[k].columns);
    return columns;
  }

  // Coefficients outside the blocks are the same in all the values that are compared.
  double value(const Vector& beta, Lambda lambda, const Blocks& blocks) const {
    double sum = 0;
    const auto add = [&](double size, double own_lasso, double own_ridge) {
      sum += size * (lambda.lasso * own_lasso + lambda.ridge * own_ridge * size / 2);
    };
    for (const Index j : blocks.singles) add(std::abs(beta[j]), lasso[j], ridge[j]);
    for (const Index k : blocks.chains) {
      for (const Index j : chains[k]) add(std::abs(beta[j]), lasso[j], ridge[j]);
    }
    for (const Index k : blocks.groups) {
      const Group& group = groups[k];
      add(group.orthonormalised(gather(beta, group.columns)).norm(), group.lasso, group.ridge);
    }
    return sum;
  }

  // The score less the gradient of the penalty, leaving out the lasso's kink at 0.
  double net_score(Index j, double beta, double score, Lambda lambda) const {
    const double sign = beta == 0 ? 0 : std::copysign(1.0, beta);
    return score - lambda.lasso * lasso[j] * sign - lambda.ridge * ridge[j] * beta;
  }

  // The part of a single column's score that neither the penalty nor a bound balances. It is 0 at
  // the solution.
  double excess(Index j, double beta, double score, Lambda lambda) const {
    double net = beta == 0 ? soft_threshold(score, lambda.lasso * lasso[j])
                           : net_score(j, beta, score, lambda);
    if (beta >= upper[j]) net = std::min(net, 0.0);
    return beta <= lower[j] ? std::max(net, 0.0) : net;
  }

  // Whether the objective is smooth in a coefficient: it is at no bound, nor at the lasso's kink.
  bool is_smooth(Index j, double beta, Lambda lambda) const {
    return (beta != 0 || lambda.lasso * lasso[j] == 0) && beta > lower[j] && beta < upper[j];
  }

  Indices smooth_singles(const Vector& beta, Lambda lambda, const Blocks& blocks) const {
    Indices smooth;
    smooth.reserve(blocks.singles.size());
    for (const Index j : blocks.singles) {
      if (is_smooth(j, beta[j], lambda)) smooth.push_back(j);
    }
    return smooth;
  }

  // A block's violation of the optimality conditions is its largest excess, for columns with an sd
  // of 1. In a chain it comes from the steepest direction of descent that keeps tied levels in
  // order.
  double chain_violation(const Indices& chain, const Vector& beta, const Vector& score,
                         Lambda lambda) const {
    double largest = 0;
    std::vector<CoordinateProblem> moves;
    for_each_tie(chain, beta, [&](Index first, Index last) {
      moves.clear();
      for (Index k = first; k < last; ++k) {
        const Index j = chain[k];
        moves.push_back({square(sd[j]), net_score(j, beta[j], score[j], lambda),
                         beta[j] == 0 ? lambda.lasso * lasso[j] : 0,
                         beta[j] <= lower[j] ? 0 : -infinity, beta[j] >= upper[j] ? 0 : infinity});
      }
      const Vector direction = minimise_in_order(moves);
      for (Index k = first; k < last; ++k)
        largest = std::max(largest, std::abs(direction[k - first]) * sd[chain[k]]);
    });
    return largest;
  }

  double group_violation(const Group& group, const Vector& beta, const Vector& score,
                         Lambda lambda) const {
    const Indices& columns = group.columns;
    return standardised_size(columns,
                             group.excess(gather(beta, columns), gather(score, columns), lambda));
  }

  double standardised_size(const Indices& columns, const Vector& scores) const {
    return largest_magnitude(scores.cwiseQuotient(gather(sd, columns)));
  }

  double violation(const Vector& beta, const Vector& score, Lambda lambda,
                   const Blocks& blocks) const {
    double largest = 0;
    for (const Index j : eliminated) largest = std::max(largest, std::abs(score[j]) / sd[j]);
    for (const Index j : blocks.singles)
      largest = std::max(largest, std::abs(excess(j, beta[j], score[j], lambda)) / sd[j]);
    for (const Index k : blocks.chains)
      largest = std::max(largest, chain_violation(chains[k], beta, score, lambda));
    for (const Index k : blocks.groups)
      largest = std::max(largest, group_violation(groups[k], beta, score, lambda));
    return largest;
  }

  // The largest score of a penalised column with an sd of 1.
  double largest_score(const Vector& score, const Blocks& blocks) const {
    double largest = 0;
    for (const Index j : columns_of(blocks)) {
      if (is_penalised[j]) largest = std::max(largest, std::abs(score[j]) / sd[j]);
    }
    return largest;
  }

  // The blocks that are in the model, or would enter it at this lambda.
  Blocks likely_blocks(const Vector& beta, const Vector& score, Lambda lambda) const {
    Blocks likely{{}, sequence(0, length(chains)), {}};
    likely.singles.reserve(singles.size());
    for (const Index j : singles) {
      if (std::abs(score[j]) >= lambda.lasso * lasso[j] || beta[j] != 0)
        likely.singles.push_back(j);
    }
    for (Index k = 0; k < length(groups); ++k) {
      const Group& group = groups[k];
      if (!gather(beta, group.columns).isZero(0) ||
          group.root.forward(gather(score, group.columns)).norm() >= lambda.lasso * group.lasso)
        likely.groups.push_back(k);
    }
    return likely;
  }

  // Moves coefficients to within their bounds, and into their order. A level that is not fitted, as
  // when it has no rows, gets the value nearest to 0 that its neighbours allow.
  void make_feasible(Vector& beta) const {
    beta = beta.cwiseMax(lower).cwiseMin(upper);
    for (const Indices& order : orders) {
      double floor = -infinity;
      for (const Index j : order) {
        beta[j] = std::max(sd[j] > 0 ? beta[j] : std::clamp(0.0, lower[j], upper[j]), floor);
        if (sd[j] > 0) floor = beta[j];
      }
      double ceiling = infinity;
      for (auto j = order.rbegin(); j != order.rend(); ++j)
        ceiling = beta[*j] = std::min(beta[*j], ceiling);
    }
  }

  // Continues the line from `earlier` through `latest` by some more `steps`, as far as is feasible.
  // A coefficient that would pass the lasso's kink stops there.
  Vector extrapolated(const Vector& earlier, const Vector& latest, double steps) const {
    Vector beta = latest + steps * (latest - earlier);
    for (Index j = 0; j < beta.size(); ++j) {
      if (earlier[j] != 0 && beta[j] * latest[j] <= 0 && (latest[j] == 0 || lasso[j] > 0))
        beta[j] = 0;
    }
    make_feasible(beta);
    return beta;
  }

  // The feasible coefficients that have the least penalty.
  Vector least_penalised() const {
    Vector beta = Vector::Zero(sd.size());
    for (const Group& group : groups) {
      const Vector b = group.proximal_point(Vector::Zero(length(group.columns)), 0);
      scatter(group.root.backward(b), group.columns, beta);
    }
    make_feasible(beta);
    return beta;
  }
};

}  // namespace keenglm

#endif
