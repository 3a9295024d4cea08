// The vector loops, as a table of functions on raw pointers. One source serves every
// instruction set; the table is chosen at run time.
#ifndef KEENGLM_KERNELS_KERNELS_H
#define KEENGLM_KERNELS_KERNELS_H

// On Windows, the AVX kernels need core/base/unaligned_moves.h, which is written for GCC, and an
// older GCC cannot compile AVX-512 there (its bug 65782). Other compilers get the baseline kernels.
#if defined(__x86_64__) && (!defined(_WIN32) || (__GNUC__ >= 10 && !defined(__clang__)))
#define KEENGLM_X86_KERNELS
#endif

namespace keenglm {

// Rows are processed in blocks that stay in cache. A kernel's `rows` is a multiple of
// `row_multiple`; its `count` is any number.
constexpr int block_rows = 256;
constexpr int row_multiple = 8;
constexpr int half_line = row_multiple / 2;
// The distance between a block's columns. The gap keeps them in different cache sets.
constexpr int column_stride = block_rows + row_multiple;
// Products are formed in tiles of columns, so a block is allocated with this many spare ones.
constexpr int tile_columns = 4;

constexpr int round_up(int value, int multiple) {
  return (value + multiple - 1) / multiple * multiple;
}

// Sums by level take a whole block's rows in this order. In sorted data neighbours share a level,
// and each addition would otherwise wait for the last.
constexpr int interleaved_rows = 4;
constexpr int interleaved_gap = block_rows / interleaved_rows;

enum class Distribution {
  normal,
  binomial,
  poisson,
  gamma,
  inverse_gaussian,
  tweedie,
  negative_binomial
};

enum class Link { power, log, logit, probit, cloglog, cauchit };

constexpr bool is_probability_link(Link link) { return link != Link::power && link != Link::log; }

struct NativeModel {
  Distribution distribution;
  double shape;  // Tweedie's variance power, or the negative binomial's theta
  Link link;
  double link_power;       // for Link::power: 1 is the identity, -1 the reciprocal
  bool quasi = false;      // from quasi(), which has a variance but no likelihood
  bool truncated = false;  // a Poisson or negative binomial count, given that it is positive
};

// Count models raise eta to at least this, so that powers of the mean do not underflow. Every
// probability has reached its limit long before.
constexpr double least_count_eta = -300;

// What a block's rows contribute to a fit. Derivatives are of half the deviance, by eta.
struct alignas(64) RowTerms {
  double mean[block_rows];
  double deviance[block_rows];  // NaN where eta is outside the valid range
  double score[block_rows];
  double expected[block_rows];    // expected curvature: the working weight
  double observed[block_rows];    // observed curvature
  double residual[block_rows];    // working residual
  double slope_rate[block_rows];  // the mean's second derivative over its first
};

struct TermSums {
  double deviance;
  double pearson;
  double weight;
  double weighted_eta_squares;
  double least_weight;
  double least_pearson;  // among rows whose response is at an end of the range
};

// A column's products with the rows' scores, with their weights, and weighted with itself.
struct ColumnSums {
  double score;
  double weighted;
  double squares;
};

// Some whole columns, each of which is `values[k] - centres[k]`.
struct ColumnTile {
  const double* values[tile_columns];
  double centres[tile_columns];
};

// A matrix whose entry (i, k) is data[i * row_step + k * column_step].
struct Strided {
  const double* data;
  long row_step;
  long column_step;
};

// A strip of A this deep stays in the first cache while B streams past it.
constexpr int product_depth = 128;
constexpr int most_strip_rows = 24;

constexpr int product_workspace(int rows, int columns, int depth) {
  return (round_up(rows, most_strip_rows) + round_up(columns, row_multiple)) * depth;
}

// A panel holds this many numbers in each of its rows. A few thousand rows fit the second cache.
constexpr int panel_width = 32;

// The rows of several large factors, grouped by their level of the eliminated factor. Each level
// has `depth` columns: its indicator, and then its slopes.
struct LevelEntries {
  long levels;
  int crossed_factors;
  int depth;
  const int* starts;  // of each level's entries
  const int* ends;
  const int* columns;      // for each entry, its column in each crossed factor
  const double* slopes;    // for each entry, the variables of its slopes
  const double* weights;   // of each entry
  const double* inverses;  // of the levels' own blocks of X'WX; see Elimination::inverse_blocks()
};

constexpr int most_level_depth = 4;

struct Kernels {
  const char* name;
  int width;

  void (*exp)(const double* x, int rows, double* out);
  void (*log)(const double* x, int rows, double* out);
  void (*row_terms)(const NativeModel& model, const double* eta, const double* y,
                    const double* prior, int rows, RowTerms& out);
  // The ends of the response's range are `low` and `high`; NaN is no end.
  TermSums (*sum_terms)(const RowTerms& terms, const double* eta, const double* y,
                        const double* prior, const double* weight, double low, double high,
                        int rows);

  bool (*all_finite)(const double* x, long count);
  double (*dot)(const double* a, const double* b, long count);
  // out = x - centre. Meanwhile as many values at `ahead` are prefetched.
  void (*load_real)(const double* x, double centre, int count, double* out, const double* ahead);
  void (*load_integer)(const int* x, double centre, int count, double* out);
  // cells = cells * levels + (codes - first_code). A missing or stray code counts as the first, so
  // that it can never index past a table.
  void (*extend_cells)(const int* codes, int first_code, int levels, int count, int* cells);
  // out *= table[cells], for a table of a few values.
  void (*look_up)(const double* table, int size, const int* cells, int rows, double* out);
  // out = a * b, and out += a * b
  void (*multiply)(const double* a, const double* b, int rows, double* out);
  void (*multiply_add)(const double* a, const double* b, int rows, double* out);
  // out += X beta
  void (*add_product)(const double* x, int columns, const double* beta, int rows, double* out);
  // out += X' v
  void (*add_transposed_product)(const double* x, int columns, const double* v, int rows,
                                 double* out);
  // Adds X' W X to the upper triangle of `out`, whose sides are rounded up to whole tiles.
  // Meanwhile it prefetches a block of rows from each of the `upcoming` pointers.
  void (*add_gram)(const double* x, int columns, const double* weight, int rows, double* out,
                   const double* const* upcoming, int upcoming_count);
  // The same in single precision, at twice the speed. `room` is the size of X, and is zero at
  // first.
  void (*add_single_gram)(const double* x, int columns, const double* weight, int rows, double* out,
                          const double* const* upcoming, int upcoming_count, float* room);
  // Row i of `out`, `lanes` long, becomes weight[i] * X[i, ] followed by last[i] and zeros.
  void (*pack_rows)(const double* x, int columns, const double* weight, const double* last,
                    int rows, int lanes, double* out);
  // table[codes[i], ] += packed[i, ] * scale[i]; a null `scale` is 1. A table's rows are at least
  // `lanes` apart, or else a `half_line`.
  void (*add_rows_by_code)(const double* packed, int lanes, const int* codes, const double* scale,
                           int count, double* table, long table_stride);
  // out += scale * A B', for a tile of `rows` by `columns` and at most `product_depth` terms.
  // `packed` has room for product_workspace() numbers.
  void (*add_tile)(Strided a, Strided b, int rows, int columns, int depth, double scale,
                   double* out, long out_stride, double* packed);
  // out += scale * the sum of values[k] * panel[rows[k], ]
  void (*add_panel_rows)(const double* panel, const int* rows, const double* values, long count,
                         double scale, double* out);
  // For `count` levels, turns their `scores` into their best coefficients given the `crossed`
  // ones, and adds the crossed rows of X'WX times both to `product`. Null inputs are 0, and null
  // outputs are not computed. Every value is `lanes` adjacent numbers: 1, 2 or `width`.
  void (*eliminate_levels)(const LevelEntries& rows, long first_level, int count, int lanes,
                           const double* crossed, double* scores, double* product);
  // Updates the square upper triangle R so that R'R grows by X'X. Overwrites X.
  void (*update_triangle)(double* x, int columns, int rows, double* triangle);

  // For one whole column, `x - centre`: its product with v; out += scale * weight * column, where a
  // null `weight` is 1; and its sums.
  double (*column_dot)(const double* x, double centre, const double* v, long count);
  void (*add_column)(const double* x, double centre, const double* weight, double scale, long count,
                     double* out);
  ColumnSums (*column_sums)(const double* x, double centre, const double* score,
                            const double* weight, long count);
  // out += X' v and out += X scales, for a tile of columns with at least `row_multiple` rows.
  void (*column_dots)(const ColumnTile& x, const double* v, long count, double* out);
  void (*add_columns)(const ColumnTile& x, const double* scales, long count, double* out);
  // Rounds 2 * words numbers to 16 bits each, and multiplies those by v. `words` is a multiple of
  // 2 * row_multiple.
  void (*round_column)(const double* x, long words, unsigned* out);
  double (*rounded_dot)(const unsigned* column, const float* v, long words);
};

const Kernels& baseline_kernels();
#ifdef KEENGLM_X86_KERNELS
const Kernels& avx2_kernels();
const Kernels& avx512_kernels();
#endif

}  // namespace keenglm

#endif
