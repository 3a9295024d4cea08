// The answer to a request. Answers from different rows merge into the answer for all of them.
#ifndef KEENGLM_CORE_PASS_TOTALS_H
#define KEENGLM_CORE_PASS_TOTALS_H

#include <algorithm>
#include <cstring>
#include <tuple>
#include <vector>

#include "core/design/row_block.h"
#include "core/design/shape.h"
#include "core/family/family.h"
#include "core/pass/request.h"

namespace keenglm {

struct Survey {
  double rows = 0;  // with a positive weight, as is all that follows
  double weight = 0;
  double weighted_response = 0;
  double weighted_magnitude = 0;
  double weighted_offset = 0;
  double offset_magnitude = 0;
  LikelihoodSums likelihood;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.rows, self.weight, self.weighted_response, self.weighted_magnitude,
          self.weighted_offset, self.offset_magnitude, self.likelihood.constant,
          self.likelihood.zero_weight, self.likelihood.fractional_rows);
  }

  void merge(const Survey& other) {
    fields(*this,
           [&](auto&... mine) { fields(other, [&](auto... theirs) { ((mine += theirs), ...); }); });
  }
};

// Grows the triangle R so that R'R gains rows'rows.
inline void absorb(const Matrix& rows, const Kernels& kernels, Matrix& triangle) {
  if (rows.size() == 0) return;
  if (triangle.size() == 0) {
    triangle = rows;
    return;
  }
  ColumnBlock block(rows.cols());
  for (Index first = 0; first < rows.rows(); first += block_rows) {
    const RowRange range{first, static_cast<int>(std::min<Index>(block_rows, rows.rows() - first))};
    block.view(range.padded()).setZero();
    block.view(range.count) = rows.middleRows(first, range.count);
    kernels.absorb_rows(block.column(0), static_cast<int>(rows.cols()), range.padded(),
                        triangle.data());
  }
}

inline TermSums no_terms() { return {0, 0, 0, 0, infinity, infinity}; }

inline void merge_terms(const TermSums& part, TermSums& total) {
  total.deviance += part.deviance;
  total.pearson += part.pearson;
  total.weight += part.weight;
  total.weighted_eta_squares += part.weighted_eta_squares;
  total.least_weight = std::min(total.least_weight, part.least_weight);
  total.least_pearson = std::min(total.least_pearson, part.least_pearson);
}

struct Sums : TermSums {
  Vector score;
  Information information;
  // As QR factors, the curvature is triangle'triangle - negative_triangle'negative_triangle.
  Matrix triangle;
  Matrix negative_triangle;

  Sums() : TermSums(no_terms()) {}

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.deviance, self.pearson, self.weight, self.weighted_eta_squares, self.least_weight,
          self.least_pearson, self.score, self.information, self.triangle, self.negative_triangle);
  }

  void merge(const Sums& other, const Kernels& kernels) {
    merge_terms(other, *this);
    add(other.score, score);
    add(other.information.eliminated, information.eliminated);
    add(other.information.coupling, information.coupling);
    add(other.information.rest, information.rest);
    absorb(other.triangle, kernels, triangle);
    absorb(other.negative_triangle, kernels, negative_triangle);
  }

 private:
  template <class Values>
  static void add(const Values& part, Values& total) {
    if (total.size() == 0) {
      total = part;
    } else if (part.size() != 0) {
      total += part;
    }
  }
};

// A row that a probe singled out.
struct Candidate {
  double value = 0;
  double fingerprint = 0;
  Index row = 0;
  Index end = 0;  // which end of the range, for a wall
  double pull = 0;
  bool attracted = false;
  double offset = 0;
  Vector x;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.value, self.fingerprint, self.row, self.end, self.pull, self.attracted, self.offset,
          self.x);
  }

  // Copies of a row differ by rounding at most, which this ignores.
  std::tuple<double, double, Index> identity() const {
    return {coarse(value), coarse(fingerprint), end};
  }

 private:
  static double coarse(double x) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, &x, sizeof bits);
    bits = (bits + 0x5555) >> 16 << 16;  // the offset keeps round numbers away from a step
    std::memcpy(&x, &bits, sizeof bits);
    return x;
  }
};

struct Findings {
  double lowest = infinity;
  double highest = -infinity;
  double squares = 0;
  Index marked_count = 0;
  Indices marked;
  std::vector<Candidate> candidates;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.lowest, self.highest, self.squares, self.marked_count, self.marked, self.candidates);
  }

  void merge(const Findings& other, const Request& request) {
    lowest = std::min(lowest, other.lowest);
    highest = std::max(highest, other.highest);
    squares += other.squares;
    marked_count += other.marked_count;
    const Index taken = std::min(length(other.marked), request.marks - length(marked));
    marked.insert(marked.end(), other.marked.begin(), other.marked.begin() + taken);
    candidates.insert(candidates.end(), other.candidates.begin(), other.candidates.end());
    keep_lowest(request.candidates);
  }

  void keep_lowest(Index count) {
    std::sort(candidates.begin(), candidates.end(), [](const Candidate& a, const Candidate& b) {
      return std::make_pair(a.identity(), a.row) < std::make_pair(b.identity(), b.row);
    });
    const auto same = [](const Candidate& a, const Candidate& b) {
      return a.identity() == b.identity();
    };
    candidates.erase(std::unique(candidates.begin(), candidates.end(), same), candidates.end());
    if (length(candidates) > count) candidates.resize(count);
  }
};

struct Totals {
  Survey survey;
  Sums sums;
  Findings findings;

  template <class Self, class Visit>
  static void fields(Self& self, Visit&& visit) {
    visit(self.survey, self.sums, self.findings);
  }

  void merge(const Totals& other, const Request& request, const Kernels& kernels) {
    survey.merge(other.survey);
    sums.merge(other.sums, kernels);
    findings.merge(other.findings, request);
  }
};

// Wherever the rows are, this is all that the fitting code sees of them.
class Source {
 public:
  Source() = default;
  Source(const Source&) = delete;
  Source& operator=(const Source&) = delete;
  virtual ~Source() = default;

  virtual Totals answer(const Request& request) = 0;
};

}  // namespace keenglm

#endif
