// One fit from one start: it sets aside plainly separated levels, finds the start, runs the loop of
// irls.h, and works out what is reported.
#ifndef KEENGLM_CORE_FIT_FITTER_H
#define KEENGLM_CORE_FIT_FITTER_H

#include <optional>
#include <utility>
#include <vector>

#include "core/fit/firth.h"
#include "core/fit/irls.h"
#include "core/fit/limit.h"
#include "core/fit/peeling.h"
#include "core/fit/start.h"

namespace keenglm {

struct FitOptions {
  std::optional<Vector> start;    // for the user's columns
  bool has_starting_eta = false;  // the user gave etastart or mustart
  bool null_has_intercept = true;
  bool with_null = true;  // without it, the null deviance is not computed
  bool with_covariance = true;
  bool observed = false;       // the covariance is from the observed information
  bool with_triangle = false;  // the R of the weighted design's QR decomposition
  bool firth = false;
  bool factorise = false;  // do not use conjugate gradients, even for several absorbed factors
  ConstraintsPointer constraints;  // on the centred coefficients
  Index most_listed = 0;           // the most separated or boundary rows to name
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
  Finiteness finiteness = Finiteness::unknown;  // of the maximum likelihood estimate
  std::optional<Limit> limit;                   // present if no finite maximum exists
  Scan boundary;                                // the rows whose mean is on a boundary
  Indices binding;  // the constraints that hold with equality; the covariance ignores them
  double log_determinant = not_a_number;  // of the information, for Firth's penalty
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
  // The start's own iteration, if it took one, counts toward the limit and appears in the trace.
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
    Outcome outcome = options_.firth
                          ? reduce_bias(start.point.beta(), remaining)
                          : Irls(objective_, factorizer_, active_, remaining)
                                .minimize(std::move(start.point), std::move(start.solver));
    outcome.iterations += start.iterations;
    return report(outcome);
  }

  Outcome reduce_bias(const Vector& start, const Control& control) {
    BiasReduction firth(objective_, factorizer_);
    Point first = firth.at(start, newton_curvature(problem_.traits));
    if (!first.is_valid()) throw NumericalError("no coefficients give every row a valid mean");
    return Irls(objective_, factorizer_, active_, control, &firth).minimize(std::move(first));
  }

  Fit report(Outcome& outcome) {
    Fit fit;
    fit.survey = problem_.survey;
    fit.stop = outcome.stop;
    fit.iterations = std::max(outcome.iterations, 1);
    if (!options_.firth) fit.finiteness = outcome.finiteness;
    if (problem_.range.has_boundary())
      fit.boundary =
          active_.contacts(outcome.point.beta(), outcome.step.on_boundary || problem_.traits.normal,
                           options_.most_listed);
    fit.beta = after_last_step(outcome, fit.boundary);
    if (options_.firth) remove_penalty(outcome, fit);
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
    if (problem_.traits.least_squares) refine(solver, outcome.step, fit);
    const Vector errors = options_.constraints ? rough_errors(solver, fit) : Vector();
    if (options_.with_covariance) fit.covariance = solver.covariance();
    if (options_.with_triangle && !objective_.sets_rows_aside())
      fit.triangle = solver.upper_triangle();
    const Indices limiting = std::move(outcome.step.binding);
    outcome = Outcome();  // frees its memory for what follows
    objective_.constraints = options_.constraints;

    fit.aliasing = design_aliasing();
    fit.aliasing.zero_dependent(fit.beta);
    if (objective_.sets_rows_aside()) take_limit(fit);
    if (problem_.deviance_is_adjusted() && problem_.traits.unitless) check_gamma_zeros(fit);
    if (options_.constraints)
      fit.binding = options_.constraints->binding(fit.beta, limiting, errors);
    return fit;
  }

  // The last step is too small to change any sum, but it squares the coefficients' error.
  Vector after_last_step(const Outcome& outcome, const Scan& boundary) const {
    const Vector stepped = outcome.point.beta() + outcome.step.direction;
    const bool safe = outcome.stop == Stop::converged &&
                      (boundary.count == 0 || objective_.at(stepped, Curvature::none).is_valid());
    return safe ? stepped : outcome.point.beta();
  }

  // A bias-reduced fit reports the ordinary deviance and information at its estimate.
  void remove_penalty(Outcome& outcome, Fit& fit) {
    outcome.point = objective_.at(fit.beta, Curvature::expected);
    outcome.solver = factorizer_.factorize(outcome.point);
    fit.log_determinant =
        RestrictedInformation(*outcome.solver, options_.constraints).log_determinant();
  }

  // Each coefficient's standard error if the others were known. It is 0 if no remaining row
  // involves that coefficient.
  Vector rough_errors(const Solver& solver, const Fit& fit) const {
    const double deviation = std::sqrt(fit.pearson / problem_.survey.rows);
    return (solver.norms.array() > 0).select(deviation / solver.norms.array(), 0);
  }

  // Makes the solver that of the information which the covariance is to invert.
  void use_reported_curvature(Outcome& outcome) {
    const bool observed = options_.observed && !problem_.traits.canonical;
    const Curvature wanted = observed ? Curvature::observed : Curvature::expected;
    if (outcome.point.curvature() == wanted || problem_.traits.least_squares) return;
    objective_.reevaluate(outcome.point, wanted);
    outcome.solver = factorizer_.factorize(outcome.point);
    if (outcome.point.curvature() != wanted)
      throw NumericalError("the observed information is not positive definite");
  }

  // The aliasing of all the rows, separated ones too. A column can be dependent among them only if
  // it is so among the rows that were fitted.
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

  // Iterative refinement of least squares: one more step, from residuals in twice the precision. It
  // is taken where the design is ill-conditioned, and wherever it is cheap.
  void refine(const Solver& solver, Step& last_step, Fit& fit) const {
    // Above this least eigenvalue, a solution keeps eleven digits unaided.
    constexpr double well_conditioned = 1e-5;
    // A design of this size takes some tens of microseconds.
    constexpr double cheap_entries = 1e4;
    const bool cheap = problem_.survey.rows * static_cast<double>(fit.beta.size()) <= cheap_entries;
    // Many absorbed levels are nearly collinear with the intercept, which does the slopes no harm.
    const Index absorbed = objective_.shape.absorbed;
    const auto is_accurate = [&] {
      return solver.least_eigenvalue > well_conditioned ||
             (absorbed > 0 && least_eigenvalue_from(solver, absorbed) > well_conditioned);
    };
    if (solver.method == Method::iterative || (!cheap && is_accurate())) return;
    const ExactSums exact =
        objective_.exact_sums(objective_.linearise(Around::coefficients, fit.beta));
    last_step = active_.step(fit.beta, active_.accurate_score(fit.beta, exact, solver), solver);
    fit.beta += last_step.direction;
    fit.deviance = fit.pearson = std::max(exact.deviance - last_step.decrement, 0.0);
  }

  // An infinite coefficient is reported as a large one with a huge variance, so that code which
  // multiplies by it still gets the right limits for the rest.
  void take_limit(Fit& fit) {
    fit.limit = describe_limit(objective_, fit.aliasing, factorizer_.aliasing(), references_,
                               fit.beta, options_.most_listed);
    fit.beta = fit.limit->beta;
    const Objective set_aside = objective_.over(Subset::set_aside);
    if (fit.covariance) {
      add_placeholder_variances(set_aside, *fit.limit, *fit.covariance);
      count_what_is_lost(set_aside, fit.aliasing, *fit.limit);
    }
    // A separated row has a deviance of 0, unless its response lies beyond the range of the mean.
    if (!problem_.traits.outruns_range) return;
    const Sums at_limit = set_aside.at(fit.beta, Curvature::none).sums;
    fit.deviance += at_limit.deviance + at_limit.clipping;
    fit.pearson += at_limit.pearson;
  }

  // What the fit without the separated rows lacks, for its degrees of freedom.
  void count_what_is_lost(const Objective& set_aside, const Aliasing& design, Limit& limit) const {
    Aliasing rest = factorizer_.aliasing();
    if (objective_.shape.matrix_free) add_component_vectors(objective_, rest);
    limit.lost_rank = length(rest.dependent) - length(design.dependent);
    limit.observations = set_aside.ask(SurveyRequest{set_aside.rows}).observations;
  }

  // A gamma response with zeros has a kind of separation of its own, whose limit is not fitted.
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
