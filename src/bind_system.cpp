// What the package asks of the operating system, and the registration of its entry points.
#include <algorithm>
#include <thread>
#ifdef __linux__
#include <sched.h>
#endif

#include <R_ext/Rdynload.h>
#include <R_ext/Visibility.h>

#include "bindings/entry_points.h"

namespace keenglm {

SEXP usable_cores() {
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0)
    return Rf_ScalarInteger(CPU_COUNT(&allowed));
#endif
  return Rf_ScalarInteger(std::max(static_cast<int>(std::thread::hardware_concurrency()), 1));
}

namespace {

template <class... Arguments>
R_CallMethodDef entry(const char* name, SEXP (*function)(Arguments...)) noexcept {
  // A cast through void (*)() is the portable way to change a function's type.
  return {name, reinterpret_cast<DL_FUNC>(reinterpret_cast<void (*)()>(function)),
          sizeof...(Arguments)};
}

}  // namespace
}  // namespace keenglm

extern "C" attribute_visible void R_init_keenglm(DllInfo* library) {
  using namespace keenglm;
  static const R_CallMethodDef entries[] = {
      entry("fit", fit),
      entry("null_deviance", null_deviance),
      entry("starts_with_ones", starts_with_ones),
      entry("answer", answer),
      entry("merge_answers", merge_answers),
      entry("random_null_vector", random_null_vector),
      entry("conflicting_constraints", conflicting_constraints),
      entry("covariance_of", covariance_of),
      entry("covariance_matrix", covariance_matrix),
      entry("covariance_variances", covariance_variances),
      entry("covariance_times", covariance_times),
      entry("moved_covariance", moved_covariance),
      entry("deviance_residuals", deviance_residuals),
      entry("predict", predict),
      entry("penalised_path", penalised_path),
      entry("model_matrix", model_matrix),
      entry("robust_covariance", robust_covariance),
      entry("adjusted_clusters", adjusted_clusters),
      entry("rotated_functions", rotated_functions),
      entry("absorbed_solutions", absorbed_solutions),
      entry("design_rows", design_rows),
      entry("design_sums", design_sums),
      entry("used_levels", used_levels),
      entry("count_levels", count_levels),
      entry("level_groups", level_groups),
      entry("design_centre", design_centre),
      entry("finite_columns", finite_columns),
      entry("encode_strings", encode_strings),
      entry("encode_whole_numbers", encode_whole_numbers),
      entry("instruction_set", instruction_set),
      entry("elementary", elementary),
      entry("write_columns", write_columns),
      entry("map_file", map_file),
      entry("unmap_file", unmap_file),
      entry("mapped_column", mapped_column),
      entry("open_records", open_records),
      entry("close_records", close_records),
      entry("skip_to_line", skip_to_line),
      entry("preview_records", preview_records),
      entry("next_block", next_block),
      entry("block_record", block_record),
      entry("parse_block", parse_block),
      entry("copy_column", copy_column),
      entry("shape_sums", shape_sums),
      entry("row_likelihoods", row_likelihoods),
      entry("mixture_sums", mixture_sums),
      entry("mixture_scores", mixture_scores),
      entry("usable_cores", usable_cores),
      {nullptr, nullptr, 0}};
  R_registerRoutines(library, nullptr, entries, nullptr, nullptr);
  register_mapped_columns(library);
  R_useDynamicSymbols(library, FALSE);
}
