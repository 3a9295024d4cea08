# glm(), converged tightly and restarted once, so that its covariance is at its final estimate.
reference_glm <- function(...) {
  call <- match.call(stats::glm, sys.call())
  call[[1L]] <- quote(stats::glm)
  call$control <- quote(glm.control(epsilon = 1e-14, maxit = 300))
  first <- suppressWarnings(eval(call, parent.frame()))
  # glm() ties its rank tolerance to epsilon, so a tight fit can miss aliasing that a default one finds.
  call$control <- quote(glm.control(epsilon = 1e-9, maxit = 300))
  loose <- suppressWarnings(eval(call, parent.frame()))
  fit <- if (first$rank == loose$rank) first else loose
  for (restart in seq_len(if (first$rank == loose$rank) 1L else 8L)) {
    call$start <- unname(ifelse(is.na(coef(fit)), 0, coef(fit)))
    fit <- suppressWarnings(eval(call, parent.frame()))
  }
  # Refits of other models, as in drop1(), must not inherit the restart.
  fit$call$start <- NULL
  fit
}

expect_same_fit <- function(fit, reference, tolerance = 1e-6) {
  testthat::expect_equal(coef(fit), coef(reference), tolerance = tolerance)
  testthat::expect_equal(sqrt(diag(vcov(fit))), sqrt(diag(vcov(reference))), tolerance = tolerance)
  testthat::expect_equal(fitted(fit), fitted(reference), tolerance = tolerance)
  for (part in c("deviance", "null.deviance", "df.residual", "df.null", "rank")) {
    testthat::expect_equal(fit[[part]], reference[[part]], tolerance = tolerance, label = part)
  }
  testthat::expect_equal(as.double(fit$aic), as.double(reference$aic), tolerance = tolerance)
}

# The value of some code, and the kinds of the package's warnings that it raised.
with_warning_kinds <- function(code) {
  kinds <- character()
  value <- withCallingHandlers(code, keenglm_warning = function(warning) {
    kinds <<- c(kinds, sub("keenglm_warning_", "", class(warning)[[1L]], fixed = TRUE))
    invokeRestart("muffleWarning")
  })
  list(value = value, kinds = kinds)
}

# A file of the public reference data, which are not part of the package.
reference_file <- function(...) {
  root <- Sys.getenv("KEENGLM_REFERENCE_DATA")
  testthat::skip_if(!nzchar(root), "KEENGLM_REFERENCE_DATA is not set")
  file.path(root, ...)
}

reference_data <- function(folder, name) {
  loaded <- new.env()
  load(reference_file(folder, paste0(name, ".rda")), loaded)
  loaded[[name]]
}
