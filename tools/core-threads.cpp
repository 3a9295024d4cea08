// Drives the core, with no R, through every kind of threaded work, for ThreadSanitizer to watch.
#include <cstdio>
#include <random>

#include "core/base/instruction_set.h"
#include "core/family/native_family.h"
#include "core/fit/fit.h"
#include "core/pass/predict.h"
#include "core/pass/shard.h"

namespace keenglm {
namespace {

constexpr Index rows = 60000;
constexpr int levels = 140;

// Level 1 has no events, so the data are separated.
struct Data {
  std::vector<double> x;
  std::vector<int> codes;
  std::vector<double> y;

  Data() {
    std::mt19937 engine(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp): runs should repeat
    std::uniform_real_distribution<double> uniform;
    for (Index i = 0; i < rows; ++i) {
      x.push_back(uniform(engine));
      codes.push_back(1 + static_cast<int>(levels * uniform(engine)));
      y.push_back(codes.back() > 1 && uniform(engine) < 0.8 * x.back() ? 1 : 0);
    }
  }

  Design design() const {
    Variable numeric;
    numeric.numerics = {{x.data(), nullptr}};
    Variable factor;
    factor.factor = {codes.data(), levels, 1};
    factor.contrasts = LinearMap(levels);
    for (Index level = 0; level < levels; ++level) {
      factor.contrasts.add(level, 1);
      factor.contrasts.end_row();
    }
    return build_design({rows, true, {{numeric}, {factor}}, {}, {}});
  }
};

struct Case {
  const char* name;
  NativeModel model;
  bool always_qr;
  bool firth;
};

// The coefficients, then each row's prediction and its variance.
Vector fit_and_predict(const Data& data, const Case& job, const Runtime& runtime) {
  NativeFamily family(job.model, *runtime.kernels);
  Response response;
  response.y.real = data.y.data();
  Shard shard(data.design(), response, family, runtime);
  Control control;
  control.always_qr = job.always_qr;
  FitOptions options;
  options.firth = job.firth;
  const Fit fit = fit_glm(Problem(shard, family, runtime), shard.shape(), control, options);

  Predictor predictor;
  predictor.beta = fit.beta;
  predictor.covariance = {Matrix(fit.beta.size(), fit.beta.size()), false};
  fit.inverse.multiply_out(runtime, predictor.covariance->matrix);
  Vector results(2 * rows + fit.beta.size());
  predict_rows(data.design(), predictor, runtime, {results.data(), results.data() + rows, nullptr});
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

int run() {
  const Data data;
  const Kernels& kernels = choose_kernels("avx512");
  const NativeModel logistic{Distribution::binomial, 0, Link::logit, 0};
  const Case cases[] = {{"separation", logistic, false, false},
                        {"Firth", logistic, false, true},
                        {"boundary", {Distribution::poisson, 0, Link::power, 1}, false, false},
                        {"QR", {Distribution::normal, 0, Link::power, 1}, true, false}};
  bool passed = is_interrupted(kernels);
  for (const Case& job : cases) {
    const bool same = fit_and_predict(data, job, {&kernels, 1, [] {}}) ==
                      fit_and_predict(data, job, {&kernels, 4, [] {}});
    std::printf("%s: %s\n", job.name, same ? "the same on 1 and 4 threads" : "DIFFERS");
    passed = passed && same;
  }
  return passed ? 0 : 1;
}

}  // namespace
}  // namespace keenglm

int main() { return keenglm::run(); }  // NOLINT(bugprone-exception-escape): it should abort
