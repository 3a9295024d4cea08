// One fit, from a start through the iterations to what is reported.
#ifndef KEENGLM_CORE_FIT_FITTER_H
#define KEENGLM_CORE_FIT_FITTER_H

#include <optional>
#include <utility>
#include <vector>

#include "core/fit/firth.h"
#include "core/fit/limit.h"
#include "core/fit/peeling.h"
#include "core/fit/start.h"

namespace keenglm {

struct FitOptions {
  std::optional<Vector> start;  // for the user's columns
  bool has_starting_eta = false;
  bool null_has_intercept = true;
  bool with_null = true;  // without it, the null deviance is not computed
  bool with_covariance = true;
  bool observed = false;  // the covariance is from the observed information
  bool with_triangle = false;
  bool firth = false;
  ConstraintsPointer constraints;  // on the centred coefficients
  Index most_listed = 0;           // of the separated or boundary rows
};

struct Fit {
  Vector beta;  // centred; 0 for dependent columns
  std::optional<Covariance> covariance;
  std::optional<Matrix> triangle;
  Method method = Method::cholesky;
  Aliasing aliasing;
  Survey survey;
  double deviance = 0;
  double pearson = 0;
  double null_deviance = not_a_number;
  int iterations = 0;
  Stop stop = Stop::converged;
  bool rank_changed = false;
  bool separation_decided = true;
  std::optional<Limit> limit;  // present if no finite maximum exists
  Scan boundary;
  Indices binding;  // the constraints that hold with equality; the covariance ignores them
  double log_determinant = not_a_number;  // of the information, under bias reduction
};

class Fitter {
 public:
  Fitter(const Objective& objective, const Control& control, const FitOptions& options,
         const std::optional<Baseline>& baseline)
      : problem_(objective.problem),
        control_(control),
        options_(options),
        objective_(objective),
        factorizer_(objective_, control),
        active_(objective_, factorizer_),
        finder_(objective_, factorizer_, baseline) {
    if (options.firth) {
      factorizer_.make_exact();
    } else {
      references_ = peel_levels(objective_);
    }
    if (objective_.sets_rows_aside()) factorizer_.notice_fewer_rows();
  }

  Fit run() {
    std::optional<Vector> given;
    if (options_.start) given = objective_.shape.to_centred(*options_.start);
    Start start = finder_.find(given, options_.has_starting_eta);
    if (options_.firth && !given)
      start.point.request.beta = finder_.near_maximum(start.point.beta());
    return run_from(std::move(start));
  }

  Fit run_from_response() { return run_from(finder_.from_response()); }
  Fit run_from_baseline() { return run_from(finder_.from_baseline()); }
  bool passed_over_response() const { return finder_.passed_over_response(); }

 private:
  Fit run_from(Start start) {
    Control remaining = control_;
    remaining.max_iterations -= start.iterations;
    if (control_.trace) {
      remaining.trace = [&](int iteration, auto... rest) {
        control_.trace(iteration + start.iterations, rest...);
      };
      if (start.iterations > 0) {
        remaining.trace(0, start.point.sums.deviance, objective_.shape.to_user(start.point.beta()),
                        !factorizer_.aliasing().dependent.empty());
      }
    }
    Outcome outcome =
        options_.firth ? BiasReduction(objective_, factorizer_, remaining).solve(start.point.beta())
                       : Irls(objective_, factorizer_, active_, remaining)
                             .minimize(std::move(start.point), std::move(start.solver));
    outcome.iterations += start.iterations;
    return report(outcome);
  }

  Fit report(Outcome& outcome) {
    Fit fit;
    fit.survey = problem_.survey;
    fit.stop = outcome.stop;
    fit.iterations = std::max(outcome.iterations, 1);
    fit.separation_decided = outcome.finite_maximum_known;
    fit.beta = outcome.point.beta();
    if (problem_.range.has_boundary())
      fit.boundary = active_.contacts(fit.beta, outcome.step.on_boundary || problem_.traits.normal,
                                      options_.most_listed);
    // The last step is too small to change any sum, but it squares the coefficients' error.
    const Vector stepped = fit.beta + outcome.step.direction;
    if (outcome.stop == Stop::converged &&
        (fit.boundary.count == 0 || objective_.at(stepped, Curvature::none).is_valid())) {
      fit.beta = stepped;
    }
    use_reported_curvature(outcome);
    const Solver& solver = *outcome.solver;
    // A singular system cannot show that the score is zero.
    if (solver.is_singular(control_.rank_tolerance) && factorizer_.rank_changed() &&
        fit.boundary.count == 0 && fit.stop == Stop::converged) {
      fit.stop = Stop::no_descent;
    }
    fit.deviance = outcome.point.sums.deviance + outcome.point.sums.clipping;
    fit.pearson = outcome.point.sums.pearson;
    fit.rank_changed = factorizer_.rank_changed();
    fit.method = solver.method;
    if (problem_.traits.least_squares) refine(solver, fit);
    if (options_.firth) fit.log_determinant = solver.log_determinant();
    const Vector errors = options_.constraints ? rough_errors(solver, fit) : Vector();
    if (options_.with_covariance) fit.covariance = solver.covariance();
    if (options_.with_triangle && !objective_.sets_rows_aside())
      fit.triangle = solver.upper_triangle();
    outcome = Outcome();
    objective_.constraints = options_.constraints;

    fit.aliasing = design_aliasing();
    fit.aliasing.zero_dependent(fit.beta);
    if (objective_.sets_rows_aside()) take_limit(fit);
    if (problem_.deviance_is_adjusted() && problem_.traits.unitless) check_gamma_zeros(fit);
    if (options_.constraints) fit.binding = options_.constraints->binding(fit.beta, errors);
    return fit;
  }

  // Each coefficient's standard error if the others were known; 0 if no row that is left bears on
  // it.
  Vector rough_errors(const Solver& solver, const Fit& fit) const {
    const double spread = std::sqrt(fit.pearson / problem_.survey.rows);
    return (solver.norms.array() > 0).select(spread / solver.norms.array(), 0);
  }

  void use_reported_curvature(Outcome& outcome) {
    const bool observed = options_.observed && !problem_.traits.canonical;
    const Curvature wanted = observed ? Curvature::observed : Curvature::expected;
    if (outcome.point.curvature() == wanted || problem_.traits.least_squares) return;
    objective_.reevaluate(outcome.point, wanted);
    outcome.solver = factorizer_.factorize(outcome.point);
    if (outcome.point.curvature() != wanted)
      throw NumericalError("the observed information is not positive definite");
  }

  // Of all the rows. Only a column that is dependent among the rows left can be so among all.
  Aliasing design_aliasing() const {
    const Shape& shape = objective_.shape;
    Objective all_rows = objective_;
    all_rows.rows.recession.resize(0, 0);
    Aliasing aliasing = factorizer_.aliasing();
    if (objective_.sets_rows_aside()) {
      const Judged needed =
          aliasing.drops_reported_column(shape) ? Judged::all_columns : Judged::absorbed_columns;
      aliasing = find_aliasing(all_rows, control_, needed, blank_memory());
    }
    if (shape.matrix_free) add_component_vectors(all_rows, aliasing);
    return aliasing;
  }

  // Rounding in the residuals limits least squares. It is removed where the design is
  // ill-conditioned, and wherever that is cheap.
  void refine(const Solver& solver, Fit& fit) const {
    // Above this least eigenvalue, a solution keeps eleven digits unaided.
    constexpr double well_conditioned = 1e-5;
    constexpr double cheap_entries = 1e4;
    const bool cheap = problem_.survey.rows * static_cast<double>(fit.beta.size()) <= cheap_entries;
    if (solver.method == Method::iterative ||
        (!cheap && solver.least_eigenvalue > well_conditioned))
      return;
    const Sums exact = objective_.ask(ExactScoreRequest{objective_.rows, fit.beta});
    const Step correction = active_.step(fit.beta, exact.score, solver);
    fit.beta += correction.direction;
    fit.deviance = fit.pearson = std::max(exact.deviance - correction.decrement, 0.0);
  }

  // An infinite coefficient is reported as a large one with a huge variance, so that code which
  // multiplies by it still gets the right limits for the rest.
  void take_limit(Fit& fit) {
    // The standard error of a typical separated row's eta, in units of its scale.
    constexpr double huge_error = 1e3;
    fit.limit = describe_limit(objective_, fit.aliasing, factorizer_.aliasing(), references_,
                               fit.beta, options_.most_listed);
    fit.beta = fit.limit->beta;
    const Objective set_aside = objective_.over(Subset::set_aside);
    const SparseRows& divergent = fit.limit->divergent;
    if (fit.covariance && divergent.rows() > 0) {
      auto request = set_aside.scan_request<MovementScan>(
          {}, divergent.transposed_times(generic_vector(divergent.rows())));
      request.by_sign = true;
      const double typical =
          std::sqrt(set_aside.ask(request).squares / static_cast<double>(fit.limit->rows.count));
      SparseRows spread(divergent.columns());
      for (Index k = 0; k < divergent.rows(); ++k)
        spread.append(divergent.row(k), huge_error * problem_.eta_scale() / typical);
      fit.covariance->sparse_root = side_by_side(fit.covariance->sparse_root, spread.transposed());
      fit.covariance->stand_ins = spread.rows();
    }
    if (!problem_.traits.outruns_range) return;
    const Sums at_limit = set_aside.at(fit.beta, Curvature::none).sums;
    fit.deviance += at_limit.deviance + at_limit.clipping;
    fit.pearson += at_limit.pearson;
  }

  void check_gamma_zeros(Fit& fit) const {
    auto limit = find_outweighing_zeros(objective_, factorizer_.aliasing(), fit.aliasing.norms,
                                        fit.beta, options_.most_listed);
    if (!limit) return;
    fit.limit = std::move(limit);
    fit.stop = Stop::no_descent;
  }

  const Problem& problem_;
  const Control& control_;
  const FitOptions& options_;
  Objective objective_;
  Factorizer factorizer_;
  ActiveSet active_;
  StartFinder finder_;
  std::vector<Vector> references_;  // see peel_levels()
};

}  // namespace keenglm

#endif
