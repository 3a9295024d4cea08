// What the fitting code can ask of the data. A request holds no per-row state, so the rows may be
// in memory, in chunks or on other machines.
#ifndef KEENGLM_CORE_PASS_REQUEST_H
#define KEENGLM_CORE_PASS_REQUEST_H

#include "core/base/types.h"
#include "core/design/row_variance.h"

namespace keenglm {

enum class Task {
  survey,  // counts and ranges of the response

  // Sums: a deviance, a score X'u and, on request, a curvature X'WX.
  deviance,        // at beta
  from_response,   // the first IRLS system, around the response instead of any beta
  from_level,      // least squares under the prior weights, toward a constant eta
  pulls,           // u is each row's pull toward infinity
  weighted_rows,   // u is the prior weight
  bias_reduction,  // at beta, with Firth's adjustment to the score
  exact_residual,  // the least-squares score at beta, in twice the precision

  // Probes: a number for each row, from beta and a direction.
  movement,         // x'direction, weighted by the root of the prior weight
  pulled_movement,  // x'direction, times the row's pull
  wall_clearance,   // how far a step stays from where it must stop before a wall
  wall_contact,     // the distance from a wall at beta, less `margin`
  step_room,        // the share of a step that keeps eta within `margin` of familiar values
  escape            // minus the multiple of the direction that takes a row's mean to its limit
};

enum class Curvature {
  none,
  observed,
  expected,
  tempered  // observed, but raised in each row where it is not clearly positive
};

enum class Rows {
  active,       // those with a positive weight that are not set aside
  unsuspected,  // active rows that show no sign of separation
  suspects,
  set_aside,
  positive  // active rows with a positive response, all pulled upward
};

// The scale of the response, known once it has been surveyed.
struct Typical {
  double mean = 0;
  double eta = 0;
  double weight = 0;
};

struct Request {
  Task task = Task::survey;
  bool intercept_only = false;  // use the null model's design
  Index stride = 1;             // visit only every stride-th block of rows
  Typical typical;
  Vector beta;

  Rows rows = Rows::active;
  // A row that any of these columns moves by more than 1, the way it is pulled, is set aside.
  Matrix separating;
  // A suspect is pulled, and either this step moves it that way or it is fitted this closely.
  Vector suspect_step;
  double suspect_pearson = 0;

  Curvature curvature = Curvature::none;
  bool triangular = false;  // return the curvature as a QR factor
  Covariance covariance;    // for the leverages of bias reduction

  Vector direction;
  double margin = 0;
  bool from_outside = false;  // for wall_clearance: beta need not be valid
  // A probe returns up to `candidates` distinct rows, and marks up to `marks` row numbers, from
  // among those whose value is below `cutoff`. Rows differ if `fingerprint` tells them apart.
  double cutoff = 0;
  Index candidates = 0;
  Index marks = 0;
  Vector fingerprint;

  bool sums_family_terms() const {
    return task == Task::deviance || task == Task::from_response || task == Task::bias_reduction;
  }
  bool is_probe() const { return task >= Task::movement; }

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.task, self.intercept_only, self.stride, self.typical.mean, self.typical.eta,
          self.typical.weight, self.beta, self.rows, self.separating, self.suspect_step,
          self.suspect_pearson, self.curvature, self.triangular, self.covariance, self.direction,
          self.margin, self.from_outside, self.cutoff, self.candidates, self.marks,
          self.fingerprint);
  }
};

// The nearest that a step may bring a row to a wall. A row that the wall attracts may go straight
// to the margin; any other closes at most nine tenths of its distance.
inline double required_clearance(double distance, bool attracted, double margin,
                                 bool from_outside) {
  if (from_outside) return margin;
  if (distance <= 2 * margin) return distance;
  return attracted ? margin : std::max(margin, 0.1 * distance);
}

}  // namespace keenglm

#endif
