// Lasso, ridge and elastic-net paths, and their cross-validation.
#ifndef KEENGLM_CORE_PENALTY_PATH_H
#define KEENGLM_CORE_PENALTY_PATH_H

#include <functional>
#include <vector>

#include "core/fit/objective.h"

namespace keenglm {

struct PenaltySpec {
  double alpha = 1;
  bool standardize = true;
  Vector factors;  // by column; 0 leaves one unpenalised
  std::vector<Indices> groups;
};

struct PathOptions {
  PenaltySpec penalty;
  Vector lambda;  // decreasing; if it is empty, `count` are chosen
  Index count = 100;
  Folds folds;
  double start = 0;  // a valid intercept, if there is one
  double null_deviance = not_a_number;
  // Given the points that are done, and their number, over the path and all its folds.
  std::function<void(Index, Index)> progress;
};

enum class PathEnd { complete, separation, saturation, boundary };

struct PathPoint {
  double lambda;
  Vector beta;  // centred
  double deviance;
  double violation;  // of the optimality conditions, for columns of unit spread and weights that
                     // sum to 1
  bool converged;
};

struct Path {
  std::vector<PathPoint> points;
  PathEnd end = PathEnd::complete;
  Vector spread;
  Vector fold_weights;  // if any is 0, nothing was fitted
  Matrix held_out;      // each fold's deviance at each point; NaN where its fit failed
  Index passes = 0;
};

Path fit_path(const Problem& problem, const Shape& shape, const Control& control,
              const PathOptions& options);

}  // namespace keenglm

#endif
