#include "core/solver/iterative.h"

#include <algorithm>

#include "core/solver/graph_preconditioner.h"
#include "core/solver/schur_products.h"

namespace keenglm {
namespace {

// Building a graph preconditioner, or a dense factor, costs about as much as this many steps.
constexpr int steps_before_graph = 50;
// With a good preconditioner, needing more steps means that something else is wrong.
constexpr int most_solver_steps = 2000;
// If v'Sv is below this fraction of the sum of squares of v's terms, it is only rounding error.
constexpr double null_curvature = 1e-14;

// For each lane, the dot product of its two vectors.
Eigen::ArrayXd lane_dots(const Lanes& a, const Lanes& b) {
  Eigen::ArrayXd dots(a.rows());
  for (Index lane = 0; lane < a.rows(); ++lane) {
    dots[lane] = a.rows() == 1 ? Eigen::Map<const Vector>(a.data(), a.size())
                                     .dot(Eigen::Map<const Vector>(b.data(), b.size()))
                               : a.row(lane).dot(b.row(lane));
  }
  return dots;
}

class IterativeSolver final : public Solver {
 public:
  IterativeSolver(const System& system, const Flags& held, PreconditionerMemory memory,
                  double pivot_tolerance)
      : shape_(system.shape),
        runtime_(system.runtime),
        pairs_(system.pairs),
        memory_(std::move(memory)),
        crossed_(shape_.crossed_count),
        rest_(shape_.wide.begin(), shape_.wide.begin() + crossed_),
        elimination_(system, held, pivot_tolerance),
        products_(system, elimination_, has_narrow(held)),
        diagonal_(crossed_ + length(shape_.narrow)),
        inverse_diagonal_(Vector::Zero(crossed_)) {
    const Information& information = system.information;
    rest_.insert(rest_.end(), shape_.narrow.begin(), shape_.narrow.end());
    method = Method::iterative;
    norms = information.norms(shape_);
    deficient = elimination_.deficient;
    diagonal_ << information.wide_diagonal.head(crossed_).cwiseAbs(),
        information.narrow.diagonal().cwiseAbs();
    for (Index k = 0; k < crossed_; ++k) {
      if (rest_[k] == none || held[rest_[k]]) continue;
      if (diagonal_[k] > least_sum_of_squares) {
        inverse_diagonal_[k] = 1 / diagonal_[k];
      } else {
        deficient.push_back(rest_[k]);
      }
    }
    Matrix complement = information.narrow;
    if (has_narrow(held))
      subtract_cross_product(elimination_.whitened_border(information), runtime_, complement);
    triangle_ =
        factorise_complement(std::move(complement), shape_.narrow, information.narrow.diagonal(),
                             held, pivot_tolerance, runtime_, deficient);
    rank = elimination_.rank + (inverse_diagonal_.array() > 0).count() + length(triangle_.kept());
  }

  Solution solve(const Vector& g, const Accuracy& accuracy) const override {
    Solution solution;
    solve_together(g, &accuracy, 1, &solution);
    return solution;
  }

  std::vector<Solution> solve_each(const Matrix& vectors,
                                   const std::vector<Accuracy>& accuracies) const override {
    std::vector<Solution> solutions(vectors.cols());
    for (Index first = 0; first < vectors.cols();) {
      const Index lanes = products_.lanes_for(vectors.cols() - first);
      const Index count = std::min(lanes, vectors.cols() - first);
      solve_together(vectors.middleCols(first, count), &accuracies[first], lanes,
                     &solutions[first]);
      first += count;
    }
    return solutions;
  }

  // Gram-Schmidt in the inner product of H^-1. Each vector costs a solve.
  Whitened whiten(const Matrix& vectors) const override {
    const Index count = vectors.cols();
    Matrix basis = Matrix::Zero(shape_.columns, count);
    Matrix solved = basis;
    Matrix coordinates = Matrix::Zero(count, count);
    for (Index k = 0; k < count; ++k) {
      coordinates.col(k) = solved.transpose() * vectors.col(k);
      const Vector remainder = vectors.col(k) - basis * coordinates.col(k);
      const double negligible = Accuracy().relative * coordinates.col(k).squaredNorm();
      const Solution solution = solve(remainder, {Accuracy().relative, negligible});
      if (!(solution.quadratic > least_rounding * coordinates.col(k).squaredNorm())) continue;
      coordinates(k, k) = std::sqrt(solution.quadratic);
      basis.col(k) = remainder / coordinates(k, k);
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
  // The state of conjugate gradients for the columns that are not eliminated.
  struct Iterate {
    Lanes coefficients;
    Lanes residual;
    Eigen::ArrayXd sizes;    // r'M^-1 r, for the residual r and the preconditioner M
    Eigen::ArrayXd targets;  // a lane is finished once its size is no more than this
  };

  bool has_narrow(const Flags& held) const {
    return std::any_of(shape_.narrow.begin(), shape_.narrow.end(),
                       [&](Index j) { return !held[j]; });
  }

  static Lanes to_lanes(const Eigen::Ref<const Matrix>& vectors, const Index* columns, Index count,
                        Index lanes) {
    Lanes values = Lanes::Zero(lanes, count);
    for (Index lane = 0; lane < vectors.cols(); ++lane) {
      for (Index k = 0; k < count; ++k) {
        if (columns[k] != none) values(lane, k) = vectors(columns[k], lane);
      }
    }
    return values;
  }

  static void from_lane(const Lanes& values, Index lane, const Index* columns, Vector& vector) {
    for (Index k = 0; k < values.cols(); ++k) {
      if (columns[k] != none) vector[columns[k]] = values(lane, k);
    }
  }

  // There is an accuracy, and room for a solution, for each of the vectors.
  void solve_together(const Eigen::Ref<const Matrix>& vectors, const Accuracy* accuracies,
                      Index lanes, Solution* solutions) const {
    const Index* eliminated = &shape_.wide[crossed_];
    Lanes scores = to_lanes(vectors, eliminated, elimination_.size(), lanes);
    const Lanes rest_scores = to_lanes(vectors, rest_.data(), length(rest_), lanes);
    Lanes own = scores;
    Iterate now{Lanes::Zero(lanes, length(rest_)),
                rest_scores - products_.reduce(own),
                {},
                Eigen::ArrayXd::Zero(lanes)};
    const Eigen::ArrayXd whole =
        lane_dots(own, scores) + lane_dots(now.residual, precondition(now.residual));
    for (Index k = 0; k < vectors.cols(); ++k) now.targets[k] = accuracies[k].target(whole[k]);

    if (!run(now, steps_before_graph) && shape_.matrix_free) {
      renew_preconditioner();
      run(now, most_solver_steps);
    }
    if (!now.coefficients.isZero(0)) {
      own = std::move(scores);
      products_.substitute(now.coefficients, own);
    }
    for (Index k = 0; k < vectors.cols(); ++k) {
      Vector x = Vector::Zero(shape_.columns);
      from_lane(own, k, eliminated, x);
      from_lane(now.coefficients, k, rest_.data(), x);
      // One level's own score bounds g'H^-1 g from below, however far the steps got.
      const double bound =
          largest_magnitude(rest_scores.row(k).head(crossed_).transpose().cwiseAbs2().cwiseProduct(
              inverse_diagonal_));
      const double quadratic = std::max(vectors.col(k).dot(x), bound);
      solutions[k] = {std::move(x), quadratic, !(now.sizes[k] > now.targets[k])};
    }
  }

  Lanes precondition(const Lanes& residual) const {
    const auto is_kept = inverse_diagonal_.array() > 0;
    Lanes result(residual.rows(), residual.cols());
    for (Index lane = 0; lane < residual.rows(); ++lane) {
      const Vector all = residual.row(lane);
      const Vector crossed = is_kept.select(all.head(crossed_), 0);
      result.row(lane).head(crossed_) =
          *memory_ ? Vector(is_kept.select((*memory_)->apply(crossed, inverse_diagonal_), 0))
                   : Vector(crossed.cwiseProduct(inverse_diagonal_));
      result.row(lane).tail(triangle_.size()) =
          triangle_.backward(triangle_.forward(all.tail(triangle_.size())));
    }
    return result;
  }

  // Returns true if every lane finishes within `most_steps`. A direction without positive curvature
  // finishes its lane (Steihaug, 1983), since what has been found still leads downhill.
  bool run(Iterate& now, int most_steps) const {
    Lanes direction = precondition(now.residual);
    now.sizes = lane_dots(now.residual, direction);
    for (int step = 0; (now.sizes > now.targets).any(); ++step) {
      if (step == most_steps) return false;
      runtime_.poll();
      const Lanes product = products_.times(direction);
      const Eigen::ArrayXd curvatures = lane_dots(direction, product);
      const Eigen::ArrayXd terms = lane_dots(direction, direction * diagonal_.asDiagonal());
      now.targets = (curvatures > null_curvature * terms).select(now.targets, infinity);
      const auto is_running = (now.sizes > now.targets).eval();
      const Vector step_lengths = is_running.select(now.sizes / curvatures, 0);
      now.coefficients += step_lengths.asDiagonal() * direction;
      now.residual -= step_lengths.asDiagonal() * product;
      const Lanes preconditioned = precondition(now.residual);
      const Eigen::ArrayXd sizes = lane_dots(now.residual, preconditioned);
      const Vector ratios = is_running.select(sizes / now.sizes, 0);
      direction = preconditioned + ratios.asDiagonal() * direction;
      now.sizes = sizes;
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
  PreconditionerMemory memory_;
  mutable bool renewed_ = false;
  Index crossed_;
  Indices rest_;  // the crossed columns, and then the narrow ones
  Elimination elimination_;
  mutable SchurProducts products_;
  Vector diagonal_;          // of H, for the rest
  Vector inverse_diagonal_;  // of the crossed columns; 0 for those left out
  Triangle triangle_;        // of the narrow columns' own Schur complement
};

}  // namespace

SolverPointer iterative_solver(const System& system, const Flags& held, PreconditionerMemory memory,
                               double pivot_tolerance) {
  return std::make_shared<IterativeSolver>(system, held, std::move(memory), pivot_tolerance);
}

}  // namespace keenglm
