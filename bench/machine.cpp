// This machine's multiply-add peak and memory bandwidth. profile.R builds it for the local
// processor.
#include <Rcpp/Lightest>
#include <chrono>
#include <thread>
#include <vector>

namespace {

#if defined(__AVX512F__)
constexpr int width = 8;
#elif defined(__AVX2__)
constexpr int width = 4;
#else
constexpr int width = 2;
#endif
using Pack = double __attribute__((vector_size(width * sizeof(double))));

template <class Work>
double seconds_on_two_threads(Work work) {
  const auto start = std::chrono::steady_clock::now();
  std::thread other(work, 1);
  work(0);
  other.join();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

}  // namespace

// [[Rcpp::export]]
double peak_flops() {
  constexpr int chains = 12;
  constexpr long steps = 50000000;
  const double seconds = seconds_on_two_threads([](int) {
    volatile double opaque = 0.5;
    const Pack factor = Pack{} + opaque;
    Pack sums[chains];
    for (Pack& sum : sums) sum = Pack{} + opaque;
    for (long step = 0; step < steps; ++step) {
#pragma GCC unroll 12
      for (Pack& sum : sums) sum = sum * factor + factor;
    }
    for (const Pack& sum : sums) opaque = sum[0];
  });
  return 2.0 * 2 * width * chains * steps / seconds;
}

// [[Rcpp::export]]
double peak_bandwidth() {
  const std::size_t half = 200000000 / sizeof(Pack);
  const std::vector<Pack> values(2 * half);
  const double seconds = seconds_on_two_threads([&](int thread) {
    Pack sum{};
    for (std::size_t i = 0; i < half; ++i) sum += values[thread * half + i];
    [[maybe_unused]] const volatile double kept = sum[0];
  });
  return static_cast<double>(values.size() * sizeof(Pack)) / seconds;
}
