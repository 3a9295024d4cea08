// Asks a fit's rows for the meat of a robust covariance: the sum of the squared scores.
//
// For independent rows, and rows that are alone in their cluster, that sum is X'WX with the squared
// score of each row as its weight. A larger cluster's scores are added up, over all chunks, first.
#ifndef KEENGLM_CORE_FIT_ROBUST_H
#define KEENGLM_CORE_FIT_ROBUST_H

#include <algorithm>
#include <optional>
#include <vector>

#include "core/pass/source.h"
#include "core/solver/sandwich.h"

namespace keenglm {

// One way of dividing the rows into clusters; see Response::clusters.
struct Grouping {
  Index clusters;        // how many have their scores summed
  bool has_single_rows;  // are there others, which have one row each?
  // That of its meat. With several clustering variables, it is negative for an intersection of two.
  double multiplier;
  // If present, a row for each of its clusters, with a 1 for each cluster of the last grouping that
  // lies within it. Its sums then follow from that grouping's, with no pass of their own.
  std::optional<SparseRows> members;
};

// X'WX as one sparse matrix, from the blocks in which a pass returns it (see design/information.h).
// `pairs` holds the products of different large factors, if there are any.
inline SparseRows as_sparse_matrix(const Shape& shape, const Information& information,
                                   const std::optional<SparseRows>& pairs) {
  // Each product is listed on one side of the diagonal, with half of each square, and the
  // transpose is added at the end.
  SparseRows listed(shape.columns);
  Indices row_of(shape.columns);
  const auto add = [&](Index column, double value) {
    if (column != none) listed.add(column, value);
  };
  for (Index k = 0; k < length(shape.narrow); ++k) {
    for (Index j = 0; j < length(shape.narrow); ++j)
      add(shape.narrow[j], information.narrow(j, k) / 2);
    row_of[shape.narrow[k]] = listed.rows();
    listed.end_row();
  }
  for (Index k = 0; k < length(shape.wide); ++k) {
    if (shape.wide[k] == none) continue;
    add(shape.wide[k], information.wide_diagonal[k] / 2);
    for (Index j = 0; j < length(shape.narrow); ++j) add(shape.narrow[j], information.border(k, j));
    if (pairs) {
      for (const auto entry : pairs->row(k)) add(shape.wide[entry.column], entry.value);
    }
    if (k >= shape.crossed_count) {
      const Index slot = (k - shape.crossed_count) / shape.levels();
      const Index level = (k - shape.crossed_count) % shape.levels();
      for (Index a = 0; a < slot; ++a) {
        add(shape.wide[shape.crossed_count + a * shape.levels() + level],
            information.within(level, Information::pair_position(a, slot)));
      }
    }
    row_of[shape.wide[k]] = listed.rows();
    listed.end_row();
  }
  const SparseRows half = listed.pick(row_of);
  return sum_of(half, half.transposed());
}

class MeatCollector {
 public:
  // `at` is the estimate, and `rows` the number that the source holds.
  MeatCollector(Source& source, const Shape& shape, const Linearisation& at, double rows,
                Sandwich& sandwich)
      : source_(source), shape_(shape), at_(at), rows_(rows), sandwich_(sandwich) {}

  // For independent rows. Returns the number of rows that are left out for a leverage of 1.
  double add_rows(int leverage_power) {
    Empirical empirical;
    empirical.leverage_power = leverage_power;
    if (leverage_power > 0) empirical.bread = sandwich_.bread();
    return add_squares(empirical);
  }

  void add_clusters(const std::vector<Grouping>& groupings) {
    Empirical empirical;
    bool has_single_rows = false;
    for (const Grouping& grouping : groupings) {
      empirical.shares.push_back(grouping.multiplier);
      has_single_rows = has_single_rows || grouping.has_single_rows;
    }
    for (Index k = 0; k < length(groupings); ++k) {
      if (groupings[k].clusters > 0 && !groupings[k].members) add_sums(groupings, k);
    }
    if (has_single_rows) add_squares(empirical);
  }

 private:
  double add_squares(const Empirical& empirical) {
    const Covariance& bread = sandwich_.bread();
    Linearisation at = at_;
    at.curvature = Curvature::empirical;
    at.empirical = empirical;
    at.stamp = 0;
    double left_out = 0;
    if (bread.has_rest() || empirical.leverage_power > 0) {
      const Sums sums = source_.ask(SumsRequest{at});
      std::optional<SparseRows> pairs;
      if (shape_.crossed_count > 0) pairs = source_.ask(PairsRequest{at}).products;
      sandwich_.add_meat(as_sparse_matrix(shape_, sums.information, pairs));
      left_out = sums.exact_rows;
    }
    if (bread.root.cols() > 0) {
      const Products products = source_.ask(ProductsRequest{at, bread.root});
      sandwich_.add_root_products(products.with_columns, products.gram);
    }
    return left_out;
  }

  // Makes the pass for grouping k. The last one also serves those that have `members`.
  void add_sums(const std::vector<Grouping>& groupings, Index k) {
    const Covariance& bread = sandwich_.bread();
    const Index clusters = groupings[k].clusters;
    const Indices tabled = bread.has_rest() ? tabled_columns(clusters) : Indices();
    const ClusterSums sums =
        source_.ask(ClusterSumsRequest{at_, k, clusters, bread.root, bread.has_rest(), tabled});
    sandwich_.add_clusters(groupings[k].multiplier, sums.table, tabled, sums.rest);
    if (k + 1 < length(groupings)) return;
    for (const Grouping& coarser : groupings) {
      if (!coarser.members) continue;
      const SparseRows& members = *coarser.members;
      Matrix table = zero_matrix(sums.table.rows(), members.rows());
      for (Index g = 0; g < members.rows(); ++g) {
        for (const auto member : members.row(g)) table.col(g) += sums.table.col(member.column);
      }
      sandwich_.add_clusters(coarser.multiplier, table, tabled, product(members, sums.rest));
    }
  }

  // The columns whose sums by cluster go in a dense table. That is the quickest way, and serves
  // while the table is no larger than either 64 MB or the design's own nonzeros.
  Indices tabled_columns(Index clusters) const {
    const double most = std::max(8e6, rows_ * shape_.row_nonzeros) / static_cast<double>(clusters);
    if (static_cast<double>(shape_.columns) <= most) return sequence(0, shape_.columns);
    return static_cast<double>(shape_.narrow.size()) <= most ? shape_.narrow : Indices();
  }

  Source& source_;
  const Shape& shape_;
  const Linearisation& at_;
  double rows_;
  Sandwich& sandwich_;
};

}  // namespace keenglm

#endif
