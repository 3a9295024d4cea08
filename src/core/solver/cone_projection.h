// Projects onto a cone {z : n'z >= 0 for each normal n}. Coordinates are *linked* if a normal
// involves both, and each linked set is a separate problem. So thousands of separated levels are
// thousands of trivial problems, and not one large one.
#ifndef KEENGLM_CORE_SOLVER_CONE_PROJECTION_H
#define KEENGLM_CORE_SOLVER_CONE_PROJECTION_H

#include <algorithm>
#include <optional>
#include <vector>

#include "core/base/disjoint_sets.h"
#include "core/base/sparse.h"
#include "core/solver/nearest_point.h"

namespace keenglm {

class ConeProjection {
 public:
  // A projection that is no more than the share `noise` of its target is 0.
  ConeProjection(const SparseRows& normals, double noise, const Runtime& runtime)
      : normals_(normals), noise_(noise), runtime_(runtime), places_(normals.columns()) {
    DisjointSets linked(normals.columns());
    for (Index k = 0; k < normals.rows(); ++k) {
      for (const auto entry : normals.row(k)) linked.join(normals.row(k)[0].column, entry.column);
    }
    for (Index j = 0; j < normals.columns(); ++j) {
      if (linked.find(j) == j) parts_.emplace_back();
      const Index part = linked.find(j) == j ? length(parts_) - 1 : places_[linked.find(j)].part;
      places_[j] = {part, length(parts_[part].coordinates)};
      parts_[part].coordinates.push_back(j);
    }
    for (Index k = 0; k < normals.rows(); ++k) {
      Part& part = parts_[places_[normals.row(k)[0].column].part];
      part.normals.push_back(k);
      (normals.row(k)[0].value > 0 ? part.may_fall : part.may_rise) = false;
    }
  }

  // Adds the projection of `sign * target` to the unfinished last row of `out`. Returns false if
  // some linked set was too large to attempt.
  bool project(SparseRow target, double sign, SparseRows& out) {
    touched_.clear();
    for (const auto entry : target) {
      Part& part = parts_[places_[entry.column].part];
      const double value = sign * entry.value;
      if (length(part.coordinates) == 1) {
        if (value > 0 ? part.may_rise : part.may_fall) out.add(entry.column, value);
        continue;
      }
      if (part.target.size() == 0) {
        part.target.setZero(length(part.coordinates));
        touched_.push_back(&part);
      }
      part.target[places_[entry.column].position] = value;
    }
    bool done = true;
    for (Part* part : touched_) done = project_part(*part, out) && done;
    return done;
  }

  // About how many multiplications the projections have taken so far.
  double effort() const { return effort_; }

 private:
  // The active-set method is cubic, and takes about a minute at this size.
  static constexpr Index most_linked = 2000;

  // Which part a coordinate is in, and where.
  struct Place {
    Index part = 0;
    Index position = 0;
  };

  // A linked set of coordinates, with its normals.
  struct Part {
    Indices coordinates;
    Indices normals;
    Matrix dense_normals;
    Vector target;
    // With only one coordinate, the cone is described by these.
    bool may_rise = true;
    bool may_fall = true;
  };

  bool project_part(Part& part, SparseRows& out) {
    const Vector target = std::exchange(part.target, Vector());
    if (target.size() > most_linked) return false;
    if (part.dense_normals.size() == 0) {
      part.dense_normals.setZero(target.size(), length(part.normals));
      for (Index k = 0; k < length(part.normals); ++k) {
        for (const auto entry : normals_.row(part.normals[k]))
          part.dense_normals(places_[entry.column].position, k) = entry.value;
        part.dense_normals.col(k).normalize();
      }
    }
    effort_ += static_cast<double>(part.dense_normals.size() * target.size());
    const Vector zeros = Vector::Zero(part.dense_normals.cols());
    const Vector nearest = NearestPoint(part.dense_normals, zeros, target, runtime_).point();
    if (!(nearest.norm() > noise_ * target.norm())) return true;
    for (Index j = 0; j < nearest.size(); ++j) out.add(part.coordinates[j], nearest[j]);
    return true;
  }

  const SparseRows& normals_;
  double noise_;
  const Runtime& runtime_;
  std::vector<Place> places_;
  std::vector<Part> parts_;
  std::vector<Part*> touched_;
  double effort_ = 0;
};

}  // namespace keenglm

#endif
