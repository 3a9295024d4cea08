// Scales the penalty by the standard deviations of the columns among some training rows.
#ifndef KEENGLM_CORE_PENALTY_STANDARDISE_H
#define KEENGLM_CORE_PENALTY_STANDARDISE_H

#include <algorithm>
#include <utility>
#include <vector>

#include "core/penalty/hessian.h"
#include "core/penalty/path.h"
#include "core/penalty/penalty.h"

namespace keenglm {

// Sums over the training rows under their prior weights.
struct Moments {
  PathTotals totals;
  Vector sums;
  Hessian cross_products;  // with nothing eliminated

  double weight() const { return totals.deviance; }
  double mean(Index j) const { return sums[j] / weight(); }
  double mean_square(Index j) const { return cross_products.sum_of_squares(j) / weight(); }
};

class PenaltyBuilder {
 public:
  PenaltyBuilder(const PenaltySpec& spec, const Shape& shape, const Moments& moments,
                 const Runtime& runtime)
      : spec_(spec), shape_(shape), moments_(moments), runtime_(runtime) {}

  // `eliminated` are the columns that the Hessian solves for.
  Penalty build(const Indices& eliminated) {
    penalty_.sd = penalty_.lasso = penalty_.ridge = Vector::Zero(shape_.columns);
    penalty_.lower = spec_.lower;
    penalty_.upper = spec_.upper;
    penalty_.orders = spec_.orders;
    penalty_.is_penalised.assign(shape_.columns, false);
    is_placed_.assign(shape_.columns, false);
    place(eliminated, penalty_.eliminated);
    for (const Indices& members : spec_.groups) add_group(members);
    for (const Indices& order : spec_.orders) {
      Indices chain;
      place(order, chain);
      if (!chain.empty()) penalty_.chains.push_back(std::move(chain));
    }
    place(positions_of(is_placed_, false), penalty_.singles);
    return std::move(penalty_);
  }

 private:
  // A variance below this fraction of the mean square is the rounding of a constant column.
  static constexpr double constant_fraction = 1e-13;
  // A column is aliased if the earlier ones in its group leave less than this fraction of its
  // variance. A Cholesky factor of many columns has more rounding than one variance.
  static constexpr double aliased_fraction = 1e-10;

  double sd_of(Index j, bool about_mean) const {
    const double mean_square = moments_.mean_square(j);
    if (!std::isfinite(mean_square)) throw NumericalError("a column is too large to square");
    const double variance = mean_square - (about_mean ? square(moments_.mean(j)) : 0);
    return variance > constant_fraction * mean_square ? std::sqrt(variance) : 0;
  }

  // Appends to `fitted` those of the columns that vary, and are not yet in a block.
  void place(const Indices& columns, Indices& fitted) {
    for (const Index j : columns) {
      if (is_placed_[j]) continue;
      is_placed_[j] = true;
      const double factor = spec_.factors[j];
      // A constant column may stand for the intercept, if it is unpenalised and there is no other.
      const double sd = sd_of(j, factor > 0 || (shape_.intercept && j > 0));
      if (sd == 0 || spec_.lower[j] == spec_.upper[j]) continue;
      const double scale = spec_.standardize ? sd : 1;
      penalty_.lasso[j] = moments_.weight() * factor * scale;
      penalty_.ridge[j] = penalty_.lasso[j] * scale;
      include(j, sd);
      fitted.push_back(j);
    }
  }

  void include(Index j, double sd) {
    penalty_.sd[j] = sd;
    if (spec_.factors[j] == 0) return;
    penalty_.is_penalised[j] = true;
    const double factor = moments_.weight() * spec_.factors[j] / (spec_.standardize ? 1 : sd);
    penalty_.least_factor = std::min(penalty_.least_factor, factor);
  }

  // Without an intercept a term's mean is part of its effect, so the term is not centred.
  Matrix covariance_of(const Indices& columns) const {
    const Index size = length(columns);
    const Vector means = gather(moments_.sums, columns) / moments_.weight();
    Matrix covariance(size, size);
    StepProduct product;
    Vector column;
    for (Index k = 0; k < size; ++k) {
      runtime_.poll();
      moments_.cross_products.multiply(columns, Vector::Unit(size, k), product, column);
      covariance.col(k) = column / moments_.weight();
      if (shape_.intercept) covariance.col(k) -= means[k] * means;
    }
    return covariance;
  }

  void add_group(const Indices& members) {
    Indices varying;
    for (const Index j : members) {
      is_placed_[j] = true;
      if (sd_of(j, shape_.intercept) > 0) varying.push_back(j);
    }
    Matrix covariance = spec_.standardize ? covariance_of(varying)
                                          : Matrix::Identity(length(varying), length(varying));
    const Vector floor = aliased_fraction * covariance.diagonal();
    const Triangle root(std::move(covariance), floor, runtime_);
    Group group;
    for (Index k = 0; k < length(varying); ++k) {
      const Index j = varying[k];
      if (root.has(k)) {
        group.columns.push_back(j);
        include(j, sd_of(j, shape_.intercept));
      } else {
        penalty_.lower[j] = penalty_.upper[j] = 0;
      }
    }
    if (group.columns.empty()) return;
    for (const Indices& order : spec_.orders) share_bounds(order, penalty_.lower, penalty_.upper);
    group.root = root.compact();
    group.ridge = moments_.weight() * spec_.factors[members[0]];
    group.lasso = group.ridge * std::sqrt(static_cast<double>(length(group.columns)));
    constrain(group);
    penalty_.groups.push_back(std::move(group));
  }

  // Writes the bounds and the order of a group's columns as constraints on its orthonormalised
  // coefficients.
  void constrain(Group& group) const {
    const Indices& columns = group.columns;
    const auto unit = [&](Index j) {
      return Vector::Unit(length(columns),
                          std::find(columns.begin(), columns.end(), j) - columns.begin());
    };
    std::vector<double> bounds;
    const auto add = [&](const Vector& function, double bound) {
      const Vector normal = group.root.forward(function);
      append_columns(group.normals, normal.normalized());
      bounds.push_back(bound / normal.norm());
    };
    for (const Index j : columns) {
      if (std::isfinite(penalty_.lower[j])) add(unit(j), penalty_.lower[j]);
      if (std::isfinite(penalty_.upper[j])) add(-unit(j), -penalty_.upper[j]);
    }
    for (const Indices& order : spec_.orders) {
      Index previous = none;
      for (const Index j : order) {
        if (!std::binary_search(columns.begin(), columns.end(), j)) continue;
        if (previous != none) add(unit(j) - unit(previous), 0);
        previous = j;
      }
    }
    group.bounds = Eigen::Map<Vector>(bounds.data(), length(bounds));
  }

  const PenaltySpec& spec_;
  const Shape& shape_;
  const Moments& moments_;
  const Runtime& runtime_;
  Penalty penalty_;
  Flags is_placed_;
};

}  // namespace keenglm

#endif
