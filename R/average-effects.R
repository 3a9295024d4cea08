#' Average effects and standardised predictions
#'
#' Reports a model on the scale of its response: risk differences and ratios, average marginal effects, and
#' standardised means, with standard errors that include every coefficient, the absorbed ones too.
#'
#' An average prediction is the mean of the fitted means when a variable is set to one value in every row. The variable
#' is changed in the data, so every term and offset that uses it follows. An effect is the difference or ratio of two
#' such averages, or the mean of the derivative.
#'
#' # Variables
#'
#' A factor, text, logical or 0/1 variable is compared with its first value. So is a number that the model uses as a
#' factor, as in `factor(race)` or `absorb`. Any other variable gets its average slope. Categories that are made from
#' it, such as `I(age > 65)`, are held fixed in that slope. Under `scale = "ratio"` such a variable is instead raised by
#' 1, and under `scale = "prediction"` it is set to its minimum, quartiles and maximum. To choose the values, give a
#' named list.
#'
#' # Rows and weights
#'
#' The mean is weighted by the prior weights, which include frequencies and binomial trials. In `newdata` these are
#' evaluated as in the fit if their columns are there, and are otherwise 1. For the effect on the treated, give the
#' treated rows as `newdata`, or give the treatment as `by`. Each row keeps its own offset, so for rates give a
#' `newdata` whose exposure is 1.
#'
#' An effect is `NA`, with a warning, if the prediction for any row in it is not estimable. Separated rows that stay at
#' their limit have an effect of 0, and count in the mean. An effect that takes other rows to a limit rests on an
#' infinite coefficient, and has no standard error.
#'
#' # Standard errors
#'
#' The *conditional* variance is that of the delta method. It allows for the error in the coefficients, and treats the
#' rows as fixed. The *unconditional* variance also treats the rows as a sample, in which the effect varies from row to
#' row. It is always a sandwich. It needs the fit's rows, and any `newdata` must be among them. When an absorbed term is
#' nested in the clusters, only the unconditional variance is valid, so it is then the default.
#'
#' The limits and the test of a ratio are found on the log scale.
#'
#' @param object A fit from [keenglm()] or any of its relatives, other than a path. For a two-part model the effects are
#'   on the overall mean.
#' @param variables Character names of variables; or a named list of the values to compare, in which the first is the
#'   reference and `NULL` means the default. By default, all the variables of the formula and of absorbed slopes.
#' @param newdata A data frame of the rows to average over, as for [predict.keenglm()]. By default, the fit's rows.
#' @param by Character names of variables, or a one-sided formula of them. The effects are averaged within each
#'   combination of their values.
#' @param scale String: compare by `"difference"` or `"ratio"`, or give each average `"prediction"` itself.
#' @param unconditional Flag: allow for the sampling of the rows? `NULL` does so only if an absorbed term is nested in
#'   the clusters.
#' @param level Number between 0 and 1: the confidence level.
#' @inheritParams summary.keenglm
#' @return A data frame of class `keenglm_effects`, with a [plot()][plot.keenglm_effects] method. Its columns are
#'   `term`, `contrast`, any `by` variables, `estimate`, `std.error`, `statistic`, `p.value`, `conf.low` and
#'   `conf.high`, and under CR2 or CR3 also `df`.
#' @seealso `vignette("reporting-effects", package = "keenglm")`; [estimable()] for the scale of the link.
#' @examples
#' fit <- keenglm(case ~ spontaneous + induced + education, binomial, infert)
#' average_effects(fit)
#' average_effects(fit, list(spontaneous = 0:2), scale = "ratio")
#' plot(average_effects(fit, list(spontaneous = 0:2), by = "education", scale = "prediction"))
#' @export
average_effects <- function(object, variables = NULL, newdata = NULL, by = NULL,
                            scale = c("difference", "ratio", "prediction"), vcov = NULL, unconditional = NULL,
                            level = 0.95) {
  if (missing(object)) abort_input("`object` is missing. Give a fit from keenglm().")
  scale <- check_choice(scale, "scale", c("difference", "ratio", "prediction"))
  level <- check_number(level, "level", 0, 1, open = TRUE)
  model <- if (inherits(object, "keenglm_two_part")) two_part_mean_model(object, vcov) else mean_model(object, vcov)
  rows <- effect_rows(model, newdata)
  variables <- effect_variables(variables, rows, scale)
  groups <- effect_groups(by, rows)
  rows$limits <- separated_limits(model, rows)
  collector <- effect_collector(model, rows, unconditional)
  for (variable in variables) {
    visit_comparisons(model, rows, variable, scale, function(comparison) {
      for (k in seq_along(groups$members)) {
        effect <- average_comparison(comparison, rows, groups$members[[k]], collector$unconditional)
        collector$add(c(effect, list(term = variable$name, contrast = comparison$label, group = k)))
      }
    })
  }
  effects <- collector$finish()
  warn_of_effects(effects)
  table <- effects_table(effects, groups$table, scale, level, model$has_own_df)
  structure(table, class = c("keenglm_effects", "data.frame"), scale = scale)
}

# For each reason why an effect lacks a number, the class of its warning and what that says.
effect_faults <- list(
  not_estimable = c("not_estimable", paste(
    "is not estimable, and is NA. It needs predictions about which the data say nothing, as for an empty cell, an",
    "unseen absorbed level, or a variable that others explain. Use `by` or `newdata` to leave out such rows."
  )),
  no_mean = c("prediction", paste(
    "is NA, because some rows then have no valid mean. Compare other values, or fit with another link."
  )),
  no_slope = c("prediction", paste(
    "is NA, because the mean jumps or has no finite slope in some rows. Give `variables` the values to compare."
  )),
  no_ratio = c("prediction", "has no limits, because the two averages differ in sign. Use scale = \"difference\"."),
  infinite = c("separation", paste(
    "rests on an infinite coefficient, so it is a limit and has no standard error. See ?separation."
  ))
)

#' Raise one warning for each kind of fault among some effects
#'
#' @param effects List from the `finish` of [effect_collector()].
#' @noRd
warn_of_effects <- function(effects) {
  for (fault in names(effect_faults)) {
    faulty <- Filter(function(effect) identical(effect$fault, fault), effects)
    labels <- unique(vapply(faulty, function(effect) paste0("`", effect$term, "` (", effect$contrast, ")"), ""))
    message <- effect_faults[[fault]]
    if (length(labels) > 0L) warn(message[[1L]], "The average for ", enumerate(labels), " ", message[[2L]])
  }
  nested <- unique(unlist(lapply(effects, `[[`, "nested")))
  if (length(nested) > 0L) {
    warn(
      "input", enumerate(nested, quote = "`"), " is nested in the clusters, so conditional errors leave out the ",
      "uncertainty of its effects, and the intervals are too narrow. Leave out `unconditional`."
    )
  }
}

#' The data frame of [average_effects()]
#'
#' @inheritParams warn_of_effects
#' @param groups List of the `by` variables, with a value for each group.
#' @param with_df Flag: add a column of degrees of freedom?
#' @inheritParams average_effects
#' @noRd
effects_table <- function(effects, groups, scale, level, with_df) {
  estimate <- numbers_of(effects, "estimate")
  df <- numbers_of(effects, "df")
  # For a ratio, the variance is that of its log.
  error <- sqrt(numbers_of(effects, "variance"))
  tested <- if (scale == "ratio") log(pmax(estimate, 0)) else estimate
  statistic <- tested / replace(error, which(error == 0), NA)
  limit <- function(sign) {
    values <- tested + sign * wald_quantile(level, df) * error
    if (scale == "ratio") exp(values) else values
  }
  list2DF(c(
    list(term = vapply(effects, `[[`, "", "term"), contrast = vapply(effects, `[[`, "", "contrast")),
    lapply(groups, `[`, numbers_of(effects, "group")),
    list(
      estimate = estimate, std.error = if (scale == "ratio") estimate * error else error, statistic = statistic,
      p.value = 2 * stats::pt(-abs(statistic), df), conf.low = limit(-1), conf.high = limit(1)
    ),
    if (with_df) list(df = df)
  ))
}
