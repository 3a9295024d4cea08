# The variables whose effects are reported. Each is a list with its `name`, and with either the `values` to compare and
# their `labels`, or else the standard deviation `sd` and largest `size` of a continuous variable.

#' Read the `variables` argument
#'
#' @param variables Anything: the user's.
#' @param rows List from [effect_rows()].
#' @param scale String.
#' @noRd
effect_variables <- function(variables, rows, scale) {
  code <- do.call(c, lapply(rows$parts, `[[`, "code"))
  is_changeable <- function(name) is_single_column(rows$variable(name))
  fit <- rows$parts[[1L]]$fit
  in_model <- if (is.null(fit$terms)) names(matrix_columns_used(fit$recipe)) else variable_names(code)
  if (is.null(variables)) variables <- default_variables(in_model, code, rows, is_changeable)
  requests <- named_requests(variables)
  Map(names(requests), requests, USE.NAMES = FALSE, f = function(name, values) {
    if (!name %in% in_model || !is_changeable(name)) {
      abort_input(
        "`variables` names `", name, "`, which is not a single column that the model uses. Name the variable itself, ",
        "not a term or a coefficient: ", enumerate(Filter(is_changeable, in_model), quote = "`"), "."
      )
    }
    describe_variable(name, values, rows, scale)
  })
}

#' The names of the variables that some code reads
#'
#' @param code List of language objects.
#' @noRd
variable_names <- function(code) {
  found <- free_names(unname(code))
  unique(unname(found[names(found) == "any"]))
}

#' The variables that are reported by default: not those of offsets alone, and not absorbed factors
#'
#' @param in_model Character names of all that the model reads.
#' @param code Named list from [predictor_code()], for all the parts; `NULL` for a fit to a matrix.
#' @param is_changeable Function of a name.
#' @inheritParams effect_variables
#' @noRd
default_variables <- function(in_model, code, rows, is_changeable) {
  if (!is.null(code)) {
    is_offset <- names(code) == "(offset)" | vapply(code, is_call_to, NA, "offset")
    is_absorbed <- is_absorbed_column(as.character(names(code)))
    absorbed <- Filter(function(name) any(vapply(code[is_absorbed], makes_factor_of, NA, name)), in_model)
    in_model <- setdiff(variable_names(code[!is_offset & !is_absorbed]), absorbed)
  }
  changeable <- Filter(is_changeable, in_model)
  if (length(changeable) == 0L) {
    abort_input(
      "The model has no variable whose effect can be averaged. Name columns of `data` in its formula, or use ",
      "keenglm_xy() for a matrix."
    )
  }
  tables <- Filter(function(name) !is.null(rows$variable(name)), setdiff(in_model, changeable))
  if (length(tables) > 0L) {
    warn("input", enumerate(tables, quote = "`"), " has several columns, and gets no effect. Name each in the formula.")
  }
  changeable
}

#' The `variables` argument as a named list of values, with `NULL` for the default ones
#'
#' @inheritParams effect_variables
#' @noRd
named_requests <- function(variables) {
  usage <- "`variables` must be names, or a named list of the values to compare, such as list(dose = c(0, 10))."
  if (!(is.character(variables) || is.list(variables)) || length(variables) == 0L) abort_input(usage)
  requests <- if (is.character(variables)) as.list(unname(variables)) else as.list(variables)
  names <- names(requests) %||% character(length(requests))
  for (k in which(!nzchar(names))) {
    if (!is_string(requests[[k]])) abort_input(usage)
    names[[k]] <- requests[[k]]
    requests[k] <- list(NULL)
  }
  with_names(requests, names)
}

#' Does code give each value of a variable its own level, as `factor(race)` or an absorbed term does?
#'
#' @param code Language object.
#' @param name String.
#' @noRd
makes_factor_of <- function(code, name) {
  if (!is.call(code)) {
    return(FALSE)
  }
  arguments <- as.list(code)[-1L]
  # The call that makes an absorbed factor holds its function in place of a name.
  makes_levels <- is.function(code[[1L]]) ||
    function_name(code, baseenv()) %in% c(factor_functions, "as.character", "interaction", "paste", "paste0")
  (makes_levels && any(vapply(arguments, identical, NA, as.name(name)))) ||
    any(vapply(arguments, makes_factor_of, NA, name))
}

#' One variable, as the top of this file describes it
#'
#' @param name String.
#' @param values Anything: the user's values to compare, or `NULL`.
#' @inheritParams effect_variables
#' @noRd
describe_variable <- function(name, values, rows, scale) {
  fitted <- rows$fitted_variable(name) %||% rows$variable(name)
  all_finite <- .Call(C_finite_columns, list(fitted), runtime_settings())
  if (!all_finite) fitted <- fitted[!is.na(fitted) & !is.infinite(fitted)]
  categories <- variable_categories(name, fitted, rows)
  if (!is.null(values)) {
    values <- check_compared_values(values, name, categories %||% fitted, if (scale == "prediction") 1L else 2L)
  } else if (!is.null(categories)) {
    values <- categories
  } else if (scale == "prediction") {
    values <- unique(stats::quantile(fitted, names = FALSE, type = 1L))
  } else {
    fitted <- as.double(fitted)
    size <- max(-min(fitted, 0), fitted)
    # The standard deviation only sets the size of a step, so ten thousand rows are enough.
    sd <- stats::sd(fitted[seq.int(1L, length(fitted), length.out = min(length(fitted), 1e4))])
    return(list(name = name, size = size, sd = if (isTRUE(sd > 0)) sd else max(size, 1)))
  }
  if (length(values) < 2L && scale != "prediction") {
    abort_input("`", name, "` has only one value. Give two to compare, as in variables = list(", name, " = c(0, 1)).")
  }
  list(name = name, values = values, labels = as.character(values))
}

#' The values of a variable that is compared with its first one, in the model's order; `NULL` if it is continuous
#'
#' @inheritParams describe_variable
#' @param fitted Vector: its values in the fit, or in `newdata` if the fit has no rows.
#' @noRd
variable_categories <- function(name, fitted, rows) {
  if (is.logical(fitted)) {
    return(c(FALSE, TRUE))
  }
  code <- do.call(c, lapply(rows$parts, `[[`, "code"))
  if (column_kind(fitted) != "categorical" && !any(vapply(code, makes_factor_of, NA, name))) {
    # The first rows settle it for a continuous variable.
    is_binary <- function(values) all(values == 0 | values == 1)
    return(if (is.numeric(fitted) && is_binary(utils::head(fitted, 100L)) && is_binary(fitted)) c(0, 1))
  }
  distinct <- sort(unique(fitted))
  # The model's own levels give the order, and include those that `newdata` lacks.
  recorded <- do.call(c, lapply(rows$parts, function(part) c(part$fit[["xlevels"]], part$fit$recipe$absorbed$levels)))
  recorded <- recorded[names(Filter(function(one) identical(variable_names(list(one)), name), code))]
  levels <- Find(function(levels) all(as.character(distinct) %in% levels), recorded)
  (if (!is.null(levels)) levels_as_values(levels[!is.na(levels)], fitted)) %||% distinct
}

#' The values of a variable that some levels stand for, or `NULL` if they cannot be read from the levels' text
#'
#' @param levels Character vector.
#' @inheritParams variable_categories
#' @noRd
levels_as_values <- function(levels, fitted) {
  if (is.factor(fitted)) {
    factor(levels, union(levels(fitted), levels), ordered = is.ordered(fitted))
  } else if (is.character(fitted)) {
    levels
  } else if (is.numeric(fitted) && !anyNA(quietly(as.double(levels)))) {
    as.double(levels)
  }
}

#' Check the values that the user gave for a variable, and give them its type
#'
#' @inheritParams describe_variable
#' @param known Vector: the variable's categories, or its values if it is continuous.
#' @param fewest Number of values that are needed.
#' @noRd
check_compared_values <- function(values, name, known, fewest) {
  if (!is.atomic(values) || length(values) < fewest || anyNA(values) || any(is.infinite(values))) {
    abort_input("`variables` must give `", name, "` ", fewest, " or more values, none of them missing or infinite.")
  }
  kind <- column_kind(known)
  if (kind %in% c("categorical", "logical")) {
    positions <- if (kind == "logical" && is.numeric(values)) match(values, 0:1) else match(as.character(values), known)
    if (anyNA(positions)) {
      abort_input(
        "`", name, "` has no level ", enumerate(as.character(values[is.na(positions)]), quote = "\""),
        " in the fit. Choose among ", enumerate(as.character(known), quote = "\""), "."
      )
    }
    return(known[positions])
  }
  if (column_kind(values) != kind) abort_input("`", name, "` is ", kind, ". Give `variables` values of that type.")
  unname(values)
}
