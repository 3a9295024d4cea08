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
constexpr long lanes_in = long{sizeof(Value)} / 8;

template <class Value>
KEENGLM_INLINE Value lanes_at(const double* values, long index) {
  Value value;
  __builtin_memcpy(&value, values + index * lanes_in<Value>, sizeof value);
  return value;
}

template <class Value>
KEENGLM_INLINE void set_lanes(double* values, long index, Value value) {
  __builtin_memcpy(values + index * lanes_in<Value>, &value, sizeof value);
}

// Subtracts from a level's scores, in `left`, what the crossed coefficients account for.
template <class Value>
KEENGLM_INLINE void subtract_crossed(const LevelEntries& rows, long level, long factors, long depth,
                                     const double* crossed, Value* left) {
  for (long entry = rows.starts[level], end = rows.ends[level]; entry < end; ++entry) {
    const int* columns = rows.columns + entry * factors;
    auto eta = lanes_at<Value>(crossed, columns[0]);
    for (long k = 1; k < factors; ++k) eta += lanes_at<Value>(crossed, columns[k]);
    eta *= rows.weights[entry];
    left[0] -= eta;
    for (long a = 1; a < depth; ++a) left[a] -= rows.slopes[entry * (depth - 1) + a - 1] * eta;
  }
}

// Adds each of a level's rows' weighted linear predictor to `product`, in its crossed columns.
template <class Value>
KEENGLM_INLINE void add_to_crossed(const LevelEntries& rows, long level, long factors, long depth,
                                   const Value* coefficients, const double* crossed,
                                   double* product) {
  for (long entry = rows.starts[level], end = rows.ends[level]; entry < end; ++entry) {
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

// Kernels::eliminate_levels describes this. If the number of crossed factors or the depth is known
// when compiling, the innermost loops vanish. A 0 says to read that number from `rows` instead.
template <int lanes, int known_factors, int known_depth>
void eliminate_levels_of(const LevelEntries rows, long first_level, int count,
                         const double* crossed, double* scores, double* product) {
  using Value = typename Lanes<lanes>::Type;
  constexpr int most_depth = known_depth > 0 ? known_depth : most_level_depth;
  const long factors = known_factors > 0 ? known_factors : rows.crossed_factors;
  const long depth = known_depth > 0 ? known_depth : rows.depth;
  for (long level = first_level; level < first_level + count; ++level) {
    Value left[most_depth] = {};
    for (long a = 0; scores != nullptr && a < depth; ++a)
      left[a] = lanes_at<Value>(scores, a * rows.levels + level);
    if (crossed != nullptr) subtract_crossed(rows, level, factors, depth, crossed, left);
    Value coefficients[most_depth] = {};
    for (long a = 0; a < depth; ++a) {
      for (long b = 0; b < depth; ++b)
        coefficients[a] += rows.inverses[(a * depth + b) * rows.levels + level] * left[b];
      if (scores != nullptr) set_lanes(scores, a * rows.levels + level, coefficients[a]);
    }
    if (product != nullptr)
      add_to_crossed(rows, level, factors, depth, coefficients, crossed, product);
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
  auto loop = level_loop_for<width>(rows);
  if (lanes == 1) loop = level_loop_for<1>(rows);
  if (lanes == 2) loop = level_loop_for<2>(rows);
  loop(rows, first_level, count, crossed, scores, product);
}
