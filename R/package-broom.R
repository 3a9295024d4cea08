# Methods for broom, whose generics live in the generics package.
# nolint start: object_name_linter.

#' The coefficients, the model and the rows as tables
#'
#' @param x Fit.
#' @param conf.int,exponentiate,se_fit Flags.
#' @param conf.level Number.
#' @param data,newdata Data frames.
#' @param type.predict,type.residuals Strings.
#' @param vcov As for [summary.keenglm()].
#' @param ... Unused.
#' @noRd
#' @exportS3Method generics::tidy
tidy.keenglm <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ..., vcov = NULL) {
  check_covariance_arguments(...)
  x <- with_vcov(x, vcov)
  limits <- if (check_flag(conf.int, "conf.int")) stats::confint(x, level = conf.level)
  table <- coefficient_rows(stats::coef(x), summary(x)$coefficients, limits, exponentiate)
  if (has_satterthwaite_df(x)) table$df <- unname(coefficient_df(x))
  as_tidy_table(table)
}

#' @exportS3Method generics::glance
glance.keenglm <- function(x, ...) {
  as_tidy_table(data.frame(
    null.deviance = x$null.deviance, df.null = x$df.null, logLik = as.double(stats::logLik(x)), AIC = stats::AIC(x),
    BIC = stats::BIC(x), deviance = x$deviance, df.residual = x$df.residual, nobs = stats::nobs(x)
  ))
}

#' @exportS3Method generics::augment
augment.keenglm <- function(x, data = stats::model.frame(x), newdata = NULL, type.predict = "link",
                            type.residuals = "deviance", se_fit = FALSE, ...) {
  check_covariance_arguments(..., .name = NULL)
  scale <- check_choice(type.predict, "type.predict", c("link", "response", "terms"))
  kind <- check_choice(type.residuals, "type.residuals", c("deviance", "pearson"))
  table <- with_input_errors(as.data.frame(newdata %||% data), "The data are not a data frame")
  # Rows are lined up by position below, whatever the fit's `na.action`.
  omitted <- x$na.action
  x$na.action <- NULL
  predicted <- stats::predict(x, newdata, type = scale, se.fit = check_flag(se_fit, "se_fit"))
  added <- if (se_fit) list(.fitted = predicted$fit, .se.fit = predicted$se.fit) else list(.fitted = predicted)
  if (is.null(newdata)) {
    added <- c(added, influence_columns(x, kind))
    if (nrow(table) != length(x$fitted.values)) {
      if (nrow(table) != length(x$fitted.values) + length(omitted)) {
        abort_input("`data` does not have the rows of the fit. Give other rows as `newdata`.")
      }
      added <- lapply(added, stats::naresid, omit = structure(omitted, class = "exclude"))
    }
  }
  labels <- row.names(table)
  for (name in names(added)) table[[name]] <- unname(added[[name]])
  if (!identical(labels, as.character(seq_along(labels)))) {
    table$.rownames <- labels
    table <- table[c(ncol(table), seq_len(ncol(table) - 1L))]
  }
  as_tidy_table(table)
}

# nolint end

#' The data frame that `tidy()` gives, with a row for each coefficient
#'
#' @param estimates Named numeric vector, with `NA` for aliased coefficients.
#' @param tests Matrix from a summary, with a row for each of the others.
#' @param limits Matrix of confidence limits with a row for each coefficient, or `NULL`.
#' @param exponentiate Anything: should the estimates and limits be exponentiated?
#' @noRd
coefficient_rows <- function(estimates, tests, limits, exponentiate) {
  tests <- unname(tests[match(seq_along(estimates), which(!is.na(estimates))), , drop = FALSE])
  rescale <- if (check_flag(exponentiate, "exponentiate")) exp else identity
  table <- data.frame(
    term = as.character(names(estimates)), estimate = rescale(unname(estimates)), std.error = tests[, 2L],
    statistic = tests[, 3L], p.value = tests[, 4L]
  )
  if (!is.null(limits)) {
    limits <- rescale(matrix(limits, ncol = 2L))
    table[c("conf.low", "conf.high")] <- list(limits[, 1L], limits[, 2L])
  }
  table
}

#' The residuals and influence of each row; a row of weight 0 has no influence
#'
#' @param object Fit with its rows, and no `na.action`.
#' @param kind String: the type of residual.
#' @noRd
influence_columns <- function(object, kind) {
  used <- object$prior.weights > 0
  # These measures cover only the rows that have a weight.
  influence <- stats::influence(object, do.coef = FALSE)
  for_all_rows <- function(values, filler) replace(rep_len(filler, length(used)), used, values)
  columns <- list(
    .resid = stats::residuals(object, type = kind),
    .std.resid = for_all_rows(stats::rstandard(object, infl = influence, type = kind), 0),
    .hat = for_all_rows(influence$hat, 0), .sigma = for_all_rows(influence$sigma, NA_real_),
    .cooksd = for_all_rows(stats::cooks.distance(object, infl = influence), 0)
  )
  columns[order(match(names(columns), broom_columns()))]
}

#' The columns that broom gives a glm fit, whose order differs between its versions; `NULL` without broom
#'
#' @noRd
broom_columns <- function() {
  if (requireNamespace("broom", quietly = TRUE)) names(broom::augment(stats::glm(y ~ 1, data = list(y = c(1, 2, 4)))))
}

#' A data frame as a tibble, which broom's users always have
#'
#' @param table Data frame.
#' @noRd
as_tidy_table <- function(table) {
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table, .name_repair = "minimal") else table
}
