// The covariances CR2 and CR3 (Bell and McCaffrey, 2002; Pustejovsky and Tipton, 2018).
//
// Both multiply a cluster's residuals by a power of I - H, where H is the cluster's block of the
// hat matrix. Here each cluster's rows are rotated until H is diagonal, so that each rotated row
// has a leverage of its own and is simply scaled, as in HC2 and HC3. A cluster needs no more
// rotated rows than it has features (see features.h), however many rows it holds.
#ifndef KEENGLM_CORE_INFERENCE_CLUSTER_LEVERAGE_H
#define KEENGLM_CORE_INFERENCE_CLUSTER_LEVERAGE_H

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>
#include <vector>

#include "core/inference/features.h"
#include "core/pass/cluster_rows.h"
#include "core/solver/sandwich.h"

namespace keenglm {

// The rotated rows of all clusters, one cluster after another.
struct RotatedRows {
  SparseRows features;
  Vector leverages;
  Vector residuals;
  Indices starts{0};  // each cluster's first row, and then the number of rows
  double power = 0;   // 1/2 for CR2, and 1 for CR3

  Index clusters() const { return length(starts) - 1; }

  // Each row's value, divided by the power of one minus its leverage.
  Vector adjusted(const Vector& values) const {
    const auto remainders = 1 - leverages.array();
    return power == 1 ? Vector(values.array() / remainders)
                      : Vector(values.array() / remainders.sqrt());
  }

  // For each cluster, the sum of its rows' features times their multipliers.
  SparseRows sum_by_cluster(const Vector& multipliers) const {
    SparseRows sums(features.columns());
    SparseSum sum(features.columns());
    for (Index g = 0; g < clusters(); ++g) {
      for (Index i = starts[g]; i < starts[g + 1]; ++i) sum.add(features.row(i), multipliers[i]);
      sum.end_row(sums);
    }
    return sums;
  }

  SparseRows adjusted_scores() const { return sum_by_cluster(adjusted(residuals)); }
};

// The columns in which a cluster has entries, in order. The last is always the residual's.
inline Indices columns_in_use(const RowsOfCluster& cluster) {
  const SparseRows& listed = cluster.listed();
  Indices columns{listed.columns() - 1};
  for (Index i = 0; i < listed.rows(); ++i) {
    for (const auto entry : listed.row(i)) columns.push_back(entry.column);
  }
  if (cluster.is_summed()) {
    const Vector squares = cluster.summed().diagonal();
    for (Index j = 0; j < squares.size(); ++j) {
      if (squares[j] != 0) columns.push_back(j);
    }
  }
  std::sort(columns.begin(), columns.end());
  columns.erase(std::unique(columns.begin(), columns.end()), columns.end());
  return columns;
}

// The side of the largest square matrix that a cluster needs.
inline Index decomposed_size(const RowsOfCluster& cluster) {
  const Index columns = length(columns_in_use(cluster));
  return cluster.is_summed() ? columns : std::min(columns, cluster.listed().rows());
}

// A square matrix whose cross-product is the given one, which may be singular.
inline Matrix rows_with_products(const Matrix& products) {
  // Scaling the columns to length 1 keeps the small ones accurate beside the large.
  const Vector lengths = products.diagonal().cwiseSqrt();
  const Vector inverses = (lengths.array() > 0).select(lengths.cwiseInverse(), 0);
  const Eigen::SelfAdjointEigenSolver<Matrix> parts(
      Matrix(inverses.asDiagonal() * products * inverses.asDiagonal()));
  return parts.eigenvalues().cwiseMax(0).cwiseSqrt().asDiagonal() *
         parts.eigenvectors().transpose() * lengths.asDiagonal();
}

// Rows over some columns that have the cluster's cross-product. They never outnumber the columns.
inline Matrix fewest_rows(const RowsOfCluster& cluster, const Indices& columns) {
  const SparseRows& listed = cluster.listed();
  const auto for_each_entry = [&](Index i, auto&& visit) {
    for (const auto entry : listed.row(i)) {
      const auto place = std::lower_bound(columns.begin(), columns.end(), entry.column);
      visit(place - columns.begin(), entry.value);
    }
  };
  const Index side = length(columns);
  if (!cluster.is_summed() && listed.rows() <= side) {
    Matrix rows = Matrix::Zero(listed.rows(), side);
    for (Index i = 0; i < listed.rows(); ++i)
      for_each_entry(i, [&](Index j, double value) { rows(i, j) = value; });
    return rows;
  }
  Matrix products = Matrix::Zero(side, side);
  if (cluster.is_summed()) {
    const Matrix summed = cluster.summed();
    for (Index j = 0; j < side; ++j) products.col(j) = gather(summed.col(columns[j]), columns);
  }
  SparseRows compact(side);
  for (Index i = 0; i < listed.rows(); ++i) {
    for_each_entry(i, [&](Index j, double value) { compact.add(j, value); });
    compact.end_row();
    for (const auto entry : compact.row(i))
      compact.row(i).add_to(products.col(entry.column).data(), entry.value);
  }
  return rows_with_products(products);
}

// One cluster's rows, rotated so that its block of the hat matrix is diagonal.
struct RotatedCluster {
  Indices columns;
  Matrix rows;
  Vector leverages;

  RotatedCluster() = default;

  RotatedCluster(const RowsOfCluster& cluster, const Matrix& core)
      : columns(columns_in_use(cluster)), rows(fewest_rows(cluster, columns)) {
    if (rows.rows() == 0) return;
    const Index in_core =
        std::lower_bound(columns.begin(), columns.end(), core.rows()) - columns.begin();
    Matrix own_core(in_core, in_core);
    for (Index j = 0; j < in_core; ++j) {
      for (Index k = 0; k < in_core; ++k) own_core(k, j) = core(columns[k], columns[j]);
    }
    const Matrix features = rows.leftCols(rows.cols() - 1);
    Matrix times_metric = features;
    times_metric.leftCols(in_core) = features.leftCols(in_core) * own_core;
    const Eigen::SelfAdjointEigenSolver<Matrix> hat(Matrix(times_metric * features.transpose()));
    rows = hat.eigenvectors().transpose() * rows;
    leverages = hat.eigenvalues();
  }
};

inline RotatedRows rotate_clusters(const ClusterRows& found, const Covariance& metric, double power,
                                   const Runtime& runtime) {
  // The Moore-Penrose inverse discards a leverage of 1. One that comes from a cross-product may
  // keep only half of its digits, so anything this close to 1 counts.
  constexpr double least_remainder = 1e-8;
  std::vector<RotatedCluster> clusters(found.clusters.size());
  for_each_part(runtime, length(clusters),
                [&](Index g) { clusters[g] = RotatedCluster(found.clusters[g], metric.core); });

  RotatedRows all{SparseRows(metric.size()), {}, {}, {0}, power};
  std::vector<double> leverages;
  std::vector<double> residuals;
  for (const RotatedCluster& cluster : clusters) {
    const Index last = cluster.rows.cols() - 1;
    for (Index i = 0; i < cluster.rows.rows(); ++i) {
      const double leverage = cluster.leverages[i];
      if (leverage <= 0 || leverage > 1 - least_remainder) continue;
      for (Index j = 0; j < last; ++j) all.features.add(cluster.columns[j], cluster.rows(i, j));
      all.features.end_row();
      leverages.push_back(leverage);
      residuals.push_back(cluster.rows(i, last));
    }
    all.starts.push_back(all.features.rows());
  }
  all.leverages = Eigen::Map<const Vector>(leverages.data(), length(leverages));
  all.residuals = Eigen::Map<const Vector>(residuals.data(), length(residuals));
  return all;
}

// F M (the sum of the adjusted scores' squares) M F'
inline Covariance adjusted_covariance(const RotatedRows& rows, const Features& features,
                                      const Runtime& runtime) {
  const SparseRows scores = rows.adjusted_scores();
  const SparseRows root = SparseRows::from_columns(features.metric.root).transposed();
  Sandwich sandwich(features.metric, runtime);
  sandwich.add_clusters(1, product(scores, root).as_columns(), {}, scores);
  Covariance covariance = sandwich.covariance();
  covariance.map(features.map);
  return covariance;
}

}  // namespace keenglm

#endif
