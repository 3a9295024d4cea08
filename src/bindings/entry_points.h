// The functions that R calls.
#ifndef KEENGLM_BINDINGS_ENTRY_POINTS_H
#define KEENGLM_BINDINGS_ENTRY_POINTS_H

#ifndef R_NO_REMAP
#define R_NO_REMAP
#endif
#include <R_ext/Rdynload.h>
#include <Rinternals.h>

namespace keenglm {

// bind_fit.cpp
SEXP fit(SEXP problem, SEXP options, SEXP settings);
SEXP null_deviance(SEXP problem, SEXP settings);
SEXP starts_with_ones(SEXP values, SEXP count);
SEXP conflicting_constraints(SEXP constraints, SEXP settings);
SEXP random_null_vector(SEXP problem, SEXP settings);

// bind_path.cpp
SEXP penalised_path(SEXP problem, SEXP options, SEXP settings);

// bind_chunks.cpp
SEXP answer(SEXP problem, SEXP request, SEXP settings);
SEXP merge_answers(SEXP request, SEXP answers, SEXP settings);

// bind_covariance.cpp
SEXP covariance_of(SEXP covariance, SEXP functions);
SEXP covariance_matrix(SEXP covariance, SEXP functions, SEXP names, SEXP settings);
SEXP covariance_variances(SEXP covariance, SEXP functions, SEXP settings);
SEXP covariance_times(SEXP covariance, SEXP functions);
SEXP design_rows(SEXP design, SEXP settings);
SEXP used_levels(SEXP factor);
SEXP count_levels(SEXP factors, SEXP flags, SEXP sizes);
SEXP level_groups(SEXP factor, SEXP levels, SEXP groups, SEXP sizes);
SEXP moved_covariance(SEXP covariance, SEXP directions, SEXP constraints, SEXP kept);

// bind_effects.cpp
SEXP design_sums(SEXP design, SEXP values, SEXP settings);

// bind_robust.cpp
SEXP robust_covariance(SEXP problem, SEXP request, SEXP settings);
SEXP adjusted_clusters(SEXP problem, SEXP request, SEXP settings);
SEXP rotated_functions(SEXP rotated, SEXP functions, SEXP with_influences, SEXP settings);
SEXP absorbed_solutions(SEXP problem, SEXP request, SEXP visit, SEXP settings);

// bind_design.cpp
SEXP predict(SEXP design, SEXP predictor, SEXP settings);
SEXP deviance_residuals(SEXP response, SEXP engine, SEXP settings);
SEXP model_matrix(SEXP design, SEXP settings);
SEXP design_centre(SEXP design);
SEXP finite_columns(SEXP columns, SEXP settings);
SEXP encode_strings(SEXP strings, SEXP to_factor);
SEXP encode_whole_numbers(SEXP values);
SEXP instruction_set(SEXP settings);
SEXP elementary(SEXP x, SEXP settings);

// bind_cache.cpp
SEXP write_columns(SEXP columns, SEXP path);
SEXP map_file(SEXP path, SEXP size);
SEXP unmap_file(SEXP mapping);
SEXP mapped_column(SEXP mapping, SEXP type, SEXP place, SEXP attributes);
void register_mapped_columns(DllInfo* library);

// bind_records.cpp
SEXP open_records(SEXP description);
SEXP close_records(SEXP reader);
SEXP skip_to_line(SEXP reader, SEXP line);
SEXP preview_records(SEXP reader, SEXP dialect, SEXP most);
SEXP next_block(SEXP reader, SEXP dialect, SEXP most);
SEXP block_record(SEXP reader, SEXP dialect, SEXP row);
SEXP parse_block(SEXP reader, SEXP dialect, SEXP request, SEXP settings);

// bind_copy.cpp
SEXP copy_column(SEXP column);

// bind_shape.cpp
SEXP shape_sums(SEXP problem, SEXP at, SEXP settings);
SEXP row_likelihoods(SEXP response, SEXP engine, SEXP dispersion, SEXP settings);

// bind_zeros.cpp
SEXP mixture_sums(SEXP problem, SEXP at, SEXP settings);
SEXP mixture_scores(SEXP problem, SEXP at, SEXP settings);

// bind_system.cpp
SEXP usable_cores();

}  // namespace keenglm

#endif
