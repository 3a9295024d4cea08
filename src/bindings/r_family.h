// Families from R: native ones by name, and any other through its closures.
#ifndef KEENGLM_BINDINGS_R_FAMILY_H
#define KEENGLM_BINDINGS_R_FAMILY_H

#include <map>
#include <memory>

#include "bindings/r_values.h"
#include "core/family/truncated_family.h"

namespace keenglm {

// Calls the functions that closure_engine() makes in R. They see whole vectors, because a user's
// link or variance may hold a vector with an element for each row.
class ClosureFamily final : public Family {
 public:
  explicit ClosureFamily(SEXP engine) : engine_(engine) {}

  FamilyTraits traits() const override {
    FamilyTraits traits;
    traits.lowest_mean = number(engine_, "lowest_mean");
    traits.highest_mean = number(engine_, "highest_mean");
    traits.unitless = flag(engine_, "unitless");
    traits.normal = traits.outruns_range = flag(engine_, "normal");
    traits.gamma = traits.clips_zeros = flag(engine_, "clips_zeros");
    // A family's own formula may lose digits to cancellation. MASS's negative binomial deviance
    // keeps only about nine for large counts.
    traits.deviance_error = 1e-9;
    return traits;
  }

  double link(double mean) const override { return Rf_asReal(function("link")(mean)); }
  double weight_at(double mean) const override { return Rf_asReal(function("weight_at")(mean)); }
  // R supplies the starting values and the likelihood itself.
  double starting_eta(double /*y*/, double /*prior*/, double /*typical*/) const override {
    return not_a_number;
  }
  void survey_likelihood(const ResponseBlock& /*rows*/, LikelihoodSums& /*sums*/) const override {}

  bool needs_all_rows() const override { return true; }

  void prepare(const Vector& eta, bool with_observed) override {
    const Rcpp::RObject terms = function("row_terms")(to_r(eta), with_observed);
    const auto read = [&](const char* name) { return to_vector(field(terms, name), eta.size()); };
    mean_ = read("mean");
    deviance_ = read("deviance");
    score_ = read("score");
    expected_ = read("expected");
    observed_ = read("observed");
    residual_ = read("residual");
  }

  void row_terms(RowRange range, const double* /*eta*/, const double* /*y*/, const double* prior,
                 RowTerms& out) const override {
    out = RowTerms{};
    for (int i = 0; i < range.count; ++i) {
      const Index row = range.first + i;
      out.mean[i] = mean_[row];
      out.residual[i] = residual_[row];
      if (prior[i] == 0) continue;
      out.deviance[i] = deviance_[row];
      out.score[i] = score_[row];
      out.expected[i] = expected_[row];
      out.observed[i] = observed_[row];
    }
  }

 private:
  Rcpp::Function function(const char* name) const { return field(engine_, name); }

  SEXP engine_;
  Vector mean_;
  Vector deviance_;
  Vector score_;
  Vector expected_;
  Vector observed_;
  Vector residual_;
};

inline std::unique_ptr<Family> to_family(SEXP engine, const Kernels& kernels) {
  if (!has(engine, "distribution")) return std::make_unique<ClosureFamily>(engine);
  static const std::map<std::string, Distribution> distributions{
      {"normal", Distribution::normal},
      {"binomial", Distribution::binomial},
      {"poisson", Distribution::poisson},
      {"gamma", Distribution::gamma},
      {"inverse_gaussian", Distribution::inverse_gaussian},
      {"tweedie", Distribution::tweedie},
      {"negative_binomial", Distribution::negative_binomial}};
  static const std::map<std::string, Link> links{
      {"power", Link::power},   {"log", Link::log},         {"logit", Link::logit},
      {"probit", Link::probit}, {"cloglog", Link::cloglog}, {"cauchit", Link::cauchit}};
  const NativeModel model{distributions.at(text(engine, "distribution")),
                          number(engine, "shape"),
                          links.at(text(engine, "link")),
                          number(engine, "link_power"),
                          flag(engine, "quasi"),
                          flag(engine, "truncated")};
  if (model.truncated) return std::make_unique<TruncatedFamily>(model, kernels);
  return std::make_unique<NativeFamily>(model, kernels);
}

}  // namespace keenglm

#endif
