#include "core/solver/iterative.h"

#include <algorithm>

#include "core/solver/elimination.h"
#include "core/solver/graph_preconditioner.h"

namespace keenglm {
namespace {

// Building a graph preconditioner, or a dense factor, costs about as much as this many steps.
constexpr int patient_steps = 50;
// With a good preconditioner, needing more means that something else is wrong.
constexpr int most_steps = 2000;
// A direction whose curvature is below this share of its columns' is null, to within rounding.
constexpr double null_share = 1e-14;

class IterativeSolver final : public Solver {
 public:
  IterativeSolver(const System& system, const Flags& held, PreconditionerMemory memory,
                  double least_share)
      : shape_(system.shape),
        runtime_(system.runtime),
        pairs_(system.pairs),
        wide_product_(system.wide_product),
        rows_by_level_(system.rows_by_level),
        memory_(std::move(memory)),
        crossed_(shape_.crossed_count),
        elimination_(system, held, least_share),
        diagonal_(crossed_ + length(shape_.narrow)),
        inverse_diagonal_(Vector::Zero(crossed_)) {
    const Information& information = system.information;
    method = Method::iterative;
    norms = information.norms(shape_);
    deficient = elimination_.deficient;
    diagonal_ << information.wide_diagonal.head(crossed_).cwiseAbs(),
        information.narrow.diagonal().cwiseAbs();
    for (Index k = 0; k < crossed_; ++k) {
      if (shape_.wide[k] == none || held[shape_.wide[k]]) continue;
      if (diagonal_[k] > least_sum_of_squares) {
        inverse_diagonal_[k] = 1 / diagonal_[k];
      } else {
        deficient.push_back(shape_.wide[k]);
      }
    }
    Matrix complement = information.narrow;
    if (std::any_of(shape_.narrow.begin(), shape_.narrow.end(),
                    [&](Index j) { return !held[j]; })) {
      narrow_ = information.narrow;
      border_ = information.border;
      const Matrix whitened = elimination_.whitened_border(information);
      add_product(-1, whitened.transpose(), whitened.transpose(), Tiles::lower, runtime_,
                  complement);
    }
    triangle_ =
        factorise_complement(std::move(complement), shape_.narrow, information.narrow.diagonal(),
                             held, least_share, runtime_, deficient);
    rank = std::count(held.begin(), held.end(), false) - length(deficient);
  }

  Solution solve(const Vector& g, const Accuracy& accuracy) const override {
    const Vector wide = gather(g, shape_.wide);
    State state{Vector::Zero(diagonal_.size()), wide.tail(wide.size() - crossed_),
                Vector(diagonal_.size())};
    state.residual << wide.head(crossed_), gather(g, shape_.narrow);
    state.residual -= eliminate(state.rest, state.eliminated);
    const double whole = state.eliminated.dot(wide.tail(state.eliminated.size())) +
                         state.residual.dot(precondition(state.residual));
    const double forced = accuracy.forcing_scale > 0 ? whole / accuracy.forcing_scale : 1;
    const double share = std::max(std::min(accuracy.share, forced), Accuracy().share);
    const double target = std::max(share * whole, accuracy.negligible);

    bool reached = run(state, target, patient_steps);
    if (!reached && shape_.matrix_free) {
      renew_preconditioner();
      reached = run(state, target, most_steps);
    }
    Vector x = Vector::Zero(shape_.columns);
    Vector solved(wide.size());
    solved << state.rest.head(crossed_), state.eliminated;
    scatter(solved, shape_.wide, x);
    scatter(state.rest.tail(length(shape_.narrow)), shape_.narrow, x);
    // Each level's own score bounds the form from below, however far the steps got.
    const double by_level =
        largest_magnitude(wide.head(crossed_).cwiseAbs2().cwiseProduct(inverse_diagonal_));
    const double quadratic = std::max(g.dot(x), by_level);
    return {std::move(x), quadratic, reached};
  }

  // Gram-Schmidt in the inner product of H^-1. Each vector costs a solve.
  Whitened whiten(const Matrix& vectors) const override {
    const Index count = vectors.cols();
    Matrix basis = Matrix::Zero(shape_.columns, count);
    Matrix solved = basis;
    Matrix coordinates = Matrix::Zero(count, count);
    for (Index k = 0; k < count; ++k) {
      coordinates.col(k) = solved.transpose() * vectors.col(k);
      const Vector across = vectors.col(k) - basis * coordinates.col(k);
      const double negligible = Accuracy().share * coordinates.col(k).squaredNorm();
      const Solution solution = solve(across, {Accuracy().share, negligible});
      if (!(solution.quadratic > least_rounding * coordinates.col(k).squaredNorm())) continue;
      coordinates(k, k) = std::sqrt(solution.quadratic);
      basis.col(k) = across / coordinates(k, k);
      solved.col(k) = solution.x / coordinates(k, k);
    }
    return {std::move(coordinates), [solved](const Vector& z) { return Vector(solved * z); }};
  }

  Covariance covariance() const override { return Covariance(shape_.columns); }

  // Beyond the eliminated columns, these are only first guesses.
  SparseRows dependences() const override {
    SparseRows result = elimination_.dependences;
    for (Index k = result.rows(); k < length(deficient); ++k) result.append_unit(deficient[k]);
    return result;
  }

 private:
  struct State {
    Vector rest;        // the crossed coefficients, then the narrow ones
    Vector eliminated;  // the best ones, given those
    Vector residual;
  };

  // Turns the eliminated columns' `scores` into their best coefficients, given the `rest`. Returns
  // the rows of H for the rest, times both.
  Vector eliminate(const Vector& rest, Vector& scores) const {
    if (rows_by_level_) level_rows_ = std::exchange(rows_by_level_, nullptr)();
    Vector product =
        level_rows_ ? eliminate_by_level(rest, scores) : eliminate_by_passes(rest, scores);
    if (border_.size() == 0) return product;
    const auto narrow = rest.tail(border_.cols());
    product.head(crossed_).noalias() += border_.topRows(crossed_) * narrow;
    product.tail(narrow.size()) +=
        border_.topRows(crossed_).transpose() * rest.head(crossed_) + narrow_ * narrow;
    return product;
  }

  // Calls solve() between the narrow columns' two parts in eliminating some of the columns.
  template <class Solve>
  void within_border(Index first, Index count, const Vector& rest, Vector& scores, Vector& product,
                     Solve&& solve) const {
    if (border_.size() == 0) return solve();
    const auto border = border_.middleRows(crossed_ + first, count);
    scores.segment(first, count).noalias() -= border * rest.tail(border.cols());
    solve();
    product.tail(border.cols()) += border.transpose() * scores.segment(first, count);
  }

  Vector eliminate_by_passes(const Vector& rest, Vector& scores) const {
    Vector product = Vector::Zero(rest.size());
    if (!rest.isZero(0)) scores -= wide_product_(rest.head(crossed_), Onto::eliminated);
    within_border(0, scores.size(), rest, scores, product,
                  [&] { scores = elimination_.solve(scores); });
    Vector wide(length(shape_.wide));
    wide << rest.head(crossed_), scores;
    product.head(crossed_) = wide_product_(wide, Onto::crossed);
    return product;
  }

  // Levels take the place of rows in the sweep.
  Vector eliminate_by_level(const Vector& rest, Vector& scores) const {
    const RowPlan plan(scores.size(), least_part_rows(level_rows_->level_cost(), rest.size()));
    return sum_over_blocks(runtime_, plan, rest.size(), [&] {
      return [&](RowRange levels, Vector& product) {
        within_border(levels.first, levels.count, rest, scores, product, [&] {
          level_rows_->eliminate(levels, elimination_.inverse_diagonal(), rest, scores, product);
        });
      };
    });
  }

  Vector precondition(const Vector& residual) const {
    const auto is_free = inverse_diagonal_.array() > 0;
    const Vector crossed = is_free.select(residual.head(crossed_), 0);
    Vector result(residual.size());
    result.head(crossed_) =
        *memory_ ? Vector(is_free.select((*memory_)->apply(crossed, inverse_diagonal_), 0))
                 : Vector(crossed.cwiseProduct(inverse_diagonal_));
    result.tail(triangle_.size()) =
        triangle_.backward(triangle_.forward(residual.tail(triangle_.size())));
    return result;
  }

  // A direction without positive curvature ends the run (Steihaug, 1983): what has been found
  // still leads downhill.
  bool run(State& state, double target, int steps) const {
    Vector direction = precondition(state.residual);
    double size = state.residual.dot(direction);
    Vector following(state.eliminated.size());
    for (int step = 0; size > target; ++step) {
      if (step == steps) return false;
      runtime_.poll();
      following.setZero();
      const Vector product = eliminate(direction, following);
      const double curvature = direction.dot(product);
      if (!(curvature > null_share * direction.cwiseAbs2().dot(diagonal_))) break;
      state.rest += size / curvature * direction;
      state.eliminated += size / curvature * following;
      state.residual -= size / curvature * product;
      const Vector preconditioned = precondition(state.residual);
      const double next_size = state.residual.dot(preconditioned);
      direction = preconditioned + next_size / size * direction;
      size = next_size;
    }
    return true;
  }

  void renew_preconditioner() const {
    if (std::exchange(renewed_, true)) return;
    if (const auto pairs = pairs_())
      *memory_ = std::make_shared<GraphPreconditioner>(shape_, *pairs, runtime_);
  }

  const Shape& shape_;
  const Runtime& runtime_;
  decltype(System::pairs) pairs_;
  decltype(System::wide_product) wide_product_;
  // Asked at most once, when first needed.
  mutable decltype(System::rows_by_level) rows_by_level_;
  mutable LevelRowsPointer level_rows_;
  PreconditionerMemory memory_;
  mutable bool renewed_ = false;
  Index crossed_;
  Elimination elimination_;
  Vector diagonal_;
  Vector inverse_diagonal_;  // of the crossed columns; 0 for those left out
  // Both are empty if every narrow column is held.
  Matrix narrow_;
  Matrix border_;
  Triangle triangle_;  // of the narrow columns' own Schur complement
};

}  // namespace

SolverPointer iterative_solver(const System& system, const Flags& held, PreconditionerMemory memory,
                               double least_share) {
  return std::make_shared<IterativeSolver>(system, held, std::move(memory), least_share);
}

}  // namespace keenglm
