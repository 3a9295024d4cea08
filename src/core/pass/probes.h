// What a penalised path asks of the rows: the sums at several points, in one pass. Each point may
// leave out a fold.
#ifndef KEENGLM_CORE_PASS_PROBES_H
#define KEENGLM_CORE_PASS_PROBES_H

#include <optional>
#include <vector>

#include "core/design/information.h"
#include "core/pass/scope.h"

namespace keenglm {

// A dense or sparse vector.
struct Column {
  std::vector<int> places;  // empty if it is dense
  std::vector<double> values;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.places, self.values);
  }

  bool is_dense() const { return places.size() < values.size(); }
  Eigen::Map<const Vector> entries() const { return {values.data(), length(values)}; }
  SparseRow sparse() const { return {places.data(), values.data(), length(values)}; }

  void add(Index place, double value) {
    if (value == 0) return;
    places.push_back(static_cast<int>(place));
    values.push_back(value);
  }
};

// Columns of R = sqrt(W) X, which is smaller than X'WX when the design is wide.
struct Root {
  Index rows = 0;
  std::vector<Column> columns;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.columns);
  }

  void merge(const Root& below) {
    for (Index j = 0; j < length(columns); ++j) {
      const Column& more = below.columns[j];
      for (const int place : more.places)
        columns[j].places.push_back(static_cast<int>(rows) + place);
      columns[j].values.insert(columns[j].values.end(), more.values.begin(), more.values.end());
    }
    rows += below.rows;
  }
};

// Unless the rows name their folds, each run of `count` rows is dealt out to the folds in turn,
// from a random first one. That balances them, and needs no memory by row.
struct Folds {
  Index count = 0;
  Index seed = 0;
};

struct Probe {
  // If it is empty, every row's deviance, score and curvature are its prior weight, so the sums are
  // the columns' moments.
  Vector beta;
  Index fold = none;  // whose rows are held out
  bool with_curvature = false;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.beta, self.fold, self.with_curvature);
  }

  bool is_of_moments() const { return beta.size() == 0; }
};

struct ProbeTotals {
  double deviance = 0;
  double clipping = 0;  // see FamilyTraits::clips_zeros
  double held_out = 0;  // the deviance of the fold's own rows
  // With the moments: the rows whose response no finite eta could fit ever better.
  double interior_rows = 0;

  void merge(const ProbeTotals& other) {
    deviance += other.deviance;
    clipping += other.clipping;
    held_out += other.held_out;
    interior_rows += other.interior_rows;
  }
};

struct ProbeSums : ProbeTotals {
  Vector score;
  // The curvature is a root, or else the information with the pairs that System::pairs describes.
  Root root;
  Information information;
  std::optional<SparseRows> pairs;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.deviance, self.clipping, self.held_out, self.interior_rows, self.score, self.root,
          self.information, self.pairs);
  }

  void merge(const ProbeSums& other) {
    ProbeTotals::merge(other);
    score += other.score;
    root.merge(other.root);
    information.merge(other.information);
    if (pairs) pairs = sum_of(*pairs, *other.pairs);
  }
};

struct Probed {
  std::vector<ProbeSums> sums;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.sums);
  }

  void merge(const Probed& other) {
    for (Index k = 0; k < length(sums); ++k) sums[k].merge(other.sums[k]);
  }
};

struct ProbesRequest {
  using Reply = Probed;
  Scope rows;
  Folds folds;
  std::vector<Probe> probes;
  // If present, curvatures are roots, and only these columns are sure to have a score or a root.
  std::optional<Indices> columns;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.folds.count, self.folds.seed, self.probes, self.columns);
  }
};

}  // namespace keenglm

#endif
