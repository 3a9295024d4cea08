// The request for sums in twice the working precision, and its reply. residual_pass.h answers it.
#ifndef KEENGLM_CORE_PASS_EXACT_SUMS_H
#define KEENGLM_CORE_PASS_EXACT_SUMS_H

#include <vector>

#include "core/pass/scope.h"

namespace keenglm {

// A sum that carries its own rounding error (Ogita, Rump and Oishi, 2005).
class CompensatedSum {
 public:
  void add(double x) {
    const double sum = high_ + x;
    const double taken = sum - high_;
    low_ += (high_ - (sum - taken)) + (x - taken);
    high_ = sum;
  }

  void add_product(double a, double b) {
    // Stored, so that the compiler cannot fuse the product into the sum and hide its error.
    const volatile double product = a * b;
    low_ += std::fma(a, b, -product);
    add(product);
  }

  void add(const CompensatedSum& other, double multiple = 1) {
    low_ += multiple * other.low_;
    add_product(multiple, other.high_);
  }

  double value() const { return high_ + low_; }
  // What value() loses by rounding.
  double remainder() const { return low_ - (value() - high_); }

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.high_, self.low_);
  }

 private:
  double high_ = 0;
  double low_ = 0;
};

struct ExactSums {
  double deviance = 0;  // only under least squares
  std::vector<CompensatedSum> score;

  Vector rounded_score() const {
    Vector values(length(score));
    for (Index j = 0; j < values.size(); ++j) values[j] = score[j].value();
    return values;
  }

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.deviance, self.score);
  }

  void merge(const ExactSums& other) {
    deviance += other.deviance;
    for (Index j = 0; j < length(score); ++j) score[j].add(other.score[j]);
  }
};

struct ExactScoreRequest : Linearisation {
  using Reply = ExactSums;
};

}  // namespace keenglm

#endif
