// Tests the core without R, so that it can run under ThreadSanitizer, on an emulated processor and
// under Wine. Each kind of fit must give the same results on any threads and instruction set.
#include <array>
#include <cstdio>
#include <string>

#include "core/base/instruction_set.h"
#include "core/design/builder.h"
#include "core/family/native_family.h"
#include "core/fit/fit.h"
#include "core/pass/predict.h"
#include "core/pass/shard.h"

namespace keenglm {
namespace {

constexpr Index rows = 16000;
// Enough levels to be eliminated, and for two such factors to be crossed.
constexpr int few_levels = 60;
constexpr int many_levels = 520;

// Level 1 of the first factor has no events, so the data are separated.
struct Data {
  int levels;
  std::vector<double> x;
  std::array<std::vector<int>, 2> codes;
  std::vector<double> y;

  explicit Data(int level_count) : levels(level_count) {
    FixedRandom uniform;
    for (Index i = 0; i < rows; ++i) {
      x.push_back(uniform());
      for (std::vector<int>& own : codes) own.push_back(1 + static_cast<int>(levels * uniform()));
      y.push_back(codes[0].back() > 1 && uniform() < 0.8 * x.back() ? 1 : 0);
    }
  }

  Term factor(int which) const {
    Variable variable;
    variable.factor = {codes.at(which).data(), levels, 1, which};
    variable.contrasts = SparseRows::units(sequence(0, levels), levels);
    return {variable};
  }

  Design design(bool absorbed) const {
    Variable numeric;
    numeric.numerics = {{x.data(), nullptr}};
    DesignSpec spec{rows, true, {}, {{numeric}}, {}, {}};
    std::vector<Term>& factors = absorbed ? spec.absorbed : spec.terms;
    factors.push_back(factor(0));
    if (levels == many_levels) factors.push_back(factor(1));
    return build_design(spec);
  }
};

struct Case {
  const char* name = "";
  NativeModel model;
  bool always_qr = false;
  bool firth = false;
  int levels = few_levels;
  bool absorbed = false;
};

// The coefficients, then each row's prediction and its variance.
Vector fit_and_predict(const Case& job, const Runtime& runtime) {
  const Data data(job.levels);
  NativeFamily family(job.model, *runtime.kernels);
  Response response;
  response.y.real = data.y.data();
  Shard shard(data.design(job.absorbed), response, family, runtime);
  Control control;
  control.always_qr = job.always_qr;
  FitOptions options;
  options.firth = job.firth;
  const Fit fit = fit_glm(Problem(shard, family, runtime), shard.shape(), control, options);

  Predictor predictor;
  predictor.beta = fit.beta;
  predictor.covariance = fit.covariance;
  Vector results(2 * rows + fit.beta.size());
  predict_rows(data.design(job.absorbed), predictor, runtime,
               {results.data(), results.data() + rows, nullptr});
  results.tail(fit.beta.size()) = fit.beta;
  return results;
}

bool is_interrupted(const Kernels& kernels) {
  struct Interrupt {};
  try {
    for_each_part({&kernels, 4, [] { throw Interrupt{}; }}, 1000,
                  [](Index) { std::this_thread::sleep_for(std::chrono::milliseconds(5)); });
  } catch (const Interrupt&) {
    return true;
  }
  return false;
}

// Instruction sets round differently, and a fit stops within its tolerance of the optimum.
bool nearly_equal(const Vector& a, const Vector& b) {
  return (a.array() == b.array() || (a - b).array().abs() < 1e-6 * (1 + a.array().abs())).all();
}

// The kernels that this processor should run, from the narrowest to the widest.
std::vector<std::string> instruction_sets() {
  std::vector<std::string> names = {"baseline"};
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2")) names.emplace_back("avx2");
  if (__builtin_cpu_supports("avx512dq")) names.emplace_back("avx512");
#endif
  return names;
}

bool passes(const Case& job) {
  Vector baseline;
  bool passed = true;
  for (const std::string& name : instruction_sets()) {
    const Kernels& kernels = choose_kernels(name);
    const Vector results = fit_and_predict(job, {&kernels, 1, [] {}});
    if (name == "baseline") baseline = results;
    const char* fault = nullptr;
    if (results != fit_and_predict(job, {&kernels, 4, [] {}})) fault = "DIFFERS on 4 threads";
    if (!nearly_equal(results, baseline)) fault = "DIFFERS from the baseline";
    if (name != kernels.name) fault = "DID NOT GET these kernels";
    std::printf("%s, %s: %s\n", job.name, name.c_str(), fault == nullptr ? "passed" : fault);
    passed = passed && fault == nullptr;
  }
  return passed;
}

int run() {
  const NativeModel logistic{Distribution::binomial, 0, Link::logit, 0};
  const Case cases[] = {{"separation", logistic, false, false},
                        {"Firth", logistic, false, true},
                        {"boundary", {Distribution::poisson, 0, Link::power, 1}, false, false},
                        {"QR", {Distribution::normal, 0, Link::power, 1}, true, false},
                        {"two large factors", logistic, false, false, many_levels},
                        {"absorbed", logistic, false, false, many_levels, true}};
  bool passed = is_interrupted(baseline_kernels());
  for (const Case& job : cases) passed = passes(job) && passed;
  return passed ? 0 : 1;
}

}  // namespace
}  // namespace keenglm

int main() { return keenglm::run(); }  // NOLINT(bugprone-exception-escape): it should abort
