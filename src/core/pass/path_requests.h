// What a penalised path asks of the rows. Each question may hold out one fold of a
// cross-validation; the other rows are the training rows.
#ifndef KEENGLM_CORE_PASS_PATH_REQUESTS_H
#define KEENGLM_CORE_PASS_PATH_REQUESTS_H

#include <algorithm>
#include <numeric>
#include <optional>
#include <utility>
#include <vector>

#include "core/design/information.h"
#include "core/pass/scope.h"

namespace keenglm {

// How predictions for held-out rows are scored, besides by their deviance.
enum class Measure { deviance, squared_error, absolute_error, misclassification, auc };

// Unless the rows name their folds, each run of `count` rows is dealt out to the folds in turn,
// from a first fold that `seed` chooses. That balances the folds, and stores nothing by row.
struct Folds {
  Index count = 0;
  Index seed = 0;
  Measure measure = Measure::deviance;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.count, self.seed, self.measure);
  }
};

// A held-out row, as the area under the ROC curve needs it.
struct RankedRow {
  double mean = 0;
  double y = 0;
  double weight = 0;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.mean, self.y, self.weight);
  }
};

// Sums over the held-out rows that were scored.
struct HeldOut {
  double weight = 0;
  double deviance = 0;
  double loss = 0;              // by the measure, if that is a sum over rows
  std::vector<RankedRow> rows;  // only under Measure::auc

  void merge(const HeldOut& other) {
    weight += other.weight;
    deviance += other.deviance;
    loss += other.loss;
    rows.insert(rows.end(), other.rows.begin(), other.rows.end());
  }
};

struct PathTotals {
  double deviance = 0;
  double clipping = 0;  // see FamilyTraits::clips_zeros
  // With the moments: the number of rows whose response is not at an end of its range.
  double interior_rows = 0;
  // With a direction: the most that it moves a training row's eta, and the most that it moves one
  // in a way that would, if continued for ever, make its fit worse.
  double largest_move = 0;
  double largest_adverse_move = 0;
  double exact_rows = 0;  // also with a direction: see Weighting::pushes_exact_rows
  HeldOut held_out;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.deviance, self.clipping, self.interior_rows, self.largest_move,
          self.largest_adverse_move, self.exact_rows, self.held_out.weight, self.held_out.deviance,
          self.held_out.loss, self.held_out.rows);
  }

  void merge(const PathTotals& other) {
    deviance += other.deviance;
    clipping += other.clipping;
    interior_rows += other.interior_rows;
    largest_move = std::max(largest_move, other.largest_move);
    largest_adverse_move = std::max(largest_adverse_move, other.largest_adverse_move);
    exact_rows += other.exact_rows;
    held_out.merge(other.held_out);
  }
};

// Departures from the rows' usual scores and working weights.
struct Weighting {
  // Use the observed weights, where they are positive, even if the deviance is not convex.
  bool observed = false;
  // A separated row may be fitted so exactly that it no longer affects a Newton step. This gives
  // each such row a tiny weight, and a score that moves its eta about 1 further toward its limit.
  bool pushes_exact_rows = false;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.observed, self.pushes_exact_rows);
  }
};

struct PathQuery {
  // If it is empty, each row's deviance, score and working weight are replaced by its prior weight.
  // The sums are then the moments of the columns.
  Vector beta;
  Index fold = none;
  bool with_hessian = false;
  // If present, a direction in which the coefficients may be infinite. A held-out row is not scored
  // if this moves its eta adversely by more than 1, or by NaN, which marks an unknown coefficient.
  // One that it moves as far the other way is scored at its limit, where it is fitted exactly.
  Vector direction;
  Weighting weighting{};

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.beta, self.fold, self.with_hessian, self.direction, self.weighting);
  }

  bool is_of_moments() const { return beta.size() == 0; }
};

struct PathSums {
  PathTotals totals;
  Vector score;
  Information information;
  std::optional<SparseRows> pairs;  // see System::pairs

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.totals, self.score, self.information, self.pairs);
  }

  void merge(const PathSums& other) {
    totals.merge(other.totals);
    score += other.score;
    information.merge(other.information);
    if (pairs) pairs = sum_of(*pairs, *other.pairs);
  }
};

struct PathSumsReply {
  std::vector<PathSums> sums;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.sums);
  }

  void merge(const PathSumsReply& other) {
    for (Index k = 0; k < length(sums); ++k) sums[k].merge(other.sums[k]);
  }
};

// The deviance, the score and perhaps X'WX for several queries, in one pass.
struct PathSumsRequest {
  using Reply = PathSumsReply;
  Scope rows;
  Folds folds;
  std::vector<PathQuery> queries;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.folds, self.queries);
  }
};

// A reply with a value for each row. It has a piece for each chunk, in no particular order.
template <class Piece>
struct Pieces {
  std::vector<Piece> pieces;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.pieces);
  }

  void merge(const Pieces& other) {
    pieces.insert(pieces.end(), other.pieces.begin(), other.pieces.end());
  }
};

struct RowScores {
  Index first_row = 0;
  PathTotals totals;
  Vector scores;
  Vector weights;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.first_row, self.totals, self.scores, self.weights);
  }
};

// Each row's score and working weight, for a path that forms the products with X itself. `eta` and
// `movement` are X times the `beta` and the `direction` of a PathQuery, and may be empty as those.
struct RowScoresRequest {
  using Reply = Pieces<RowScores>;
  Scope rows;
  Folds folds;
  Index fold = none;
  Vector eta;
  Vector movement;
  Weighting weighting;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.folds, self.fold, self.eta, self.movement, self.weighting);
  }
};

// Some rows of X, stored by column.
struct DesignColumns {
  Index first_row = 0;
  Index rows = 0;
  Indices copied;     // the columns of X that `dense` holds
  Matrix dense;       // centred
  SparseRows sparse;  // a row for each column of X, which is empty if that column is dense
  // For each column, its values before centring if they can be read in place, or else null. These
  // never leave the process.
  std::vector<const double*> in_place;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.first_row, self.rows, self.copied, self.dense, self.sparse);
  }
};

// A counting sort of a matrix's entries, into a row of the result for each column. The function
// `for_each_entry` is called twice, with a function of an entry's row, column and value.
template <class ForEachEntry>
SparseRows sort_by_column(Index rows, Index columns, ForEachEntry&& for_each_entry) {
  Indices starts(columns + 1);
  for_each_entry([&](Index, Index j, double) { ++starts[j + 1]; });
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  Indices next = starts;
  std::vector<int> indices(starts.back());
  std::vector<double> values(starts.back());
  for_each_entry([&](Index i, Index j, double value) {
    indices[next[j]] = static_cast<int>(i);
    values[next[j]++] = value;
  });
  return {rows, std::move(starts), std::move(indices), std::move(values)};
}

struct DesignColumnsRequest {
  using Reply = Pieces<DesignColumns>;
  Scope rows;
  bool in_place = false;  // the rows outlive the reply, so plain columns need not be copied

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.in_place);
  }
};

}  // namespace keenglm

#endif
