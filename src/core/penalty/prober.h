// Puts a path's questions to the rows, in the form that suits the design, and measures the columns
// to scale the penalty.
#ifndef KEENGLM_CORE_PENALTY_PROBER_H
#define KEENGLM_CORE_PENALTY_PROBER_H

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "core/penalty/hessian.h"
#include "core/penalty/path.h"
#include "core/penalty/penalty.h"

namespace keenglm {

class Prober {
 public:
  Prober(const Problem& problem, const Shape& shape, const Control& control, const Folds& folds)
      : problem(problem), shape(shape), folds_(folds) {
    const auto narrow = static_cast<double>(length(shape.narrow));
    const double whole = narrow * static_cast<double>(shape.columns);
    const double root = problem.survey.rows * shape.row_nonzeros;
    uses_roots = root < whole || length(shape.narrow) > control.most_dense_columns;
    const double pairs = shape.crossed_count > 0 ? root : 0;
    hessian_size = uses_roots ? root : whole + pairs;
  }

  // With roots, only the `working` columns are read.
  std::vector<ProbeSums> ask(std::vector<Probe> probes, const Flags& working) {
    ProbesRequest request{{}, {}, std::move(probes), {}};
    request.rows.typical = problem.typical;
    const auto holds_out = [](const Probe& probe) { return probe.fold != none; };
    if (std::any_of(request.probes.begin(), request.probes.end(), holds_out))
      request.folds = folds_;
    if (uses_roots) request.columns = positions_of(working, true);
    problem.runtime.poll();
    ++passes;
    return problem.source.ask(request).sums;
  }

  Hessian hessian(ProbeSums& sums) const { return {shape, *problem.runtime.kernels, sums}; }

  const Problem& problem;
  const Shape& shape;
  bool uses_roots = false;
  double hessian_size = 0;  // roughly, in numbers
  Index passes = 0;

 private:
  Folds folds_;
};

// The rows outside one fold, or all of them.
struct Sample {
  Index fold = none;
  double weight = 0;
  bool is_separable = false;  // every response is at an end of its range
  Penalty penalty;
};

class PenaltyBuilder {
 public:
  PenaltyBuilder(Prober& prober, const PenaltySpec& spec, Index most_dense_columns)
      : prober_(prober), spec_(spec), columns_(prober.shape.columns), is_grouped_(columns_, false) {
    for (const Indices& group : spec.groups) {
      if (length(group) > most_dense_columns) throw TooWide(std::to_string(length(group)));
      for (const Index j : group) is_grouped_[j] = true;
    }
  }

  std::vector<Sample> measure(const Indices& folds) const {
    std::vector<Sample> samples;
    std::vector<Probe> probes;
    for (const Index fold : folds) {
      const Vector zeros = Vector::Zero(columns_);
      samples.push_back({fold, 0, false, {zeros, {}, zeros, zeros, {}, Flags(columns_, false)}});
      probes.push_back({{}, fold, true});
    }
    for (const Flags& panel : panels()) {
      std::vector<ProbeSums> moments = prober_.ask(probes, panel);
      for (Index k = 0; k < length(samples); ++k) add_panel(panel, moments[k], samples[k]);
    }
    return samples;
  }

 private:
  // A variance below this share of the mean square is rounding, and so is what earlier columns of
  // its group leave of it below the second.
  static constexpr double constant_share = 1e-13;
  static constexpr double aliased_share = 1e-10;

  struct Moments {
    Hessian squares;
    Vector means;
    double weight;
  };

  // A root is a copy of its columns, so a large one is asked for in parts. A group is in one part.
  std::vector<Flags> panels() const {
    constexpr double panel_entries = 5e5;
    constexpr double most_panels = 32;
    const auto count = static_cast<Index>(
        prober_.uses_roots ? std::clamp(prober_.hessian_size / panel_entries, 1.0, most_panels)
                           : 1);
    std::vector<Flags> panels(count, Flags(columns_, false));
    for (Index j = 0; j < columns_; ++j) panels[j * count / columns_][j] = !is_grouped_[j];
    for (const Indices& group : spec_.groups) {
      for (const Index j : group) panels[group[0] * count / columns_][j] = true;
    }
    return panels;
  }

  void add_panel(const Flags& panel, ProbeSums& sums, Sample& sample) const {
    sample.weight = sums.deviance;
    sample.is_separable = sums.interior_rows == 0;
    const Moments moments{prober_.hessian(sums), sums.score / sample.weight, sample.weight};
    for (Index j = 0; j < columns_; ++j) {
      if (panel[j] && !is_grouped_[j]) add_single(j, moments, sample.penalty);
    }
    for (const Indices& group : spec_.groups) {
      if (panel[group[0]]) add_group(group, moments, sample.penalty);
    }
  }

  static double spread_of(Index j, const Moments& moments, bool about_mean) {
    const double mean_square = moments.squares.diagonal(j) / moments.weight;
    if (!std::isfinite(mean_square)) throw NumericalError("a column is too large to square");
    const double variance = mean_square - (about_mean ? square(moments.means[j]) : 0);
    return variance > constant_share * mean_square ? std::sqrt(variance) : 0;
  }

  void add_single(Index j, const Moments& moments, Penalty& penalty) const {
    const double factor = spec_.factors[j];
    // A constant column may stand for the intercept, if it is unpenalised and there is no other.
    const double spread = spread_of(j, moments, factor > 0 || (prober_.shape.intercept && j > 0));
    if (spread == 0) return;
    const double scale = spec_.standardize ? spread : 1;
    penalty.singles.push_back(j);
    penalty.lasso[j] = spec_.alpha * factor * scale;
    penalty.ridge[j] = (1 - spec_.alpha) * factor * square(scale);
    include(j, spread, penalty);
  }

  void include(Index j, double spread, Penalty& penalty) const {
    penalty.spread[j] = spread;
    penalty.is_penalised[j] = spec_.factors[j] > 0;
    if (penalty.is_penalised[j])
      penalty.least_factor =
          std::min(penalty.least_factor, spec_.factors[j] / (spec_.standardize ? 1 : spread));
  }

  // Without an intercept a term's mean is part of its effect, so the term is not centred.
  void add_group(const Indices& members, const Moments& moments, Penalty& penalty) const {
    const bool centred = prober_.shape.intercept;
    Indices varying;
    for (const Index j : members) {
      if (spread_of(j, moments, centred) > 0) varying.push_back(j);
    }
    const Index size = length(varying);
    Matrix covariance = Matrix::Identity(size, size);
    const Vector means = gather(moments.means, varying);
    Vector image;
    for (Index k = 0; spec_.standardize && k < size; ++k) {
      covariance.col(k) =
          moments.squares.times(varying, Vector::Unit(size, k), image) / moments.weight;
      if (centred) covariance.col(k) -= means[k] * means;
    }
    const Vector floor = aliased_share * covariance.diagonal();
    const Triangle root(std::move(covariance), floor, prober_.problem.runtime);
    Indices kept = root.kept();
    if (kept.empty()) return;
    for (Index& j : kept) {
      j = varying[j];
      include(j, spread_of(j, moments, centred), penalty);
    }
    const double factor = spec_.factors[kept[0]];
    const double lasso = spec_.alpha * factor * std::sqrt(static_cast<double>(length(kept)));
    penalty.groups.push_back({std::move(kept), root.compact(), lasso, (1 - spec_.alpha) * factor});
  }

  Prober& prober_;
  const PenaltySpec& spec_;
  Index columns_;
  Flags is_grouped_;
};

}  // namespace keenglm

#endif
