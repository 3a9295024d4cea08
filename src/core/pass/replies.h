// The replies to the requests of requests.h. The replies from two sets of rows merge into the reply
// for both, and none grows with the number of rows beyond what its request allows.
#ifndef KEENGLM_CORE_PASS_REPLIES_H
#define KEENGLM_CORE_PASS_REPLIES_H

#include <algorithm>
#include <cstring>
#include <optional>
#include <tuple>
#include <vector>

#include "core/design/information.h"
#include "core/design/row_block.h"
#include "core/family/family.h"
#include "core/solver/bordered.h"

namespace keenglm {

// Totals of the response, which are found once before fitting.
struct Survey {
  double rows = 0;          // only rows with a positive weight count, here and below
  double observations = 0;  // the rows, each counted by its frequency
  double weight = 0;
  double weighted_response = 0;
  double weighted_magnitude = 0;
  double weighted_offset = 0;
  double offset_magnitude = 0;
  double zero_weight = 0;  // of a gamma's zero responses
  LikelihoodSums likelihood;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.observations, self.weight, self.weighted_response,
          self.weighted_magnitude, self.weighted_offset, self.offset_magnitude, self.zero_weight,
          self.likelihood.constant, self.likelihood.fractional_rows);
  }

  void merge(const Survey& other) {
    fields(*this,
           [&](auto&... mine) { fields(other, [&](auto... theirs) { ((mine += theirs), ...); }); });
  }
};

// Updates the triangle R of a QR decomposition for further rows, so that R'R gains rows'rows.
inline void add_rows_to_triangle(const Matrix& rows, const Kernels& kernels, Matrix& triangle) {
  if (rows.size() == 0) return;
  if (triangle.size() == 0) {
    triangle = rows;
    return;
  }
  ColumnBlock block(rows.cols());
  for (Index first = 0; first < rows.rows(); first += block_rows) {
    const RowRange range{first, static_cast<int>(std::min<Index>(block_rows, rows.rows() - first))};
    block.view(range.padded()).setZero();
    block.view(range.count) = rows.middleRows(first, range.count);
    kernels.update_triangle(block.column(0), static_cast<int>(rows.cols()), range.padded(),
                            triangle.data());
  }
}

inline TermSums no_terms() { return {0, 0, 0, 0, infinity, infinity}; }

inline void merge_terms(const TermSums& part, TermSums& total) {
  total.deviance += part.deviance;
  total.pearson += part.pearson;
  total.weight += part.weight;
  total.weighted_eta_squares += part.weighted_eta_squares;
  total.least_weight = std::min(total.least_weight, part.least_weight);
  total.least_pearson = std::min(total.least_pearson, part.least_pearson);
}

// The deviance, the score and the curvature at one point.
struct Sums : TermSums {
  double clipping = 0;    // see FamilyTraits::clips_zeros
  double exact_rows = 0;  // see WorkingRows
  Vector score;
  Information information;
  // As QR factors, the curvature is triangle'triangle - negative_triangle'negative_triangle.
  Matrix triangle;
  Matrix negative_triangle;

  Sums() : TermSums(no_terms()) {}

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.deviance, self.pearson, self.weight, self.weighted_eta_squares, self.least_weight,
          self.least_pearson, self.clipping, self.exact_rows, self.score, self.information,
          self.triangle, self.negative_triangle);
  }

  void merge(const Sums& other, const Kernels& kernels) {
    merge_terms(other, *this);
    clipping += other.clipping;
    exact_rows += other.exact_rows;
    score += other.score;
    information.merge(other.information);
    add_rows_to_triangle(other.triangle, kernels, triangle);
    add_rows_to_triangle(other.negative_triangle, kernels, negative_triangle);
  }
};

struct Total {
  Vector values;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.values);
  }

  void merge(const Total& other) { values += other.values; }
};

struct Pairs {
  std::optional<SparseRows> products;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.products);
  }

  void limit(double most) {
    if (products && static_cast<double>(products->nonzeros()) > most) products.reset();
  }

  void merge(const Pairs& other, double most) {
    if (!other.products) products.reset();
    if (products) products = sum_of(*products, *other.products);
    limit(most);
  }
};

// Each cluster's summed score. Its column of `table` holds the products with a request's vectors,
// and then the entries that the request lists. Its row of `rest` holds the other entries.
struct ClusterSums {
  Matrix table;
  SparseRows rest;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.table, self.rest);
  }

  void merge(const ClusterSums& other) {
    table += other.table;
    rest = sum_of(rest, other.rest);
  }
};

// For each level of each of Shape::factors in turn, the ways in which its rows' eta could go to
// infinity with a gain in likelihood. A level that is all `up` or all `down` is separated.
struct LevelSigns {
  static constexpr int down = 1;
  static constexpr int up = 2;
  static constexpr int mixed = down | up;  // also for a single row that can go neither way

  std::vector<int> signs;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.signs);
  }

  void merge(const LevelSigns& other) {
    for (Index k = 0; k < length(signs); ++k) signs[k] |= other.signs[k];
  }
};

// What a scan reports of the rows whose number is below `cutoff`.
struct Selection {
  double cutoff = 0;
  Index most_listed = 0;
  // The lowest distinct rows come back whole. Rows differ if `fingerprint` tells them apart.
  Index most_constraints = 0;
  Vector fingerprint;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.cutoff, self.most_listed, self.most_constraints, self.fingerprint);
  }
};

// A row that a scan singled out, as a constraint on the coefficients.
struct RowConstraint {
  double value = 0;
  double fingerprint = 0;
  Index row = 0;
  Index end = 0;    // which end of the range, for a boundary
  double sign = 0;  // of recession
  bool attracted = false;
  double offset = 0;
  std::optional<SparseRows> x;  // one row, filled in once the scan has chosen it

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.value, self.fingerprint, self.row, self.end, self.sign, self.attracted, self.offset,
          self.x);
  }

  // Copies of a row differ by rounding at most, which this ignores.
  std::tuple<double, double, Index> identity() const {
    return {coarse(value), coarse(fingerprint), end};
  }

 private:
  static double coarse(double x) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, &x, sizeof bits);
    bits = (bits + 0x5555) >> 16 << 16;  // the offset keeps round numbers away from a step
    std::memcpy(&x, &bits, sizeof bits);
    return x;
  }
};

struct Scan {
  double lowest = infinity;
  double highest = -infinity;
  double squares = 0;
  Index count = 0;  // of the rows below the cutoff
  Indices listed;
  std::vector<RowConstraint> constraints;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.lowest, self.highest, self.squares, self.count, self.listed, self.constraints);
  }

  double reach() const { return std::max(highest, -lowest); }

  void merge(const Scan& other, const Selection& wanted) {
    lowest = std::min(lowest, other.lowest);
    highest = std::max(highest, other.highest);
    squares += other.squares;
    count += other.count;
    const Index taken = std::min(length(other.listed), wanted.most_listed - length(listed));
    listed.insert(listed.end(), other.listed.begin(), other.listed.begin() + taken);
    constraints.insert(constraints.end(), other.constraints.begin(), other.constraints.end());
    keep_lowest(wanted.most_constraints);
  }

  void keep_lowest(Index most) {
    std::sort(constraints.begin(), constraints.end(), [](const auto& a, const auto& b) {
      return std::make_pair(a.identity(), a.row) < std::make_pair(b.identity(), b.row);
    });
    const auto same = [](const auto& a, const auto& b) { return a.identity() == b.identity(); };
    constraints.erase(std::unique(constraints.begin(), constraints.end(), same), constraints.end());
    if (length(constraints) > most) constraints.resize(most);
  }
};

}  // namespace keenglm

#endif
