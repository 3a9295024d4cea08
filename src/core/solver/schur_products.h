// Products with the Schur complement that eliminating the largest factor leaves, without forming
// it.
#ifndef KEENGLM_CORE_SOLVER_SCHUR_PRODUCTS_H
#define KEENGLM_CORE_SOLVER_SCHUR_PRODUCTS_H

#include <utility>

#include "core/solver/elimination.h"

namespace keenglm {

// Several vectors side by side, one in each row, so that their entries for one coefficient are
// adjacent. Looking up a level then costs little more for all of them than for one.
using Lanes = Matrix;

// The columns that are not eliminated are called the *rest*: the crossed ones, and then the narrow
// ones. Each method takes one vector, or as many as lanes_for() allows.
class SchurProducts {
 public:
  // Without `with_narrow`, the narrow coefficients are taken to be 0.
  SchurProducts(const System& system, const Elimination& elimination, bool with_narrow)
      : shape_(system.shape),
        runtime_(system.runtime),
        elimination_(elimination),
        crossed_(shape_.crossed_count),
        wide_product_(system.wide_product),
        rows_by_level_(system.rows_by_level) {
    if (!with_narrow) return;
    narrow_ = system.information.narrow;
    border_ = system.information.border;
  }

  // How many lanes to use for the next of `count` vectors. Some may be left over.
  Index lanes_for(Index count) {
    if (!level_rows() || border_.size() > 0) return 1;
    return count <= 2 ? count : runtime_.kernels->width;
  }

  // S v
  Lanes times(const Lanes& rest) { return eliminate(&rest, nullptr, true); }

  // Turns the eliminated columns' `scores` into D^-1 scores. Returns what these coefficients
  // explain of the scores of the rest.
  Lanes reduce(Lanes& scores) { return eliminate(nullptr, &scores, true); }

  // Turns the eliminated columns' `scores` into their coefficients, given those of the `rest`.
  void substitute(const Lanes& rest, Lanes& scores) { eliminate(&rest, &scores, false); }

 private:
  // Grouping the rows costs some passes, so it waits until a product is wanted.
  const LevelRowsPointer& level_rows() {
    if (rows_by_level_) {
      level_rows_ = std::exchange(rows_by_level_, nullptr)();
      if (level_rows_) inverses_ = elimination_.inverse_blocks();
    }
    return level_rows_;
  }

  // Solves for the eliminated coefficients, given their `scores` and the coefficients of the
  // `rest`; null stands for 0. The product is that of the rest's rows of H with all the
  // coefficients.
  Lanes eliminate(const Lanes* rest, Lanes* scores, bool with_product) {
    const bool with_narrow = border_.size() > 0;
    if (scores == nullptr && (with_narrow || !level_rows())) {
      scratch_.setZero(1, elimination_.size());
      scores = &scratch_;
    }
    Lanes product = level_rows() ? eliminate_by_level(rest, scores, with_product)
                                 : eliminate_by_passes(rest, *scores, with_product);
    if (!with_narrow || rest == nullptr || !with_product) return product;
    const Eigen::Map<const Vector> given(rest->data(), rest->size());
    Eigen::Map<Vector> sums(product.data(), product.size());
    const auto narrow = given.tail(border_.cols());
    sums.head(crossed_).noalias() += border_.topRows(crossed_) * narrow;
    sums.tail(narrow.size()) +=
        border_.topRows(crossed_).transpose() * given.head(crossed_) + narrow_ * narrow;
    return product;
  }

  // Calls solve() for some levels, and deals with the narrow columns before and after.
  template <class Solve>
  void with_narrow_part(Index first_level, Index count, const Lanes* rest, Lanes* scores,
                        Vector& product, Solve&& solve) const {
    const auto for_each_part = [&](auto&& visit) {
      for (Index b = 0; border_.size() > 0 && b < shape_.depth; ++b) {
        const Index first = b * shape_.levels() + first_level;
        visit(border_.middleRows(crossed_ + first, count),
              Eigen::Map<Vector>(scores->data() + first, count));
      }
    };
    for_each_part([&](const auto& border, auto own) {
      if (rest == nullptr) return;
      own.noalias() -= border * Eigen::Map<const Vector>(rest->data() + crossed_, border.cols());
    });
    solve();
    for_each_part([&](const auto& border, auto own) {
      if (product.size() > 0) product.tail(border.cols()).noalias() += border.transpose() * own;
    });
  }

  Lanes eliminate_by_passes(const Lanes* rest, Lanes& scores, bool with_product) const {
    Eigen::Map<Vector> own(scores.data(), scores.size());
    Vector wide = Vector::Zero(length(shape_.wide));
    if (rest != nullptr) wide.head(crossed_) = Eigen::Map<const Vector>(rest->data(), crossed_);
    if (!wide.isZero(0)) own -= wide_product_(wide.head(crossed_), Onto::eliminated);
    Vector product = Vector::Zero(with_product ? rest_count() : 0);
    with_narrow_part(0, shape_.levels(), rest, &scores, product,
                     [&] { own = elimination_.solve(own); });
    wide.tail(own.size()) = own;
    if (with_product) product.head(crossed_) = wide_product_(wide, Onto::crossed);
    return product.transpose();
  }

  // The threads divide the levels among them, as they do the rows in a pass.
  Lanes eliminate_by_level(const Lanes* rest, Lanes* scores, bool with_product) const {
    const Index lanes = (rest != nullptr ? rest : scores)->rows();
    const Index size = with_product ? lanes * rest_count() : 0;
    const LevelEntries entries = level_rows_->entries(inverses_);
    const RowPlan plan(shape_.levels(), least_part_rows(level_rows_->level_cost(), size));
    const Vector sums = sum_over_blocks(runtime_, plan, size, [&] {
      return [&](RowRange levels, Vector& product) {
        with_narrow_part(levels.first, levels.count, rest, scores, product, [&] {
          runtime_.kernels->eliminate_levels(entries, static_cast<long>(levels.first), levels.count,
                                             static_cast<int>(lanes),
                                             rest != nullptr ? rest->data() : nullptr,
                                             scores != nullptr ? scores->data() : nullptr,
                                             with_product ? product.data() : nullptr);
        });
      };
    });
    return Eigen::Map<const Lanes>(sums.data(), lanes, size / lanes);
  }

  Index rest_count() const { return crossed_ + length(shape_.narrow); }

  const Shape& shape_;
  const Runtime& runtime_;
  const Elimination& elimination_;
  Index crossed_;
  decltype(System::wide_product) wide_product_;
  decltype(System::rows_by_level) rows_by_level_;
  LevelRowsPointer level_rows_;
  Matrix inverses_;
  // The parts of H that involve narrow columns, as in Information.
  Matrix narrow_;
  Matrix border_;
  Lanes scratch_;
};

}  // namespace keenglm

#endif
