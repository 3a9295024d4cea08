# The response, weights, offset and starting values, checked and in the form that the core reads.

#' Prepare the per-row inputs of a fit
#'
#' @param response List with a raw `y`, and perhaps `weights`, `offset`, `etastart`, `mustart`,
#'   `trials` and `frequency`. None holds a missing or infinite value.
#' @param family Family object.
#' @param native List from [native_engine()], or `NULL`.
#' @param name String: the response, for messages.
#' @param labels Character row names, or `NULL`.
#' @return The list, with a numeric `y` that for binomial data is a proportion. `weights` then
#'   include the trials and the frequency. Absent inputs stay `NULL`.
#' @noRd
prepare_response <- function(response, family, native, name, labels = NULL) {
  for (input in names(response)) {
    values <- response[[input]]
    if (input != "y" && !is.null(values)) response[[input]] <- numeric_column(values, input, NROW(response$y))
  }
  if (min(response$weights, 0) < 0) {
    check_rows(response$weights < 0, "weights", "is negative", "Use 0 to leave a row out.", labels)
  }
  if (!is.null(response$frequency)) response <- check_frequency(response, labels)
  if (is.character(response$y)) {
    abort_input("The response `", name, "` is text. Convert it to numbers, or for a binomial model to a factor.")
  }
  if (is.function(.subset2(family, "recode"))) response <- family$recode(response, name, labels)
  if (!is.null(response$trials)) {
    check_rows(response$trials < 0, "trials", "is negative", "Use 0 to leave a row out.", labels)
    response$y <- numeric_column(response$y, name, NROW(response$y))
    response$y <- cbind(response$y, response$trials - response$y)
  }
  response <- if (is.null(native)) {
    initialize_response(family, response, name)
  } else if (native$distribution == "binomial") {
    binomial_response(response, name, labels)
  } else {
    numeric_response(response, native, family, name, labels)
  }
  if (!is.null(response$frequency)) response$weights <- (response$weights %||% 1) * as.double(response$frequency)
  if (!is.null(response$mustart) && is.null(response$etastart)) {
    response$etastart <- starting_predictor(response$mustart, family)
  }
  response
}

#' Starting means on the link scale. Where the link fails they are `NaN`, and the core finds its own start
#'
#' @param mustart Numeric vector.
#' @param family Family object.
#' @noRd
starting_predictor <- function(mustart, family) {
  eta <- quietly(family$linkfun(as.double(mustart))) %||% NaN
  rep_len(as.double(eta), length(mustart))
}

#' Stop if a row that takes part has a response outside its range
#'
#' @param outside Logical vector or matrix.
#' @param fault,remedy Strings for [check_rows()].
#' @inheritParams prepare_response
#' @noRd
check_response_range <- function(outside, response, name, fault, remedy, labels) {
  check_rows(outside & (response$weights %||% 1) > 0, name, fault, remedy, labels)
}

#' A response of any family but the binomial
#'
#' @inheritParams prepare_response
#' @noRd
numeric_response <- function(response, native, family, name, labels) {
  y <- response$y
  if (!is.null(attributes(y)) && (is.factor(y) || NCOL(y) != 1L)) {
    abort_input(
      "The response `", name, "` must be one numeric column for the ", family$family,
      " family. A factor or a matrix of counts needs family = binomial."
    )
  }
  y <- response$y <- numeric_column(y, name, length(y))
  distribution <- native$distribution
  if (distribution == "normal" || length(y) == 0L) {
    return(response)
  }
  positive <- distribution == "inverse_gaussian" || (distribution == "tweedie" && native$shape > 2)
  lowest <- min(y)
  if (lowest < 0 || (positive && lowest == 0)) {
    remedy <- paste("The", family$family, "family does not allow that: correct such rows or choose another family.")
    fault <- if (positive) "is not positive" else "is negative"
    check_response_range(if (positive) y <= 0 else y < 0, response, name, fault, remedy, labels)
  }
  response
}

#' A binomial response in any of its forms, as proportions
#'
#' @inheritParams prepare_response
#' @noRd
binomial_response <- function(response, name, labels) {
  y <- response$y
  if (is.matrix(y) && ncol(y) > 1L) {
    return(counted_response(response, name, labels))
  }
  if (is.object(y) && is.factor(y)) {
    if (nlevels(y) != 2L) {
      warn(
        "input", "The response `", name, "` has ", nlevels(y), ngettext(nlevels(y), " level", " levels"),
        ", not 2: \"", levels(y)[1L],
        "\" counts as failure and any other as success. Recode it if that is not meant."
      )
    }
    y <- as.integer(y) != 1L
  }
  y <- numeric_column(y, name, length(y))
  if (length(y) > 0L && (min(y) < 0 || max(y) > 1)) {
    remedy <- "Give 0 and 1, proportions with the trials as weights, or cbind(successes, failures)."
    check_response_range(y < 0 | y > 1, response, name, "is outside 0 to 1", remedy, labels)
    y[response$weights == 0] <- 0
  }
  response$y <- y
  response
}

#' A matrix of successes and failures, as proportions
#'
#' @inheritParams prepare_response
#' @noRd
counted_response <- function(response, name, labels) {
  counts <- response$y
  if (ncol(counts) != 2L) {
    abort_input("The response `", name, "` has ", ncol(counts), " columns. Give cbind(successes, failures).")
  }
  if (length(counts) > 0L && min(counts) < 0) {
    remedy <- "Successes must lie between 0 and the number of trials."
    check_response_range(counts < 0, response, name, "has a negative count of successes or failures", remedy, labels)
    counts[counts < 0] <- 0
  }
  successes <- as.double(counts[, 1L])
  trials <- successes + as.double(counts[, 2L])
  response$y <- successes / (trials + (trials == 0))
  response$weights <- if (is.null(response$weights)) trials else response$weights * trials
  response$trials <- trials
  response
}

#' The raw per-row inputs in a model frame
#'
#' @param frame Model frame.
#' @noRd
frame_response <- function(frame) {
  if (attr(attr(frame, "terms"), "response") == 0L) abort_input("The formula has no response. Write it as y ~ x.")
  list(
    y = .subset2(frame, 1L), weights = .subset2(frame, "(weights)"), offset = frame_offset(frame),
    etastart = .subset2(frame, "(etastart)"), mustart = .subset2(frame, "(mustart)"),
    frequency = .subset2(frame, "(frequency)")
  )
}

#' An offset with its harmless infinite values set to 0, so that the others can be refused
#'
#' An exposure of 0 gives `-Inf`, which does no harm in a row that takes no part in the fit.
#'
#' @param offset,weights Vectors or `NULL`.
#' @param y,frequency The raw response and frequencies, or `NULL`.
#' @noRd
offset_in_use <- function(offset, weights, y, frequency) {
  infinite <- is.infinite(offset)
  if (!any(infinite)) {
    return(offset)
  }
  rows <- length(offset)
  idle <- if (length(weights) == rows) weights == 0 else FALSE
  if (length(frequency) == rows) idle <- idle | frequency == 0
  if (is.numeric(y) && identical(dim(y), c(rows, 2L))) idle <- idle | rowSums(y) == 0
  replace(offset, which(infinite & idle), 0)
}
