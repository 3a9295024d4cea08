// Rows that are in this process's memory: all of a data set, or one chunk of it.
#ifndef KEENGLM_CORE_PASS_SHARD_H
#define KEENGLM_CORE_PASS_SHARD_H

#include "core/pass/pass.h"
#include "core/pass/source.h"

namespace keenglm {

// Where to write each row's results. The residual and the weight are the working ones. Results that
// are equal may share their place.
struct RowOutputs {
  double* eta;
  double* mean;
  double* residual;
  double* weight;
  double* prior;  // may be null
};

class Shard final : public Source {
 public:
  Shard(Design design, Response response, Family& family, const Runtime& runtime);

  const Design& design() const { return design_; }
  const Shape& shape() const { return design_.shape; }

  AnyReply answer(Requests::Pointer request) override;
  bool is_in_memory() const override { return true; }
  LevelRowsPointer rows_by_level(const Linearisation& at) override;
  void write_rows(const Vector& beta, const RowOutputs& out);

 private:
  Pass start_pass(const Scope& rows);

  Design design_;
  Design null_design_;
  Response response_;
  Family& family_;
  Range range_;
  const Runtime& runtime_;
  RowMemo memo_;
};

}  // namespace keenglm

#endif
