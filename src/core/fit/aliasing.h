// Finds the columns that depend on earlier ones. This is judged under the prior weights, so that it
// is a fact about the design and not about an iterate. A factorisation of X'WX proposes null
// vectors v, but it has only half the digits. So each is accepted only if Xv, computed from the
// rows, is below the rank tolerance.
#ifndef KEENGLM_CORE_FIT_ALIASING_H
#define KEENGLM_CORE_FIT_ALIASING_H

#include <algorithm>
#include <optional>

#include "core/fit/routes.h"
#include "core/solver/echelon.h"

namespace keenglm {

// However ill-conditioned the design is, an entry of a null vector that is above this fraction of
// the largest is never taken for rounding error.
constexpr double most_noise = 1e-6;

struct Aliasing {
  Indices dependent;
  // In the centred coefficients. Vector k is 1 at dependent[k], and 0 at the other dependent
  // columns.
  SparseRows null_space;
  Vector norms;             // of the centred columns
  double noise = 0;         // relative rounding error in the null space
  bool needs_qr = false;    // even the columns that are kept are ill-conditioned
  bool is_complete = true;  // false if there may be further null vectors; see absorbed_rank.h

  explicit Aliasing(Index columns = 0) : null_space(columns) {}

  Flags dropped() const {
    Flags flags(null_space.columns(), false);
    for (const Index j : dependent) flags[j] = true;
    return flags;
  }

  bool drops_reported_column(const Shape& shape) const {
    return std::any_of(dependent.begin(), dependent.end(),
                       [&](Index j) { return j >= shape.absorbed; });
  }

  void add(Index column, SparseRow vector) {
    dependent.push_back(column);
    null_space.append(vector);
  }

  void append(const Aliasing& other) {
    dependent.insert(dependent.end(), other.dependent.begin(), other.dependent.end());
    null_space.append(other.null_space);
  }

  // Makes the dependent coefficients 0 by moving along the null space, which changes no eta.
  void zero_dependent(Vector& beta) const {
    if (!dependent.empty()) beta -= null_space.transposed_times(gather(beta, dependent));
  }

  // The same for each of some sparse vectors.
  SparseRows zero_dependent(const SparseRows& vectors) const {
    Indices vector_of(null_space.columns(), none);
    for (Index k = 0; k < length(dependent); ++k) vector_of[dependent[k]] = k;
    const auto is_dependent = [&](int column) { return vector_of[column] != none; };
    SparseRows moved(null_space.columns());
    moved.reserve(vectors.nonzeros(), vectors.rows());
    std::optional<SparseSum> sum;
    for (Index k = 0; k < vectors.rows(); ++k) {
      const SparseRow vector = vectors.row(k);
      if (std::none_of(vector.columns(), vector.columns() + vector.size(), is_dependent)) {
        moved.append(vector);
        continue;
      }
      if (!sum) sum.emplace(null_space.columns());
      sum->add(vector);
      for (const auto entry : vector) {
        if (vector_of[entry.column] != none)
          sum->add(null_space.row(vector_of[entry.column]), -entry.value);
      }
      sum->end_row(moved, least_rounding);
    }
    return moved;
  }

  // The null space with its rounding errors set to exactly 0.
  SparseRows clean_null_space() const {
    SparseRows clean(null_space.columns());
    clean.reserve(null_space.nonzeros(), null_space.rows());
    for (Index k = 0; k < null_space.rows(); ++k) {
      const auto size_of = [&](SparseEntry entry) {
        return std::abs(entry.value) * norms[entry.column];
      };
      double largest = 0;
      for (const auto entry : null_space.row(k)) largest = std::max(largest, size_of(entry));
      for (const auto entry : null_space.row(k)) {
        if (entry.column == dependent[k] || size_of(entry) > noise * largest)
          clean.add(entry.column, entry.value);
      }
      clean.end_row();
    }
    return clean;
  }

  // The positions of the vectors whose dependent column is not dependent in `other`.
  Indices beyond(const Aliasing& other) const {
    const Flags known = other.dropped();
    Indices added;
    for (Index k = 0; k < length(dependent); ++k) {
      if (!known[dependent[k]]) added.push_back(k);
    }
    return added;
  }
};

// The levels of a lone absorbed factor add up to the intercept. Knowing that saves a search.
inline Aliasing evident_aliasing(const Shape& shape) {
  Aliasing aliasing(shape.columns);
  const auto is_absorbed = [](const LevelBlock& factor) { return factor.absorbed; };
  if (shape.matrix_free ||
      std::count_if(shape.factors.begin(), shape.factors.end(), is_absorbed) != 1)
    return aliasing;
  const Indices& levels =
      std::find_if(shape.factors.begin(), shape.factors.end(), is_absorbed)->columns;
  aliasing.dependent = {levels.back()};
  aliasing.null_space.reserve(length(levels) + 1);
  aliasing.null_space.add(0, -1);
  for (const Index column : levels) aliasing.null_space.add(column, 1);
  aliasing.null_space.end_row();
  aliasing.noise = least_rounding;
  return aliasing;
}

// Which columns have been checked for aliasing. Beside several large absorbed factors, each
// reported column costs iterative solves to check, so those are left until it is necessary.
enum class Judged { nothing, absorbed_columns, all_columns };

// The sum of squares of Xv, under the prior weights.
inline double squared_movement(const Objective& objective, const Vector& direction) {
  auto request = objective.scan_request<MovementScan>({}, direction);
  request.wanted.cutoff = -infinity;
  return objective.ask(request).squares;
}

// A column whose squares underflow would pass for a column of zeros.
inline void refuse_tiny_columns(const Objective& objective, const Vector& norms) {
  Vector direction = Vector::Zero(norms.size());
  for (Index j = 0; j < norms.size(); ++j) {
    if (square(norms[j]) <= least_sum_of_squares && !objective.shape.is_level[j])
      direction[j] = 1 / least_sum_of_squares;
  }
  if (!direction.isZero(0) &&
      squared_movement(objective, direction.cwiseProduct(generic_vector(norms.size()))) > 0)
    throw NumericalError("a predictor is too small to square");
}

// Finds aliasing from X'WX. Exact aliasing is common, and this is much quicker than QR.
class AliasingByProducts {
 public:
  AliasingByProducts(Objective objective, const Control& control, PreconditionerMemory memory)
      : objective_(std::move(objective)),
        shape_(objective_.shape),
        control_(control),
        memory_(std::move(memory)) {
    objective_.triangular = false;
    point_ = objective_.evaluate(objective_.linearise(Around::constant));
    user_norms_ = uncentred_norms(shape_, point_.sums.information);
  }

  // Gives nothing if QR would be quicker or safer.
  std::optional<Aliasing> find(Judged judged) {
    refuse_tiny_columns(objective_, point_.sums.information.norms(shape_));
    if (!choose_base()) return std::nullopt;
    Aliasing aliasing(shape_.columns);
    aliasing.norms = base_->norms;
    aliasing.noise = rounding_in_solutions(*base_);
    if (!confirm_deficient(aliasing)) return std::nullopt;
    if (judged == Judged::all_columns) {
      for (const Index j : always_bordered(shape_))
        unsure_.add(j, SparseRows::units({j}, shape_.columns).row(0));
    }
    if (!unsure_.dependent.empty() && !judge_unsure(aliasing)) return std::nullopt;
    if (shape_.matrix_free || aliasing.dependent.empty()) return aliasing;
    Echelon echelon(aliasing.null_space, aliasing.norms, aliasing.noise, control_.rank_tolerance,
                    objective_.problem.runtime);
    aliasing.dependent = std::move(echelon.pivots);
    aliasing.null_space = std::move(echelon.vectors);
    return aliasing;
  }

 private:
  // For when `count` columns would have to be judged from the rows.
  bool is_qr_better(Index count) const { return count > 0 && prefers_qr(shape_, control_, count); }

  // Makes a solver for the columns that are clearly independent. Returns false if QR is better.
  bool choose_base() {
    const System system = objective_.system(point_);
    Flags held = never_in_base(shape_);
    base_ = is_qr_better(1) ? base_solver(system, held, memory_)
                            : well_conditioned_solver(system, held, memory_);
    if (!base_->is_well_conditioned() && can_afford_qr(shape_, control_)) return false;
    const Indices doubtful =
        doubtful_columns(*base_, held, user_norms_, doubtful_singular_value(shape_, control_));
    if (is_qr_better(length(doubtful))) return false;
    unsure_.dependent = doubtful;
    unsure_.null_space = SparseRows::units(doubtful, shape_.columns);
    for (const Index j : doubtful) held[j] = true;
    if (!doubtful.empty()) base_ = well_conditioned_solver(system, held, memory_);
    return true;
  }

  // Checks the null vectors that the solver proposes. One arbitrary combination of them tests them
  // all at once. If it is not null, its products with each show which are only nearly null, and
  // those become unsure. Returns false if QR is better.
  bool confirm_deficient(Aliasing& aliasing) {
    const SparseRows proposed = base_->dependences();
    const SparseRows for_user = shape_.to_user(proposed, 0);
    Vector scales(proposed.rows());
    for (Index k = 0; k < scales.size(); ++k) {
      const double size = for_user.row(k).norm(user_norms_);
      scales[k] = size > 0 ? 1 / size : 0;
    }
    Flags is_near(proposed.rows(), false);
    while (!scales.isZero(0)) {
      const Vector mix =
          proposed.transposed_times(scales.cwiseProduct(generic_vector(scales.size())));
      const double moved = std::sqrt(squared_movement(objective_, mix));
      if (moved <= control_.rank_tolerance) break;
      if (is_qr_better(1)) return false;
      // By the Cauchy-Schwarz inequality, each is a lower bound on its vector's scaled length of
      // Xv.
      const Vector bounds =
          proposed.times(objective_.multiply(point_.request, mix).with_columns.col(0))
              .cwiseAbs()
              .cwiseProduct(scales) /
          moved;
      const double largest = bounds.maxCoeff();
      if (largest <= control_.rank_tolerance &&
          moved <= control_.rank_tolerance * std::sqrt(scales.size()))
        break;
      for (Index k = 0; k < scales.size(); ++k) {
        if (bounds[k] < largest / 2) continue;
        is_near[k] = true;
        scales[k] = 0;
      }
      if (is_qr_better(std::count(is_near.begin(), is_near.end(), true))) return false;
    }
    for (Index k = 0; k < proposed.rows(); ++k)
      (is_near[k] ? unsure_ : aliasing).add(base_->deficient[k], proposed.row(k));
    return true;
  }

  Border border(const Matrix& guesses, double tolerance) const {
    return {*base_, guesses,
            [&](const Matrix& vectors) { return objective_.multiply(point_.request, vectors); },
            [this, tolerance](const Vector& v) {
              return tolerance * scaled_length(shape_, v, user_norms_);
            }};
  }

  // Among the vectors that are not null, the least ratio of the length of Xv to that of v. It
  // estimates the least singular value that is not 0.
  double least_ratio(const Border& found) const {
    double least = infinity;
    for (Index k = 0; k < found.vectors.cols(); ++k) {
      if (!found.is_null[k])
        least = std::min(
            least, found.lengths[k] / scaled_length(shape_, found.vectors.col(k), user_norms_));
    }
    return least;
  }

  double largest_singular_value_of_design() const {
    const Vector scale = (user_norms_.array() > 0).select(user_norms_.cwiseInverse(), 0);
    return largest_singular_value(shape_.columns, [&](const Vector& v) {
      const Vector centred =
          objective_.multiply(point_.request, shape_.to_centred(v.cwiseProduct(scale)))
              .with_columns;
      return Vector((centred + centred[0] * shape_.centre).cwiseProduct(scale));
    });
  }

  // Regresses each unsure column on the others, from the rows, and finds it aliased if no residual
  // is left. Returns false if the answer is marginal and QR can be afforded.
  bool judge_unsure(Aliasing& aliasing) const {
    Indices order = sequence(0, length(unsure_.dependent));
    std::sort(order.begin(), order.end(),
              [&](Index a, Index b) { return unsure_.dependent[a] < unsure_.dependent[b]; });
    double tolerance = control_.rank_tolerance;
    Border found = border(unsure_.null_space.pick(order).as_columns(), tolerance);
    if (least_ratio(found) <= tolerance * singular_value_bound(shape_)) {
      tolerance *= largest_singular_value_of_design();
      found = border(found.vectors, tolerance);
    }
    // With several vectors, a ratio is too rough a guide near the tolerance.
    const bool marginal = length(order) > 1 && least_ratio(found) < clear_margin * tolerance;
    if ((marginal || !found.reached) && can_afford_qr(shape_, control_)) return false;
    const SparseRows vectors = SparseRows::from_columns(found.vectors);
    for (Index k = 0; k < length(order); ++k) {
      if (!found.is_null[k]) continue;
      aliasing.add(unsure_.dependent[order[k]], vectors.row(k));
      aliasing.noise = std::max(aliasing.noise, std::min(100 * tolerance, most_noise));
    }
    return true;
  }

  Objective objective_;
  const Shape& shape_;
  const Control& control_;
  PreconditionerMemory memory_;
  Point point_;
  Vector user_norms_;
  SolverPointer base_;
  Aliasing unsure_;  // columns that the base leaves out, with a first guess at each one's vector
};

inline Aliasing aliasing_by_qr(Objective objective, const Control& control) {
  const Runtime& runtime = objective.problem.runtime;
  objective.triangular = true;
  const Matrix triangle = objective.evaluate(objective.linearise(Around::constant)).sums.triangle;
  if (!triangle.allFinite()) throw NumericalError("the predictors are too large to square");
  Aliasing aliasing;
  aliasing.norms = triangle.colwise().norm().transpose();
  refuse_tiny_columns(objective, aliasing.norms);
  TriangleRank rank = find_rank(triangle, objective.shape, control.rank_tolerance, runtime);
  aliasing.dependent = std::move(rank.dependent);
  aliasing.null_space = SparseRows::from_columns(rank.null_space);
  const SolverPointer solver =
      KeptTriangle(triangle, aliasing.dropped(), runtime).solver(objective.shape, runtime);
  // A dependence may be exact only in the uncentred columns. Their rounding errors are larger than
  // the centred columns' by this factor.
  double inflation = 1;
  for (Index j = 0; j < aliasing.norms.size(); ++j) {
    const bool varies = aliasing.norms[j] > control.rank_tolerance * rank.user_norms[j];
    if (varies) inflation = std::max(inflation, rank.user_norms[j] / aliasing.norms[j]);
  }
  aliasing.noise =
      std::clamp(10 * machine_epsilon * inflation / std::sqrt(solver->least_eigenvalue),
                 least_rounding, most_noise);
  aliasing.needs_qr = !solver->is_well_conditioned();
  return aliasing;
}

inline Aliasing find_aliasing(const Objective& objective, const Control& control, Judged judged,
                              const PreconditionerMemory& memory) {
  if (!control.always_qr) {
    if (auto aliasing = AliasingByProducts(objective, control, memory).find(judged))
      return std::move(*aliasing);
  }
  return aliasing_by_qr(objective, control);
}

}  // namespace keenglm

#endif
