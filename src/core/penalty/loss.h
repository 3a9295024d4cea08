// Half the deviance of some training rows, as a function of the coefficients. A design with many
// rows gets it from the sums of a pass (sums_loss.h), and a wide one from its columns
// (column_loss.h).
#ifndef KEENGLM_CORE_PENALTY_LOSS_H
#define KEENGLM_CORE_PENALTY_LOSS_H

#include <optional>
#include <vector>

#include "core/penalty/preconditioner.h"
#include "core/penalty/standardise.h"

namespace keenglm {

// Some coefficients, and what the rows say of them.
struct Iterate {
  Vector beta;
  Vector score;  // only the working columns are sure to have one
  PathTotals totals;
  Vector row_scores;  // only from a loss that screens

  bool is_valid() const { return std::isfinite(totals.deviance) && score.allFinite(); }
};

struct Evaluation {
  Iterate iterate;
  std::optional<Hessian> hessian;
};

// The rows outside one fold, or all of them, and how far their path has got.
struct Sample {
  Index fold = none;
  double weight = 0;
  bool is_separable = false;  // every response is at an end of its range
  Penalty penalty;
  // A little curvature for every coefficient, which keeps separated and aliased ones from drifting.
  Vector damping;
  Blocks working;
  Vector direction;  // see PathQuery::direction
  Weighting weighting;
  ColumnsPointer columns;  // if present, they take the place of the design's

  Iterate current;                 // where the fits for the next lambdas start
  std::optional<Hessian> hessian;  // from there, or from an earlier point
  // The evaluations, since that Hessian was computed, that a newer one might have saved.
  double extra_evaluations = 0;
  Preconditioning preconditioning;

  // For a loss that screens: the rows' scores when it last did, and a bound on the size of each
  // column's score then.
  Vector screened_rows;
  Vector score_bounds;
};

// Coefficients to evaluate.
struct Trial {
  const Sample* sample;
  Vector beta;
  bool with_hessian;
};

class Loss {
 public:
  Loss() = default;
  Loss(const Loss&) = delete;
  Loss& operator=(const Loss&) = delete;
  virtual ~Loss() = default;

  virtual Vector fold_weights() = 0;
  virtual std::vector<Moments> moments(const Indices& folds) = 0;
  virtual std::vector<Evaluation> evaluate(std::vector<Trial> trials) = 0;
  // Makes the sample's working blocks include all that are in the model at `point`, or would enter
  // it at `lambda`. The point must be the one that the sample last accepted.
  virtual void screen(Sample& sample, Iterate& point, Lambda lambda) = 0;

  // Whether screen() ever leaves a block out.
  virtual bool screens() const = 0;
  // From 0 for a problem that is cheap to solve exactly, to 1 for a costly one: see PathTolerances.
  virtual double looseness() const = 0;

  // The columns that its Hessians eliminate.
  Indices eliminated;
  // Unless it screens: rough processor cycles for an evaluation with a Hessian, and for one
  // without.
  double hessian_cost = 0;
  double score_cost = 0;
  double hessian_size = 0;  // in numbers
  Index passes = 0;
};

}  // namespace keenglm

#endif
