# A fit has its own copy of the response, weights and offset, but it shares its predictors with the user's table, which
# may be changed by reference. Without its model frame, it evaluates them again. So whenever the predictors are read,
# they are checked against the fit's `fingerprint`.
#
# A fingerprint is a list of checks. Each has some `coefficients`, and the linear predictor `eta` that the original data
# gave for them, offset included. The first is the fit itself, so making it costs nothing.

#' A vector or matrix that shares no memory with the user's, or `NULL`
#'
#' @param column Vector, matrix or `NULL`.
#' @noRd
copy_column <- function(column) {
  .Call(C_copy_column, column)
}

#' A copy of a vector with a value for each row, named by the rows; or `NULL`
#'
#' @param values Vector or `NULL`.
#' @param labels Character row names, or `NULL`.
#' @noRd
labelled_copy <- function(values, labels) {
  if (!is.null(values)) `names<-`(.Call(C_copy_column, values), labels)
}

#' A model frame that shares no column with a table that is made to be changed by reference
#'
#' @param frame Model frame.
#' @param data Data frame, list, environment or `NULL`: its source.
#' @noRd
detach_frame <- function(frame, data) {
  if (!inherits(data, "data.table") || nrow(frame) < nrow(data)) {
    return(frame)
  }
  columns <- lapply(frame, copy_column)
  attributes(columns) <- attributes(frame)
  columns
}

#' The `fingerprint` field of a fit
#'
#' @inheritParams assemble_fit
#' @noRd
make_fingerprint <- function(core) {
  if (is.null(core$eta)) {
    return(NULL)
  }
  checks <- list(list(coefficients = core$coefficients, eta = core$eta))
  # A change in a column whose coefficient is nearly 0 would not show in the linear predictor, so such columns get a
  # second check. Below a millionth of the largest effect, a change would be lost in the tolerance of the first.
  effects <- reported_part(abs(core$coefficients) * core$norms, core)
  faint <- effects <= 1e-6 * max(effects, 0)
  if (any(faint, na.rm = TRUE)) {
    norms <- reported_part(core$norms, core)
    # Unequal multipliers, so that the levels of a factor stay distinct.
    coefficients <- faint * sqrt(seq_along(faint) + 1) / (norms + (norms == 0))
    eta <- design_product(core$problem$design, coefficients) + (core$problem$response$offset %||% 0)
    checks[[2L]] <- list(coefficients = coefficients, eta = eta)
  }
  checks
}

#' The `fingerprint` field of a fit of any format
#'
#' @param object Fit with its rows.
#' @noRd
fit_fingerprint <- function(object) {
  in_current_format(object)[["fingerprint"]]
}

#' A fit's own rows, once they are known to be those that were fitted
#'
#' @param object Fit with its rows.
#' @param data Model frame; or for a fit to a matrix, the matrix.
#' @noRd
unchanged_rows <- function(object, data) {
  same <- nrow(data) == length(object$fitted.values) && tryCatch(
    has_same_predictors(object, data) && (!is.data.frame(data) || has_same_response(object, data)),
    keenglm_error_input = function(error) FALSE
  )
  if (!same) {
    abort_input(
      "The data have changed since the fit. Fit again; to keep a fit whole, give it a copy of data that will be ",
      "changed in place, as by setorder(), and leave model = TRUE."
    )
  }
  data
}

#' Do some rows give the linear predictors of a fit's fingerprint?
#'
#' @inheritParams unchanged_rows
#' @noRd
has_same_predictors <- function(object, data) {
  design <- fit_design(object, data)
  offset <- (if (is.data.frame(data)) frame_offset(data) else object$offset) %||% 0
  if (is.data.frame(data) && anyNA(.subset(data, recipe_columns(object$recipe)), recursive = TRUE)) {
    return(FALSE)
  }
  matches <- function(check) {
    gaps <- abs(design_product(design, check$coefficients) + offset - check$eta)
    # A row of weight 0 may have an infinite offset.
    if (anyNA(gaps)) gaps[!is.finite(check$eta)] <- 0
    if (anyNA(gaps)) {
      return(FALSE)
    }
    worst <- which.max(gaps)
    # Rounding differs on another machine, or when a basis such as poly() is evaluated again. If large terms cancel in
    # the worst row, the allowance is in proportion to their size.
    cancelling <- function() {
      row <- if (is.data.frame(data)) take_rows(data, worst) else data[worst, , drop = FALSE]
      design <- fit_design(object, row, lapply(object[["groups"]], rows_of, worst))
      terms <- abs(design_matrix(design, object$recipe$names)) + abs(reported_solution(object)$centre)
      sizes <- abs(check$coefficients)
      reported <- utils::tail(seq_along(sizes), length(terms))
      1e-12 * sum(terms * sizes[reported], max(replace(sizes, reported, 0), 0))
    }
    excess <- gaps[[worst]] - if (gaps[[worst]] > 0) 1e-9 * finite_size(check$eta) else 0
    is.finite(excess) && (excess <= 0 || excess <= cancelling())
  }
  all(vapply(fit_fingerprint(object), matches, NA))
}

#' The largest finite magnitude among some numbers, or 0
#'
#' @param values Numeric vector.
#' @noRd
finite_size <- function(values) {
  max(abs(values[is.finite(values)]), 0)
}

#' Does a model frame have a fit's response and prior weights?
#'
#' @inheritParams unchanged_rows
#' @noRd
has_same_response <- function(object, data) {
  agree <- function(now, then, allowed) isTRUE(all(now == then)) || isTRUE(all(abs(now - then) <= allowed))
  if (anyNA(.subset(data, c(1L, which(names(data) %in% c("(weights)", "(frequency)")))), recursive = TRUE)) {
    return(FALSE)
  }
  response <- read_response(object, data)
  if (!agree(response$weights %||% 1, object$prior.weights, 1e-9 * object$prior.weights)) {
    return(FALSE)
  }
  if (!is.null(object[["y"]])) {
    return(agree(response$y, object[["y"]], 1e-9 * finite_size(object[["y"]])))
  }
  # Without `y`, the response is recovered from the working residuals. That fails where the link's slope is nearly 0.
  slope <- suppressWarnings(object$family$mu.eta(object$linear.predictors))
  y <- object$fitted.values + object$residuals * slope
  known <- which(object$prior.weights > 0 & is.finite(y) & abs(slope) > .Machine$double.eps)
  agree(response$y[known], y[known], 1e-6 * (abs(y) + abs(object$fitted.values))[known])
}

#' The prepared response in a fit's model frame
#'
#' @param object Fit.
#' @param frame Model frame.
#' @noRd
read_response <- function(object, frame) {
  suppressWarnings(prepare_response(frame_response(frame), object$family, native_engine(object$family), "y"))
}

#' Evaluate a fit's model frame again
#'
#' @param object Fit with its rows.
#' @param replaced Named list: any of `data`, `subset` and `na.action`, in place of those of the fit.
#' @param extras Named list of further columns, as for [evaluate_frame()].
#' @noRd
rebuild_frame <- function(object, replaced = list(), extras = list()) {
  terms <- object$terms %||% abort_input("A fit to a matrix has no model frame. Fit with keenglm() to have one.")
  argument <- function(name, fallback) if (name %in% names(replaced)) replaced[[name]] else fallback
  data <- as_model_data(argument("data", object$data))
  own_action <- eval(object$call[["na.action"]], environment(terms)) %||% default_na_action(data)
  extras <- c(
    call_extras(object$call), absorbed_extras(object$options$absorb),
    cluster_extras(object$options$clusters, data, environment(terms)), extras
  )
  fitting_frame(
    terms, data, extras, argument("subset", object$call[["subset"]]),
    argument("na.action", own_action), runtime_settings()
  )
}

#' A fit's `data`, once they are known to give the rows that were fitted
#'
#' @param object Fit with its rows and terms.
#' @noRd
fit_data <- function(object) {
  unchanged_rows(object, rebuild_frame(object))
  object$data
}
