// The loss of a design whose X'WX would be larger than X itself. Descent works on the columns, and
// only on those that are likely to be in the model. The others are checked once it has converged.
#ifndef KEENGLM_CORE_PENALTY_COLUMN_LOSS_H
#define KEENGLM_CORE_PENALTY_COLUMN_LOSS_H

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "core/penalty/loss.h"
#include "core/penalty/rounded_columns.h"

namespace keenglm {

class ColumnLoss final : public Loss {
 public:
  ColumnLoss(const Problem& problem, const Shape& shape, const PathOptions& options,
             double most_looseness)
      : problem_(problem),
        runtime_(problem.runtime),
        shape_(shape),
        folds_(options.folds),
        most_looseness_(most_looseness) {
    DesignColumnsRequest request;
    request.in_place = problem.source.is_in_memory();
    design_ = std::make_shared<Columns>(stack_chunks(problem.source.ask(request).pieces),
                                        shape.centre, *runtime_.kernels);
    if (shape.intercept) eliminated.push_back(0);
    hessian_size = problem.survey.rows * shape.row_nonzeros;
  }

  const Columns& design() const { return *design_; }
  bool screens() const override { return true; }

  // Descent reads the columns many times in each iteration, so it is costly from a few hundred
  // thousand numbers on. With a few thousand, this leaves the tolerance at `epsilon`.
  double looseness() const override {
    return std::min(square(hessian_size / 3e5), most_looseness_);
  }

  Vector fold_weights() override {
    Vector weights(folds_.count);
    for (Index fold = 0; fold < folds_.count; ++fold)
      weights[fold] = ask(fold, {}, {}).totals.held_out.weight;
    return weights;
  }

  std::vector<Moments> moments(const Indices& folds) override {
    std::vector<Moments> moments;
    for (const Index fold : folds) {
      RowScores rows = ask(fold, {}, {});
      Moments& own = moments.emplace_back(
          Moments{rows.totals, Vector(shape_.columns), {design_, std::move(rows.weights)}});
      sum_columns(*design_, sequence(0, shape_.columns), rows.scores, own.sums, own.cross_products);
    }
    return moments;
  }

  std::vector<Evaluation> evaluate(std::vector<Trial> trials) override {
    std::vector<Evaluation> evaluations;
    for (Trial& trial : trials) {
      const Sample& sample = *trial.sample;
      const ColumnsPointer& columns = sample.columns ? sample.columns : design_;
      RowScores rows =
          ask(sample.fold, columns->times(trial.beta, runtime_),
              sample.direction.size() > 0 ? design_->times(sample.direction, runtime_) : Vector(),
              sample.weighting);
      Evaluation made{{std::move(trial.beta), Vector::Zero(shape_.columns), std::move(rows.totals),
                       std::move(rows.scores)},
                      {}};
      Iterate& point = made.iterate;
      const Indices working = sample.penalty.columns_of(sample.working);
      if (trial.with_hessian) {
        Hessian& hessian = made.hessian.emplace(columns, std::move(rows.weights));
        sum_columns(*columns, working, point.row_scores, point.score, hessian);
        if (shape_.intercept) hessian.eliminate_intercept();
      } else {
        scatter(columns->transposed_times(working, point.row_scores, runtime_), working,
                point.score);
      }
      evaluations.push_back(std::move(made));
    }
    return evaluations;
  }

  void screen(Sample& sample, Iterate& point, Lambda lambda) override {
    const Penalty& penalty = sample.penalty;
    const Columns& columns = sample.columns ? *sample.columns : *design_;
    std::vector<char> has_sums(shape_.columns);
    for (const Index j : penalty.columns_of(sample.working)) has_sums[j] = 1;
    if (lambda.lasso > 0) score_others(has_sums, lambda, sample, point);
    Blocks likely = lambda.lasso > 0 ? penalty.likely_blocks(point.beta, point.score, lambda)
                                     : penalty.all_blocks();
    Indices entering;
    for (const Index j : penalty.columns_of(likely)) {
      if (has_sums[j] == 0) entering.push_back(j);
    }
    sum_columns(columns, entering, point.row_scores, point.score, *sample.hessian);
    sample.working = std::move(likely);
  }

 private:
  RowScores ask(Index fold, Vector eta, Vector movement, Weighting weighting = {}) {
    RowScoresRequest request{
        {}, fold == none ? Folds() : folds_, fold, std::move(eta), std::move(movement), weighting};
    request.rows.intercept_only = true;
    request.rows.typical = problem_.typical;
    runtime_.poll();
    ++passes;
    std::vector<RowScores> chunks = problem_.source.ask(request).pieces;
    if (chunks.size() == 1) return std::move(chunks[0]);
    RowScores whole{0, {}, Vector(design_->rows()), Vector(design_->rows())};
    for (const RowScores& chunk : chunks) {
      whole.totals.merge(chunk.totals);
      whole.scores.segment(chunk.first_row, chunk.scores.size()) = chunk.scores;
      whole.weights.segment(chunk.first_row, chunk.scores.size()) = chunk.weights;
    }
    return whole;
  }

  void sum_columns(const Columns& columns, const Indices& listed, const Vector& row_scores,
                   Vector& score, Hessian& hessian) const {
    columns.for_each(listed, runtime_, [&](Index j) {
      const ColumnSums sums = columns.sums(j, row_scores.data(), hessian.weights().data());
      score[j] = sums.score;
      hessian.set_sums(j, sums);
    });
  }

  // Scores the columns that have no sums, except those that surely stay out of the model at this
  // lambda. Most are ruled out by their earlier scores, and most of the rest by their rounded copy.
  void score_others(const std::vector<char>& has_sums, Lambda lambda, Sample& sample,
                    Iterate& point) {
    if (!rounded_) rounded_.emplace(*design_, runtime_);
    const Penalty& penalty = sample.penalty;
    carry_bounds(point.row_scores, sample);
    Vector& bounds = sample.score_bounds;
    const auto stays_out = [&](Index j) { return bounds[j] < lambda.lasso * penalty.lasso[j]; };
    Indices doubtful(shape_.columns);
    Index count = 0;
    for (Index j = 0; j < shape_.columns; ++j) {
      doubtful[count] = j;
      if (penalty.sd[j] > 0) count += static_cast<Index>(!stays_out(j)) & (1 - has_sums[j]);
    }
    doubtful.resize(count);
    const RoundedColumns::RowVector scores = rounded_->prepare(point.row_scores);
    design_->for_each(doubtful, runtime_, [&](Index j) {
      if (design_->is_dense(j)) bounds[j] = rounded_->bound_of_product(j, scores);
      if (!stays_out(j)) point.score[j] = design_->dot(j, point.row_scores.data());
    });
  }

  // The rows' new scores are a multiple of their last ones, plus a remainder. The Cauchy-Schwarz
  // inequality bounds a column's product with that remainder.
  void carry_bounds(const Vector& row_scores, Sample& sample) const {
    const Vector last = std::exchange(sample.screened_rows, row_scores);
    if (last.size() == 0) {
      sample.score_bounds.setConstant(shape_.columns, infinity);
      return;
    }
    const double multiple = row_scores.dot(last) / last.squaredNorm();
    sample.score_bounds = std::abs(multiple) * sample.score_bounds +
                          (row_scores - multiple * last).norm() * rounded_->norms();
  }

  const Problem& problem_;
  const Runtime& runtime_;
  const Shape& shape_;
  Folds folds_;
  double most_looseness_;
  ColumnsPointer design_;
  std::optional<RoundedColumns> rounded_;
};

}  // namespace keenglm

#endif
