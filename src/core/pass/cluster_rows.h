// The request for each cluster's rows, from which CR2 and CR3 are computed, and its reply.
//
// Those covariances depend on a cluster's rows only through their cross-product. So a small cluster
// is sent as its rows and a large one as their cross-product, whichever takes less room.
#ifndef KEENGLM_CORE_PASS_CLUSTER_ROWS_H
#define KEENGLM_CORE_PASS_CLUSTER_ROWS_H

#include <vector>

#include "core/pass/scope.h"

namespace keenglm {

// Some rows of one cluster. Early rows are listed, and later ones may be summed instead.
class RowsOfCluster {
 public:
  explicit RowsOfCluster(Index columns = 0) : listed_(columns) {}

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.listed_, self.half_products_);
  }

  const SparseRows& listed() const { return listed_; }
  bool is_summed() const { return half_products_.size() > 0; }
  // The cross-product of the rows that are not listed.
  Matrix summed() const { return half_products_ + half_products_.transpose(); }

  void add(SparseRow row) {
    const Index side = listed_.columns();
    // A listed entry takes more room than an entry of a matrix, so listing stops at half of those.
    if (!is_summed() && 2 * listed_.nonzeros() < side * side) return listed_.append(row);
    if (!is_summed()) half_products_.setZero(side, side);
    for (Index k = 0; k < row.size(); ++k) {
      double* column = half_products_.col(row[k].column).data();
      row.part(0, k).add_to(column, row[k].value);
      column[row[k].column] += square(row[k].value) / 2;
    }
  }

  void merge(const RowsOfCluster& other) {
    if (!is_summed()) {
      half_products_ = other.half_products_;
    } else if (other.is_summed()) {
      half_products_ += other.half_products_;
    }
    for (Index i = 0; i < other.listed_.rows(); ++i) add(other.listed_.row(i));
  }

 private:
  SparseRows listed_;
  // Each product of two columns is added on one side of the diagonal only, and half of each square.
  Matrix half_products_;
};

struct ClusterRows {
  std::vector<RowsOfCluster> clusters;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.clusters);
  }

  void merge(const ClusterRows& other) {
    for (Index g = 0; g < length(clusters); ++g) clusters[g].merge(other.clusters[g]);
  }
};

// Asks for the rows of X times `features`, with the working residual as a last column, and each
// row multiplied by the root of its working weight. The clusters are the first of
// Response::clusters.
struct ClusterRowsRequest : Linearisation {
  using Reply = ClusterRows;
  Index clusters = 0;
  SparseRows features;  // has a row for each column of X

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    Linearisation::fields(self, visit);
    visit(self.clusters, self.features);
  }
};

}  // namespace keenglm

#endif
