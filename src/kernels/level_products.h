// The inner loop of conjugate gradients for several large factors; see core/solver/level_rows.h.

// One number for each of several systems that are solved side by side.
template <int lanes>
struct Lanes {
  using Type = Pack;
};

template <>
struct Lanes<1> {
  using Type = double;
};

template <>
struct Lanes<2> {
  using Type = double __attribute__((vector_size(2 * sizeof(double))));
};

template <class Value>
KEENGLM_INLINE Value lanes_at(const double* values, long index) {
  Value value;
  __builtin_memcpy(&value, values + index * (sizeof value / sizeof *values), sizeof value);
  return value;
}

template <class Value>
KEENGLM_INLINE void set_lanes(double* values, long index, Value value) {
  __builtin_memcpy(values + index * (sizeof value / sizeof *values), &value, sizeof value);
}

// A known count of 0 stands for the one in `rows`. With any other, the innermost loops vanish.
template <int lanes, int known_factors, int known_depth>
void eliminate_levels_of(const LevelEntries rows, long first_level, int count,
                         const double* crossed, double* scores, double* product) {
  using Value = typename Lanes<lanes>::Type;
  const long factors = known_factors > 0 ? known_factors : rows.crossed_factors;
  const long depth = known_depth > 0 ? known_depth : rows.depth;
  for (long level = first_level; level < first_level + count; ++level) {
    const long start = rows.starts[level];
    const long end = rows.ends[level];
    // What is left of the level's scores once the crossed coefficients have had their effect.
    Value left[known_depth > 0 ? known_depth : most_level_depth] = {};
    for (long a = 0; scores != nullptr && a < depth; ++a)
      left[a] = lanes_at<Value>(scores, a * rows.levels + level);
    if (crossed != nullptr) {
      for (long entry = start; entry < end; ++entry) {
        const int* columns = rows.columns + entry * factors;
        auto eta = lanes_at<Value>(crossed, columns[0]);
        for (long k = 1; k < factors; ++k) eta += lanes_at<Value>(crossed, columns[k]);
        eta *= rows.weights[entry];
        left[0] -= eta;
        for (long a = 1; a < depth; ++a) left[a] -= rows.slopes[entry * (depth - 1) + a - 1] * eta;
      }
    }
    Value coefficients[known_depth > 0 ? known_depth : most_level_depth] = {};
    for (long a = 0; a < depth; ++a) {
      for (long b = 0; b < depth; ++b)
        coefficients[a] += rows.inverses[(a * depth + b) * rows.levels + level] * left[b];
      if (scores != nullptr) set_lanes(scores, a * rows.levels + level, coefficients[a]);
    }
    if (product == nullptr) continue;
    for (long entry = start; entry < end; ++entry) {
      const int* columns = rows.columns + entry * factors;
      Value eta = coefficients[0];
      for (long a = 1; a < depth; ++a)
        eta += rows.slopes[entry * (depth - 1) + a - 1] * coefficients[a];
      if (crossed != nullptr) {
        for (long k = 0; k < factors; ++k) eta += lanes_at<Value>(crossed, columns[k]);
      }
      eta *= rows.weights[entry];
      for (long k = 0; k < factors; ++k)
        set_lanes(product, columns[k], lanes_at<Value>(product, columns[k]) + eta);
    }
  }
}

template <int lanes>
auto level_loop_for(const LevelEntries& rows) {
  if (rows.crossed_factors == 1 && rows.depth == 1) return eliminate_levels_of<lanes, 1, 1>;
  if (rows.crossed_factors == 2 && rows.depth == 1) return eliminate_levels_of<lanes, 2, 1>;
  if (rows.crossed_factors == 1 && rows.depth == 2) return eliminate_levels_of<lanes, 1, 2>;
  return rows.depth == 1 ? eliminate_levels_of<lanes, 0, 1> : eliminate_levels_of<lanes, 0, 0>;
}

inline void eliminate_levels(const LevelEntries& rows, long first_level, int count, int lanes,
                             const double* crossed, double* scores, double* product) {
  const auto loop = lanes == 1   ? level_loop_for<1>(rows)
                    : lanes == 2 ? level_loop_for<2>(rows)
                                 : level_loop_for<width>(rows);
  loop(rows, first_level, count, crossed, scores, product);
}
