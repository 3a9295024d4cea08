// The loss of a design whose X'WX would be larger than X itself. Descent works on the columns, and
// only on those that are likely to be in the model. The others are checked once it has converged.
#ifndef KEENGLM_CORE_PENALTY_COLUMN_LOSS_H
#define KEENGLM_CORE_PENALTY_COLUMN_LOSS_H

#include <algorithm>
#include <functional>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "core/penalty/loss.h"
#include "core/penalty/rounded_columns.h"

namespace keenglm {

class ColumnLoss final : public Loss {
 public:
  ColumnLoss(const Problem& problem, const Shape& shape, const PathOptions& options)
      : problem_(problem), runtime_(problem.runtime), shape_(shape), folds_(options.folds) {
    DesignColumnsRequest request;
    request.in_place = problem.source.is_in_memory();
    design_ = std::make_shared<Columns>(stack_chunks(problem.source.ask(request).pieces),
                                        shape.centre, *runtime_.kernels);
    if (shape.intercept) eliminated.push_back(0);
    hessian_cost = score_cost = problem.survey.rows * shape.score_cost;
    hessian_size = problem.survey.rows * shape.row_nonzeros;
  }

  const Columns& design() const { return *design_; }
  bool screens() const override { return true; }

  // Descent reads the columns many times in each iteration, so it is costly from a few hundred
  // thousand numbers on. With a few thousand, this leaves the tolerance at `epsilon`.
  double looseness() const override { return square(std::min(hessian_size / 3e5, 1.0)); }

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

  // The Hessian's diagonal comes with the scores for nearly nothing, so every trial gets one.
  std::vector<Evaluation> evaluate(std::vector<Trial> trials) override {
    std::vector<Evaluation> evaluations;
    for (Trial& trial : trials) {
      const Sample& sample = *trial.sample;
      const ColumnsPointer& columns = sample.columns ? sample.columns : design_;
      RowScores rows =
          ask(sample.fold, columns->times(trial.beta, runtime_),
              sample.direction.size() > 0 ? design_->times(sample.direction, runtime_) : Vector());
      Evaluation made{{std::move(trial.beta), Vector::Zero(shape_.columns), std::move(rows.totals),
                       std::move(rows.scores)},
                      Hessian(columns, std::move(rows.weights))};
      sum_columns(*columns, sample.penalty.columns_of(sample.working), made.iterate.row_scores,
                  made.iterate.score, *made.hessian);
      if (shape_.intercept) made.hessian->eliminate_intercept();
      evaluations.push_back(std::move(made));
    }
    return evaluations;
  }

  void screen(Sample& sample, Iterate& point, Lambda lambda) override {
    const Penalty& penalty = sample.penalty;
    const Columns& columns = sample.columns ? *sample.columns : *design_;
    std::vector<char> has_sums(shape_.columns);
    for (const Index j : penalty.columns_of(sample.working)) has_sums[j] = 1;
    const auto lacking_sums = [&](const Blocks& blocks) {
      Indices lacking = penalty.columns_of(blocks);
      lacking.erase(
          std::remove_if(lacking.begin(), lacking.end(), [&](Index j) { return has_sums[j]; }),
          lacking.end());
      return lacking;
    };
    Blocks likely = penalty.all_blocks();
    if (lambda.lasso > 0) {
      score_others(lacking_sums(likely), penalty, lambda, point);
      keep_likely(penalty, point, lambda, likely);
    }
    sum_columns(columns, lacking_sums(likely), point.row_scores, point.score, *sample.hessian);
    sample.working = std::move(likely);
  }

 private:
  RowScores ask(Index fold, Vector eta, Vector movement) {
    RowScoresRequest request{
        {}, fold == none ? Folds() : folds_, fold, std::move(eta), std::move(movement)};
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

  // A column that surely stays out of the model at this lambda is given a score of 0.
  void score_others(const Indices& listed, const Penalty& penalty, Lambda lambda, Iterate& point) {
    if (!rounded_) {
      Indices dense;
      for (Index j = 0; j < shape_.columns; ++j) {
        if (design_->is_dense(j)) dense.push_back(j);
      }
      rounded_.emplace(*design_, dense, runtime_);
    }
    const RoundedColumns::RowVector scores = rounded_->prepare(point.row_scores);
    design_->for_each(listed, runtime_, [&](Index j) {
      const double threshold = lambda.lasso * penalty.lasso[j];
      const bool stays_out = threshold > 0 && design_->is_dense(j) &&
                             rounded_->bound_of_product(j, scores) < threshold;
      point.score[j] = stays_out ? 0 : design_->dot(j, point.row_scores.data());
    });
  }

  static void keep_likely(const Penalty& penalty, const Iterate& point, Lambda lambda,
                          Blocks& blocks) {
    const auto keep = [](Indices& items, auto&& is_kept) {
      items.erase(std::remove_if(items.begin(), items.end(), std::not_fn(is_kept)), items.end());
    };
    keep(blocks.singles,
         [&](Index j) { return penalty.is_likely(j, point.beta[j], point.score[j], lambda); });
    keep(blocks.groups, [&](Index k) {
      return Penalty::is_likely(penalty.groups[k], point.beta, point.score, lambda);
    });
  }

  const Problem& problem_;
  const Runtime& runtime_;
  const Shape& shape_;
  Folds folds_;
  ColumnsPointer design_;
  std::optional<RoundedColumns> rounded_;
};

}  // namespace keenglm

#endif
