// The kernels' one source. Each kernels_*.cpp includes it inside an unnamed namespace, after it
// has defined `width`, the vector types `Pack` and `Bits`, `root()` and `add_totals()`.

// clang-format off
#include "kernels/pack.h"
#include "kernels/elementary.h"
#include "kernels/links.h"
#include "kernels/distributions.h"
#include "kernels/products.h"
#include "kernels/single_double_gram.h"
#include "kernels/matrix_product.h"
#include "kernels/level_products.h"
#include "kernels/householder.h"
#include "kernels/path_columns.h"
// clang-format on

constexpr Kernels make_kernels(const char* name) {
  return {name,        width,           exp_rows,         log_rows,
          row_terms,   sum_terms,       all_finite,       dot,
          load_real,   load_integer,    extend_cells,     look_up,
          multiply,    multiply_add,    add_product,      add_transposed_product,
          add_gram,    add_single_gram, pack_rows,        add_rows_by_code,
          add_tile,    add_panel_rows,  eliminate_levels, update_triangle,
          column_dot,  add_column,      column_sums,      column_dots,
          add_columns, round_column,    rounded_dot};
}
