// The solutions at earlier values of lambda, and what they predict of the next ones.
#ifndef KEENGLM_CORE_PENALTY_WARM_START_H
#define KEENGLM_CORE_PENALTY_WARM_START_H

#include <utility>
#include <vector>

#include "core/penalty/loss.h"

namespace keenglm {

// A sample's last two solutions.
class Trend {
 public:
  void add(double lambda, Vector beta) {
    earlier_ = std::exchange(latest_, {lambda, std::move(beta)});
  }

  // Their line, continued to another lambda; or an empty vector. For least squares it is exact
  // until a coefficient enters or leaves.
  Vector continued_to(double lambda, const Penalty& penalty) const {
    // Beyond this many times the last step, the line's error is likely to outweigh its use.
    constexpr double farthest = 20;
    const double steps = (lambda - latest_.lambda) / (latest_.lambda - earlier_.lambda);
    if (earlier_.beta.size() == 0 || !(steps <= farthest)) return {};
    return penalty.extrapolated(earlier_.beta, latest_.beta, steps);
  }

 private:
  struct Solution {
    double lambda = 0;
    Vector beta;
  };

  Solution latest_;
  Solution earlier_;
};

// The whole sample's coefficients and score at each lambda. A quadratic model misses some of the
// change in the score from one point to the next. These predict that miss, and adding it to the
// model's score often makes one step enough.
class ScoreHistory {
 public:
  ScoreHistory(double weight, const Runtime& runtime) : weight_(weight), runtime_(runtime) {}

  void add(double lambda, const Iterate& point) {
    points_.push_back({lambda, point.beta, point.score});
  }

  // A fold's score changes between two points by nearly the same as the whole sample's.
  Vector correction_for_fold(const Sample& fold, Index from, Index to) const {
    if (from < 0 || to >= length(points_)) return {};
    return miss(fold, points_[to].beta - points_[from].beta,
                points_[to].score - points_[from].score);
  }

  // For the whole sample, the miss is extrapolated quadratically from three earlier values of
  // lambda, to one that is no further ahead than they reach back.
  Vector correction_for_whole(const Sample& whole, double lambda) const {
    // Adjacent points would magnify the errors of their solutions too much.
    constexpr Index gap = 2;
    const Index last = length(points_) - 1;
    if (last < 2 * gap) return {};
    const Solved& base = points_[last];
    const Solved& near = points_[last - gap];
    const Solved& far = points_[last - 2 * gap];
    const double ahead = lambda - base.lambda;
    const double to_near = near.lambda - base.lambda;
    const double to_far = far.lambda - base.lambda;
    if (-ahead > to_far) return {};
    // Lagrange's weights.
    const double of_near = ahead * (to_far - ahead) / (to_near * (to_far - to_near));
    const double of_far = ahead * (ahead - to_near) / (to_far * (to_far - to_near));
    return miss(whole, of_near * (near.beta - base.beta) + of_far * (far.beta - base.beta),
                of_near * (near.score - base.score) + of_far * (far.score - base.score));
  }

 private:
  struct Solved {
    double lambda;
    Vector beta;
    Vector score;
  };

  Vector miss(const Sample& sample, const Vector& step, const Vector& change_in_score) const {
    return sample.weight / weight_ * change_in_score +
           sample.hessian->whole_product(step, runtime_);
  }

  double weight_;
  const Runtime& runtime_;
  std::vector<Solved> points_;
};

}  // namespace keenglm

#endif
