// The robust covariance BMB, where the bread B is the inverse information and the meat M is a sum
// of squared scores. The result has the three parts of covariance.h.
//
// Write the bread's own three parts as B = GSG' + RR' + KK'. The scores are multiplied by R before
// they are squared, which keeps the digits of ill-conditioned columns. B is never multiplied out,
// and nor is M for a wide design.
#ifndef KEENGLM_CORE_SOLVER_SANDWICH_H
#define KEENGLM_CORE_SOLVER_SANDWICH_H

#include <utility>

#include "core/base/memory.h"
#include "core/solver/covariance.h"
#include "core/solver/dense.h"
#include "core/solver/sparse_products.h"

namespace keenglm {

// Up to this many columns the meat of clusters is formed as a matrix, which takes 8 MB. Beyond it
// the clusters' scores are kept instead, since a cluster that spans many levels would fill the
// meat.
constexpr Index widest_dense_meat = 1000;

class Sandwich {
 public:
  // The bread must have no stand-ins: see Covariance::take_stand_ins().
  Sandwich(Covariance bread, const Runtime& runtime)
      : bread_(std::move(bread)),
        runtime_(runtime),
        size_(bread_.size()),
        meat_(size_, size_),
        scores_(size_),
        scaled_scores_(size_),
        with_root_(zero_matrix(bread_.has_rest() ? size_ : 0, bread_.root.cols())),
        gram_(zero_matrix(bread_.root.cols(), bread_.root.cols())) {}

  const Covariance& bread() const { return bread_; }
  // R'MR
  const Matrix& gram() const { return gram_; }

  void add_meat(const SparseRows& meat) { meat_ = sum_of(meat_, meat); }

  // Adds MR and R'MR, for a part of the meat that is also given to add_meat().
  void add_root_products(const Matrix& with_root, const Matrix& gram) {
    if (bread_.has_rest()) with_root_ += with_root;
    gram_ += gram;
  }

  // Adds multiplier * s s' to the meat for each cluster's score s. The cluster's column of `table`
  // holds the product of R' and s, and then the entries of s that `tabled` lists. Its row of `rest`
  // holds the other entries.
  void add_clusters(double multiplier, const Matrix& table, const Indices& tabled,
                    const SparseRows& rest) {
    const auto along = table.topRows(gram_.rows());
    const auto own = table.bottomRows(length(tabled));
    add_product(multiplier, along, along, Tiles::all, runtime_, gram_);
    if (!bread_.has_rest()) return;
    if (length(tabled) == size_ && size_ <= widest_dense_meat) {
      Matrix products = zero_matrix(size_, size_);
      add_product(1, own, own, Tiles::lower, runtime_, products);
      add_lower_triangle(multiplier, products);
      add_product(multiplier, own, along, Tiles::all, runtime_, with_root_);
      return;
    }
    SparseRows scores(size_);
    for (Index g = 0; g < table.cols(); ++g) {
      for (Index k = 0; k < length(tabled); ++k) scores.add(tabled[k], own(k, g));
      scores.append(rest.row(g));
    }
    for (Index k = 0; k < along.rows(); ++k)
      with_root_.col(k) += multiplier * scores.transposed_times(Vector(along.row(k).transpose()));
    add_scores(multiplier, scores);
  }

  Covariance covariance() const {
    Covariance result(size_);
    fill_core(result);
    fill_sparse_root(result);
    fill_root(result);
    return result;
  }

 private:
  void add_lower_triangle(double scale, Matrix& products) {
    copy_lower_to_upper(runtime_, products);
    meat_ = sum_of(meat_, SparseRows::from_columns(products), scale);
  }

  void add_scores(double multiplier, const SparseRows& scores) {
    if (size_ <= widest_dense_meat) {
      Matrix products = zero_matrix(size_, size_);
      subtract_gram(scores, runtime_, products);
      add_lower_triangle(-multiplier, products);
      return;
    }
    scores_.append(scores);
    for (Index g = 0; g < scores.rows(); ++g) scaled_scores_.append(scores.row(g), multiplier);
  }

  // A sparse product may take a while, so the user gets a chance to interrupt before each.
  SparseRows times(const SparseRows& left, const SparseRows& right) const {
    runtime_.poll();
    return product(left, right);
  }

  // The term GS(G'MG)SG', and the terms that have G on one side and K on the other.
  void fill_core(Covariance& result) const {
    const SparseRows& gain = bread_.gain;
    const SparseRows& levels = bread_.sparse_root;
    const Index side = gain.columns();
    const SparseRows with_gain =
        sum_of(times(meat_, gain), times(scaled_scores_.transposed(), times(scores_, gain)));
    const Matrix inner = times(gain.transposed(), with_gain).as_columns();
    Matrix half = zero_matrix(side, side);
    add_product(1, bread_.core, inner, Tiles::all, runtime_, half);
    result.gain = levels.nonzeros() == 0
                      ? gain
                      : side_by_side(gain, times(levels, times(levels.transposed(), with_gain)));
    result.core = zero_matrix(result.gain.columns(), result.gain.columns());
    add_product(1, half, bread_.core, Tiles::lower, runtime_,
                result.core.topLeftCorner(side, side));
    if (levels.nonzeros() > 0) result.core.bottomLeftCorner(side, side) = bread_.core;
    copy_lower_to_upper(runtime_, result.core);
  }

  // The term K(K'MK)K'.
  void fill_sparse_root(Covariance& result) const {
    const SparseRows& levels = bread_.sparse_root;
    const auto by_cluster = [&](const SparseRows& scores) {
      return times(levels, times(scores, levels).transposed());
    };
    const SparseRows within = times(levels, times(levels.transposed(), times(meat_, levels)));
    result.sparse_root = side_by_side(by_cluster(scores_), levels);
    result.sparse_partner = side_by_side(by_cluster(scaled_scores_), within);
  }

  // Every term that has R on either side.
  void fill_root(Covariance& result) const {
    result.root = bread_.root;
    Matrix& partner = result.root_partner.emplace(zero_matrix(size_, gram_.cols()));
    add_product(1, bread_.root, gram_, Tiles::all, runtime_, partner);
    if (!bread_.has_rest()) return;
    const SparseRows with_root = SparseRows::from_columns(with_root_);
    for (Index k = 0; k < with_root.rows(); ++k)
      partner.col(k) += 2 * bread_.times_without_root(with_root.row(k));
  }

  Covariance bread_;
  const Runtime& runtime_;
  Index size_;
  // M is `meat_` plus the product of the transpose of `scores_` and `scaled_scores_`. Those two
  // have a row for each cluster, without and with its multiplier.
  SparseRows meat_;
  SparseRows scores_;
  SparseRows scaled_scores_;
  Matrix with_root_;  // MR
  Matrix gram_;       // R'MR
};

}  // namespace keenglm

#endif
