// The variance of each row's linear predictor, x'Vx, without forming V. Leverages and the errors of
// predictions come from it. V is a dense root times its transpose, plus a *rest*
// (solver/covariance.h).
#ifndef KEENGLM_CORE_PASS_ROW_VARIANCE_H
#define KEENGLM_CORE_PASS_ROW_VARIANCE_H

#include <algorithm>
#include <vector>

#include "core/design/row_block.h"
#include "core/solver/covariance.h"

namespace keenglm {

// A covariance of the centred coefficients, prepared for a design's raw columns: its numeric
// columns and an indicator for each level, before any contrasts.
struct RawCovariance {
  const Covariance& covariance;
  // Each row is multiplied by the root and then squared, which keeps the root's accuracy.
  Matrix root;
  Matrix root_partner;  // empty if there is none
  bool has_rest;
  Matrix with_dense;  // the rest's entries between each numeric column and every raw one

  RawCovariance(const Design& design, const Covariance& covariance)
      : covariance(covariance),
        root(design.columns_to_raw(covariance.root)),
        root_partner(covariance.root_partner ? design.columns_to_raw(*covariance.root_partner)
                                             : Matrix()),
        has_rest(covariance.has_rest()),
        with_dense(has_rest ? design.dense_count() : 0, design.raw_count()) {
    for (Index k = 0; k < with_dense.rows(); ++k)
      with_dense.row(k) = design.map.times(covariance.times_without_root(design.map.row(k)));
  }
};

class RowVariance {
 public:
  RowVariance(const Design& design, const RawCovariance& raw) : design_(design), raw_(raw) {
    // The covariance of two levels is computed when a row first needs it, and then kept. There is
    // room for every pair if they are few beside the rows and take at most 16 MB. Otherwise each
    // level of the later block keeps only the pair that it met last.
    const Index most_pairs = std::min(Index{1} << 20, 4 * design.rows);
    for (Index b = 0; raw.has_rest && b < length(design.blocks); ++b) {
      for (Index a = 0; a <= b; ++a) {
        const Index own = design.blocks[b]->columns();
        const Index other = design.blocks[a]->columns();
        const Index stride = own * other <= most_pairs ? other : 0;
        memos_.push_back({stride, std::vector<Known>(own * std::max<Index>(stride, 1))});
      }
    }
  }

  void compute(const RowBlock& block, RowValues& out) {
    out = RowValues();
    if (raw_.has_rest) add_pairs(block, out);
    const bool has_partner = raw_.root_partner.size() > 0;
    RowValues along;
    RowValues partner;
    for (Index k = 0; k < raw_.root.cols(); ++k) {
      block.product(raw_.root.col(k).data(), along);
      if (has_partner) block.product(raw_.root_partner.col(k).data(), partner);
      block.kernels().multiply_add(along.data(), (has_partner ? partner : along).data(),
                                   block.range().padded(), out.data());
    }
    out.head(block_rows) = out.head(block_rows).max(0);
  }

 private:
  struct Known {
    int other = -1;  // the level of the earlier block that the covariance is with
    double covariance = 0;
  };

  // The covariances of two blocks' columns, as far as they have been needed.
  struct Memo {
    Index stride;  // 0 if each level keeps only one pair
    std::vector<Known> known;
  };

  // The rest's part of x'Vx. Each pair of different columns is visited once but counts twice, so a
  // column's own square is halved, and the whole sum doubled.
  void add_pairs(const RowBlock& block, RowValues& out) {
    add_dense_pairs(block, out);
    auto memo = memos_.begin();
    for (Index b = 0; b < length(design_.blocks); ++b) {
      add_mixed_pairs(block, b, out);
      for (Index a = 0; a <= b; ++a) add_sparse_pairs(block, b, a, *memo++, out);
    }
    out.head(block_rows) *= 2;
  }

  void add_dense_pairs(const RowBlock& block, RowValues& out) const {
    const Kernels& kernels = block.kernels();
    const int rows = block.range().padded();
    for (int k = 0; k < design_.dense_count(); ++k) {
      RowValues along;
      const double half = raw_.with_dense(k, k) / 2;
      kernels.add_product(block.dense(), k, raw_.with_dense.col(k).data(), rows, along.data());
      kernels.add_product(block.dense(k), 1, &half, rows, along.data());
      kernels.multiply_add(along.data(), block.dense(k), rows, out.data());
    }
  }

  void add_mixed_pairs(const RowBlock& block, Index b, RowValues& out) const {
    const Index side = raw_.with_dense.rows();
    const double* own = raw_.with_dense.col(design_.block_starts[b]).data();
    for (Index k = 0; k < side; ++k) {
      const double* x = block.dense(k);
      block.entries(b).for_each(block.range().count, [&](int i, int j, double z) {
        out[i] += z * x[i] * own[j * side + k];
      });
    }
  }

  void add_sparse_pairs(const RowBlock& block, Index b, Index a, Memo& memo, RowValues& out) const {
    const double share = a == b ? 0.5 : 1;
    block.entries(b).for_each_pair(
        block.entries(a), block.range().count, [&](int i, int j, int k, double z) {
          Known& known = memo.known[memo.stride == 0 ? j : j * memo.stride + k];
          if (known.other != k) {
            known = {k, raw_.covariance.between_without_root(
                            design_.map.row(design_.block_starts[b] + j),
                            design_.map.row(design_.block_starts[a] + k))};
          }
          out[i] += share * z * known.covariance;
        });
  }

  const Design& design_;
  const RawCovariance& raw_;
  std::vector<Memo> memos_;
};

}  // namespace keenglm

#endif
