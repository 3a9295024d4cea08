// Lasso, ridge and elastic-net paths, and their cross-validation.
#ifndef KEENGLM_CORE_PENALTY_PATH_H
#define KEENGLM_CORE_PENALTY_PATH_H

#include <functional>
#include <vector>

#include "core/fit/objective.h"
#include "core/pass/path_requests.h"

namespace keenglm {

// The penalty and the constraints, before the data scale them. Each vector has a value for each
// column.
struct PenaltySpec {
  double alpha = 1;
  bool standardize = true;
  Vector factors;  // multiples of the penalty; 0 leaves a column unpenalised
  Vector lower;
  Vector upper;
  std::vector<Indices> groups;
  // The columns of each monotone factor, from its lowest effect up. The bounds of each already
  // include what those of its neighbours imply.
  std::vector<Indices> orders;
};

struct PathOptions {
  PenaltySpec penalty;
  Vector lambda;  // decreasing; if it is empty, `count` values are chosen
  Index count = 100;
  Folds folds;
  double start = 0;  // a valid intercept, if there is one
  double null_deviance = not_a_number;
  // Given the number of points that are done, and of all points, over the path and its folds.
  std::function<void(Index, Index)> progress;
};

enum class PathEnd { complete, separation, saturation, boundary };

struct PathPoint {
  double lambda;
  Vector beta;  // for the centred columns
  double deviance;
  // Of the optimality conditions, for columns with an sd of 1 and weights that sum to 1.
  double violation;
  bool converged;
};

// Each matrix has a row for each fold and a column for each point. It is NaN where a fit failed.
struct CrossValidation {
  Vector fold_weights;    // if any is 0, nothing was fitted
  Vector scored_weights;  // without the rows that have no finite prediction
  Matrix deviance;        // for each unit of weight
  Matrix measure;
};

struct Path {
  std::vector<PathPoint> points;
  PathEnd end = PathEnd::complete;
  Vector sd;
  // If the unpenalised columns are separated, the direction in which they are infinite.
  Vector separation;
  CrossValidation validation;
  Index passes = 0;
};

Path fit_path(const Problem& problem, const Shape& shape, const Control& control,
              const PathOptions& options);

}  // namespace keenglm

#endif
