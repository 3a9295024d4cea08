#include "core/solver/direct.h"

#include <algorithm>

#include "core/base/memory.h"
#include "core/solver/elimination.h"
#include "core/solver/sparse_products.h"

namespace keenglm {
namespace {

// H = F'F, where F is triangular. With the eliminated columns first, then the crossed and then the
// narrow ones,
//
//   F = | W^-1'  coupling  border |
//       |   0        triangle'    |
//
// Here W is the whitener of elimination.h. `coupling` and `border` are W times the eliminated
// columns' products with the crossed and the narrow ones. The *rest* are the columns that are not
// eliminated, and `triangle` factorises their Schur complement. The narrow columns come last, so
// that nested factors leave a triangle of mostly zeros.
class DirectSolver final : public Solver {
 public:
  DirectSolver(const System& system, const Flags& held, double pivot_tolerance)
      : shape_(system.shape),
        runtime_(system.runtime),
        elimination_(system, held, pivot_tolerance),
        eliminated_(shape_.wide.begin() + shape_.crossed_count, shape_.wide.end()),
        rest_(shape_.wide.begin(), shape_.wide.begin() + shape_.crossed_count),
        coupling_(shape_.crossed_count, elimination_.size()),
        border_(elimination_.whitened_border(system.information)) {
    rest_.insert(rest_.end(), shape_.narrow.begin(), shape_.narrow.end());
    norms = system.information.norms(shape_);
    deficient = elimination_.deficient;
    triangle_ =
        factorise_complement(schur_complement(system), rest_, gather(norms, rest_).cwiseAbs2(),
                             held, pivot_tolerance, runtime_, deficient);
    describe();
  }

  DirectSolver(const Shape& shape, Indices columns, Triangle triangle, Vector column_norms,
               const Runtime& runtime)
      : shape_(shape),
        runtime_(runtime),
        rest_(std::move(columns)),
        triangle_(std::move(triangle)) {
    method = Method::qr;
    norms = std::move(column_norms);
    describe();
  }

  Solution solve(const Vector& g, const Accuracy& /*accuracy*/) const override {
    const Vector z = forward(g);
    return {backward(z), z.squaredNorm()};
  }

  Whitened whiten(const Matrix& vectors) const override {
    Matrix coordinates(levels() + triangle_.size(), vectors.cols());
    for (Index k = 0; k < vectors.cols(); ++k) coordinates.col(k) = forward(vectors.col(k));
    return {std::move(coordinates), [this](const Vector& z) { return backward(z); }};
  }

  double log_determinant() const override {
    double sum = 0;
    for (const Index k : triangle_.kept()) sum += std::log(std::abs(triangle_.lower()(k, k)));
    return 2 * sum + elimination_.log_determinant();
  }

  Covariance covariance() const override {
    const Indices kept = triangle_.kept();
    const Matrix root = length(kept) == triangle_.size()
                            ? triangle_.inverse_root(runtime_)
                            : triangle_.compact().inverse_root(runtime_);
    Covariance result(shape_.columns);
    if (method == Method::qr) {
      result.root.setZero(shape_.columns, root.cols());
      for (Index k = 0; k < length(kept); ++k) result.root.row(rest_[kept[k]]) = root.row(k);
      return result;
    }
    result.core = zero_matrix(root.rows(), root.rows());
    add_product(1, root, root, Tiles::lower, runtime_, result.core);
    copy_lower_to_upper(runtime_, result.core);
    Indices into_core(rest_.size(), none);
    for (Index k = 0; k < length(kept); ++k) into_core[kept[k]] = k;
    result.sparse_root = by_column(elimination_.whitener().transposed());
    result.gain = gain(result.sparse_root, into_core, length(kept));
    return result;
  }

  std::optional<Matrix> upper_triangle() const override {
    if (!eliminated_.empty()) return std::nullopt;
    return triangle_.compact().lower().transpose();
  }

  SparseRows dependences() const override {
    // Beside the largest of a vector's terms, one this small is rounding.
    const double noise = rounding_in_solutions(*this);
    SparseRows in_rest(length(rest_));
    for (Index k = 0; k < length(rest_); ++k) {
      const Index next = length(elimination_.deficient) + in_rest.rows();
      if (next < length(deficient) && deficient[next] == rest_[k])
        add_dependence(k, noise, in_rest);
    }
    SparseRows result = elimination_.dependences;
    const SparseRows in_levels =
        product(product(in_rest, whitened_rest(), noise), elimination_.whitener(), noise);
    for (Index k = 0; k < in_rest.rows(); ++k) {
      for (const auto entry : in_rest.row(k)) result.add(rest_[entry.column], entry.value);
      for (const auto entry : in_levels.row(k)) result.add(eliminated_[entry.column], -entry.value);
      result.end_row();
    }
    return result;
  }

 private:
  Index levels() const { return elimination_.size(); }

  Matrix schur_complement(const System& system) {
    const Information& information = system.information;
    const Index crossed = shape_.crossed_count;
    const Index narrow = length(shape_.narrow);
    Matrix complement = zero_matrix(length(rest_), length(rest_));
    complement.bottomRightCorner(narrow, narrow) = information.narrow;
    subtract_cross_product(border_, runtime_, complement.bottomRightCorner(narrow, narrow));
    if (crossed == 0) return complement;

    const SparseRows pairs = system.pairs().value();
    coupling_ = product(elimination_.whitener().shifted(crossed, pairs.rows()), pairs);
    for (Index k = 0; k < crossed; ++k) {
      complement(k, k) = information.wide_diagonal[k];
      for (const auto entry : pairs.row(k)) complement(k, entry.column) = entry.value;
    }
    for (Index k = 0; k < narrow; ++k) {
      complement.row(crossed + k).head(crossed) =
          information.border.col(k).head(crossed) - coupling_.transposed_times(border_.col(k));
    }
    subtract_gram(coupling_, runtime_, complement.topLeftCorner(crossed, crossed));
    return complement;
  }

  // F'^-1 g
  Vector forward(const Vector& g) const {
    Vector rest = gather(g, rest_);
    if (levels() == 0) return triangle_.forward(std::move(rest));
    Vector z(levels() + rest.size());
    z.head(levels()) = elimination_.whiten(gather(g, eliminated_));
    if (coupling_.nonzeros() > 0)
      rest.head(coupling_.columns()) -= coupling_.transposed_times(z.head(levels()));
    rest.tail(border_.cols()).noalias() -= border_.transpose() * z.head(levels());
    z.tail(rest.size()) = triangle_.forward(rest);
    return z;
  }

  // F^-1 z
  Vector backward(const Vector& z) const {
    Vector x = Vector::Zero(shape_.columns);
    const Vector rest = triangle_.backward(z.tail(length(rest_)));
    scatter(rest, rest_, x);
    if (levels() == 0) return x;
    Vector left = z.head(levels()) - border_ * rest.tail(border_.cols());
    if (coupling_.nonzeros() > 0) left -= coupling_.times(rest.head(coupling_.columns()));
    scatter(elimination_.whiten_transposed(std::move(left)), eliminated_, x);
    return x;
  }

  void describe() {
    rank = elimination_.rank + length(triangle_.kept());
    if (rank > 0) least_eigenvalue = least_eigenvalue_from(*this, 0);
  }

  // From a row for each eliminated column to a row for each of the design's.
  SparseRows by_column(const SparseRows& rows) const {
    Indices source(shape_.columns, none);
    for (Index k = 0; k < length(eliminated_); ++k) {
      if (eliminated_[k] != none) source[eliminated_[k]] = k;
    }
    SparseRows result(rows.columns());
    result.reserve(rows.nonzeros(), shape_.columns);
    for (const Index k : source) {
      if (k != none) result.add(rows.row(k));
      result.end_row();
    }
    return result;
  }

  // The `gain` of covariance.h: how each coefficient changes with those of the Schur complement.
  SparseRows gain(const SparseRows& unwhitener, const Indices& into_core, Index core_size) const {
    Indices own(shape_.columns, none);
    for (Index k = 0; k < length(rest_); ++k) {
      if (into_core[k] != none) own[rest_[k]] = into_core[k];
    }
    SparseRows result(core_size);
    result.reserve(coupling_.nonzeros() + border_.size() + core_size, shape_.columns);
    SparseSum sum(core_size);
    const auto add = [&](Index k, double value) {
      if (into_core[k] != none) sum.add(into_core[k], value);
    };
    for (Index j = 0; j < shape_.columns; ++j) {
      if (own[j] != none) sum.add(own[j], 1);
      for (const auto level : unwhitener.row(j)) {
        for (const auto entry : coupling_.row(level.column))
          add(entry.column, -level.value * entry.value);
        for (Index k = 0; k < border_.cols(); ++k)
          add(coupling_.columns() + k, -level.value * border_(level.column, k));
      }
      sum.end_row(result);
    }
    return result;
  }

  // The upper right part of F, transposed.
  SparseRows whitened_rest() const {
    SparseRows rows = coupling_.transposed();
    rows.append(SparseRows::from_columns(border_));
    return rows;
  }

  // Adds the vector that is 1 at column k of the Schur complement, and minus the coefficients of
  // its regression on the earlier columns there.
  void add_dependence(Index k, double noise, SparseRows& out) const {
    const Vector along = triangle_.lower().row(k).head(k);
    if (along.norm() > least_rounding * norms[rest_[k]] / 10) {
      const Vector fit = triangle_.backward(along);
      const Vector sizes = fit.cwiseAbs().cwiseProduct(gather(norms, rest_).head(k));
      const double negligible = noise * std::max(sizes.maxCoeff(), norms[rest_[k]]);
      for (Index j = 0; j < k; ++j) {
        if (sizes[j] > negligible) out.add(j, -fit[j]);
      }
    }
    out.append_unit(k);
    runtime_.poll();
  }

  const Shape& shape_;
  const Runtime& runtime_;
  Elimination elimination_;
  Indices eliminated_;
  Indices rest_;
  SparseRows coupling_;
  Matrix border_;
  Triangle triangle_;
};

}  // namespace

SolverPointer cholesky_solver(const System& system, const Flags& held, double pivot_tolerance) {
  return std::make_shared<DirectSolver>(system, held, pivot_tolerance);
}

SolverPointer qr_solver(const Shape& shape, Indices columns, Triangle triangle, Vector norms,
                        const Runtime& runtime) {
  return std::make_shared<DirectSolver>(shape, std::move(columns), std::move(triangle),
                                        std::move(norms), runtime);
}

}  // namespace keenglm
