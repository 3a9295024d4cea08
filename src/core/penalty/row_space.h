// Ridge with many more columns than rows is a problem of the rows' size. Let Z be the penalised
// columns, centred and scaled so that their penalty is |g|^2 / 2, and let ZZ' = LL'. The solution
// lies in the span of Z's rows, so the columns of L give the same fit under the same penalty.
#ifndef KEENGLM_CORE_PENALTY_ROW_SPACE_H
#define KEENGLM_CORE_PENALTY_ROW_SPACE_H

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "core/base/memory.h"
#include "core/penalty/loss.h"

namespace keenglm {

class RowSpace {
 public:
  // Whether the change of columns is valid for a ridge penalty, and worth its cost.
  static bool suits(const Columns& design, const Penalty& penalty) {
    // ZZ' loses the smaller columns in rounding unless their sums of squares are within this ratio.
    // They are all equal when the columns are standardised and have the same penalty.
    constexpr double widest_ratio = 1e5;
    // Forming ZZ' costs as much as the passes that it saves at about this many rows.
    constexpr Index most_rows = 10000;
    if (!penalty.groups.empty() || !penalty.orders.empty()) return false;
    const Indices columns = penalised_columns(penalty);
    if (design.rows() > most_rows || length(columns) < 2 * design.rows()) return false;
    const auto is_plain = [&](Index j) {
      return design.is_dense(j) && penalty.lower[j] == -infinity && penalty.upper[j] == infinity;
    };
    const Vector squares =
        gather(penalty.sd, columns).cwiseAbs2().cwiseQuotient(gather(penalty.ridge, columns));
    return std::all_of(columns.begin(), columns.end(), is_plain) &&
           squares.maxCoeff() < widest_ratio * squares.minCoeff();
  }

  // Gives the sample the columns of L, in the first places of its penalised ones, which must all be
  // at 0. `means` are 0 if there is no intercept.
  RowSpace(const Columns& design, Vector means, const Runtime& runtime, Sample& sample)
      : design_(design),
        runtime_(runtime),
        columns_(penalised_columns(sample.penalty)),
        means_(std::move(means)),
        scales_((sample.weight / sample.penalty.ridge.array()).sqrt()) {
    // A row adds no column if the earlier ones leave less than this fraction of its sum of squares,
    // which is the rounding of ZZ' and its factor. Centring always makes one row so.
    constexpr double dependent_fraction = 1e-12;
    Matrix products = zero_matrix(design.rows(), design.rows());
    for_each_panel(
        [&](Index, const auto& z) { add_product(1, z, z, Tiles::lower, runtime, products); });
    const Vector floor = dependent_fraction * products.diagonal();
    root_ = Triangle(std::move(products), floor, runtime);
    replace_columns(sample);
  }

  // Turns the coefficients of L's columns into those of the design's.
  void restore(std::vector<PathPoint>& points) const {
    const Indices kept = root_.kept();
    Matrix duals = Matrix::Zero(design_.rows(), length(points));
    for (Index k = 0; k < length(points); ++k) {
      Vector g = Vector::Zero(design_.rows());
      for (Index i = 0; i < length(kept); ++i) g[kept[i]] = points[k].beta[columns_[i]];
      duals.col(k) = root_.backward(g);
    }
    for_each_panel([&](Index first, const auto& z) {
      Matrix slopes = Matrix::Zero(z.cols(), length(points));
      add_product(1, z.transpose(), duals.transpose(), Tiles::all, runtime_, slopes);
      for (Index k = 0; k < length(points); ++k) {
        Vector& beta = points[k].beta;
        for (Index i = 0; i < z.cols(); ++i) {
          const Index j = columns_[first + i];
          beta[j] = scales_[j] * slopes(i, k);
          beta[0] -= means_[j] * beta[j];
        }
      }
    });
  }

 private:
  static Indices penalised_columns(const Penalty& penalty) {
    return positions_of(penalty.is_penalised, true);
  }

  // Calls visit(first, z) on some hundreds of Z's columns at a time, so that Z is never stored.
  template <class Visit>
  void for_each_panel(Visit&& visit) const {
    constexpr Index panel_columns = 4 * Index{product_depth};
    Matrix panel(design_.rows(), panel_columns);
    for (Index first = 0; first < length(columns_); first += panel_columns) {
      const Index count = std::min(panel_columns, length(columns_) - first);
      for (Index k = 0; k < count; ++k) {
        const Index j = columns_[first + k];
        panel.col(k).setConstant(-scales_[j] * means_[j]);
        design_.add(j, scales_[j], nullptr, panel.col(k).data());
      }
      visit(first, panel.leftCols(count));
    }
  }

  void replace_columns(Sample& sample) const {
    Penalty& penalty = sample.penalty;
    const Index rows = design_.rows();
    const Indices kept = root_.kept();
    DesignColumns stored{0,
                         rows,
                         {columns_.begin(), columns_.begin() + length(kept)},
                         zero_matrix(rows, length(kept)),
                         SparseRows(rows),
                         {}};
    for (Index k = 0; k < length(kept); ++k)
      stored.dense.col(k).tail(rows - kept[k]) = root_.lower().col(kept[k]).tail(rows - kept[k]);
    // The other columns are few, and are copied as they are.
    for (Index j = 0; j < design_.count(); ++j) {
      if (!penalty.is_penalised[j] && (penalty.sd[j] > 0 || sample.current.beta[j] != 0)) {
        Vector values = Vector::Zero(rows);
        design_.add(j, 1, nullptr, values.data());
        stored.sparse.append(values);
      } else {
        stored.sparse.end_row();
      }
    }
    sample.columns = std::make_shared<Columns>(std::move(stored), Vector(), *runtime_.kernels);
    // Z and L have the same singular values, so a score has the same length for both.
    const double sd = (gather(penalty.sd, columns_).cwiseProduct(gather(scales_, columns_))).mean();
    const double damping = sample.damping[columns_[0]] * square(sd / penalty.sd[columns_[0]]);
    for (Index k = 0; k < length(columns_); ++k) {
      const Index j = columns_[k];
      penalty.sd[j] = k < length(kept) ? sd : 0;
      penalty.ridge[j] = sample.weight;
      sample.damping[j] = damping;
    }
    Indices& singles = penalty.singles;
    singles.erase(
        std::remove_if(singles.begin(), singles.end(), [&](Index j) { return penalty.sd[j] == 0; }),
        singles.end());
    sample.working = penalty.all_blocks();
  }

  const Columns& design_;
  const Runtime& runtime_;
  Indices columns_;
  Vector means_;
  Vector scales_;
  Triangle root_;
};

}  // namespace keenglm

#endif
