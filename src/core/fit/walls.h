// Keeps steps inside the link's valid range. Only rows that have blocked a step are held; a step is
// the Newton step projected onto what those rows allow.
#ifndef KEENGLM_CORE_FIT_WALLS_H
#define KEENGLM_CORE_FIT_WALLS_H

#include <algorithm>
#include <vector>

#include "core/fit/objective.h"
#include "core/solver/factor.h"
#include "core/solver/nearest_point.h"

namespace keenglm {

struct Step {
  Vector direction;
  // The fall in deviance that the quadratic model promises.
  double decrement = 0;
  bool along_wall = false;
};

class Walls {
 public:
  explicit Walls(const Objective& objective) : objective_(objective) {}

  bool empty() const { return rows_.empty(); }
  void forget() { rows_.clear(); }

  // From now on steps must end this far inside, wherever they begin. It finds a valid start.
  void demand_clearance(double clearance) { demanded_ = clearance; }

  // Near enough to a wall to be on it, yet clear of rounding in eta.
  double margin(const Vector& beta) const {
    if (demanded_ > 0) return demanded_;
    double terms = 0;
    for (const Candidate& row : rows_) {
      terms = std::max(terms, row.x.cwiseAbs().dot(beta.cwiseAbs()) + std::abs(row.offset));
    }
    return 1e-12 * std::max(objective_.problem.eta_scale(), terms);
  }

  Step step(const Vector& beta, const Vector& score, const Factor& factor) const {
    const Vector target = factor.whiten(score);
    if (rows_.empty()) return {factor.unwhiten(target), target.squaredNorm(), false};
    const double least = margin(beta);
    Matrix normals(target.size(), length(rows_));
    Vector bounds(length(rows_));
    for (Index k = 0; k < length(rows_); ++k) {
      const Candidate& row = rows_[k];
      const RangeEnd& end = objective_.problem.range.ends()[row.end];
      const double distance = end.distance(row.offset + row.x.dot(beta));
      const Vector normal = -end.eta_direction * factor.whiten(row.x);
      const double size = normal.norm() > 0 ? normal.norm() : infinity;
      normals.col(k) = normal / size;
      bounds[k] =
          (required_clearance(distance, row.attracted, least, demanded_ > 0) - distance) / size;
    }
    const NearestPoint nearest(normals, bounds, target, objective_.problem.runtime);
    const bool blocked = demanded_ == 0 && nearest.point().norm() <= 1e-13 * target.norm();
    const Vector point = nearest.point() * (blocked ? 0 : 1);
    const double promised = std::max(point.squaredNorm(), point.dot(2 * target - point));
    return {factor.unwhiten(point), promised, nearest.rests_on_constraint()};
  }

  // Takes in the rows that block `planned` and plans again, until none does. Returns false if
  // none blocked it in the first place.
  bool replan(const Vector& beta, const Vector& score, const Factor& factor, Step& planned) {
    constexpr int most_rounds = 200;
    int round = 0;
    for (; round < most_rounds && learn(beta, planned.direction); ++round) {
      planned = step(beta, score, factor);
    }
    return round > 0;
  }

  // The rows whose mean is at a wall. Unless `any_row`, only those that the wall attracts count.
  Findings contacts(const Vector& beta, bool any_row, Index marks) const {
    const Problem& problem = objective_.problem;
    Request request = objective_.request(Task::wall_contact, beta);
    request.margin = 100 * margin(beta);
    for (const RangeEnd& end : problem.range.ends()) {
      if (!end.is_wall() || !std::isfinite(end.mean)) continue;
      const double near_mean = end.mean - end.mean_direction * 1e-10 * problem.typical.mean;
      request.margin = std::max(request.margin, end.distance(problem.family.link(near_mean)));
    }
    request.from_outside = any_row;
    request.marks = marks;
    return objective_.probe(request);
  }

 private:
  bool learn(const Vector& beta, const Vector& direction) {
    Request request = objective_.request(Task::wall_clearance, beta);
    request.direction = direction;
    request.margin = margin(beta);
    request.from_outside = demanded_ > 0;
    request.candidates = 32 + 2 * beta.size();
    request.fingerprint = generic_vector(beta.size());
    const Index known = length(rows_);
    for (Candidate& found : objective_.probe(request).candidates) {
      const auto same = [&](const Candidate& row) {
        return row.row == found.row && row.end == found.end;
      };
      if (std::none_of(rows_.begin(), rows_.begin() + known, same))
        rows_.push_back(std::move(found));
    }
    return length(rows_) > known;
  }

  const Objective& objective_;
  std::vector<Candidate> rows_;
  double demanded_ = 0;
};

}  // namespace keenglm

#endif
